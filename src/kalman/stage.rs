//! A running Kalman estimator.
//!
//! A forward filter follows the row being written. A smoother joins it with the later samples'
//! evidence, so the cost of a row does not grow with the lag.

use super::KalmanDesign;
use crate::window::{ExactStart, Finisher, History, Intake, Rows, Segment, estimator_ports};
use crate::{Chunk, Ports, Real, Result, Settings, Stage};

/// A Kalman estimator at work on one stream. [`KalmanDesign::stage`] makes one.
///
/// It has the ports of a [`FirStage`](crate::FirStage), and computes in `f64` whatever the
/// precision of its samples. It can be [retuned](Stage::retune) with `Q` and `R`, which apply
/// from the next row to be written.
#[derive(Clone, Debug)]
pub struct KalmanStage<T = f64> {
    design: KalmanDesign,
    ports: Ports,
    finisher: Finisher,
    history: History<T>,
    /// The forward filter, and how many samples it has taken.
    filter: Segment,
    taken: u64,
    start: ExactStart,
    /// The next row to write.
    next: u64,
    ended: bool,
}

impl<T: Real> KalmanStage<T> {
    pub(super) fn new(design: &KalmanDesign) -> Self {
        let model = design.model();
        let keep = design.lag().map(|lag| lag.unsigned_abs() + 1);
        Self {
            ports: estimator_ports(model, true),
            finisher: Finisher::new(design.dynamics().clone(), design.lag().unwrap_or(0)),
            history: History::new(model.channels(), model.controls(), keep),
            filter: design.prior().clone(),
            taken: 0,
            start: ExactStart::new(design.prior()),
            next: 0,
            ended: false,
            design: design.clone(),
        }
    }

    /// The design that it runs.
    pub fn design(&self) -> &KalmanDesign {
        &self.design
    }

    /// Writes the next row from the samples before `end`.
    fn write_next(&mut self, end: u64, rows: &mut Rows<'_, T>) {
        let row = self.next;
        self.filter_until(row.min(end));
        let estimate = self
            .finisher
            .estimate(&self.filter, &self.history, row, end);
        rows.write(estimate, self.design.model().observation(), |channel| {
            self.history.value(channel, row)
        });
        self.next += 1;
        // Take this row's sample now, so that a retuning cannot reach back to it.
        self.filter_until(self.next.min(end));
    }

    fn filter_until(&mut self, end: u64) {
        let dynamics = &mut self.finisher.dynamics;
        while self.taken < end {
            dynamics.load(&self.history, self.taken);
            dynamics.measure(&mut self.filter);
            dynamics.advance(&mut self.filter);
            self.start.finish_when_ripe(&mut self.filter);
            self.taken += 1;
        }
    }

    /// Sizes the finisher for the lag, which for a whole record is known only at its end.
    fn fit_finisher(&mut self) {
        let whole = self.history.end().saturating_sub(1) as isize;
        let lag = self.design.lag().unwrap_or(whole);
        self.finisher = Finisher::new(self.design.dynamics().clone(), lag);
    }
}

impl<T: Real> Stage<T> for KalmanStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        self.design.lag().map(|lag| lag.max(0).unsigned_abs())
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let next = (!self.ended).then(|| self.history.end());
        let mut intake = Intake::new(&chunk, &self.ports, next)?;
        let mut rows = Rows::new(&mut chunk);
        while intake.feed(&mut self.history) {
            let Some(lag) = self.design.lag() else {
                continue;
            };
            while self.next + (lag.max(0) as u64) < self.history.end() {
                self.write_next((self.next + 1).saturating_add_signed(lag as i64), &mut rows);
            }
        }
        Ok(rows.written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let room = chunk.room(&self.ports)?;
        let mut rows = Rows::new(&mut chunk);
        if !self.ended && self.design.lag().is_none() {
            self.fit_finisher();
        }
        self.ended = true;
        while self.next < self.history.end() && rows.written < room {
            self.write_next(self.history.end(), &mut rows);
        }
        Ok(rows.written)
    }

    fn reset(&mut self) {
        self.finisher.reset();
        self.history.reset();
        self.filter.copy_from(self.design.prior());
        self.start.reset();
        (self.taken, self.next, self.ended) = (0, 0, false);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let model = self.design.model().retuned(settings)?;
        self.design = KalmanDesign::new(&model, self.design.lag())?;
        self.fit_finisher();
        Ok(())
    }
}
