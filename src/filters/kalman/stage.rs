//! A running Kalman estimator.
//!
//! A forward filter follows the row being written. A smoother joins it with the later samples'
//! evidence, so the cost of a row does not grow with the lag.

use super::KalmanDesign;
use super::fast::Sprint;
use crate::base::memory::check_memory;
use crate::filters::{Rows, estimator_ports};
use crate::sqrt::{ExactStart, Finisher, Segment, footprint};
use crate::stage::{History, Intake, Pacer};
use crate::{Chunk, Ports, Real, Result, Settings, Stage};

/// A Kalman estimator at work on one stream. [`KalmanDesign::stage`] makes one.
///
/// It has the ports of a [`FirStage`](crate::FirStage), and computes in `f64` whatever the
/// precision of its samples. It can be [retuned](Stage::retune) with `Q` and `R`, which apply
/// from the step that leads to the next row to be written.
#[derive(Clone, Debug)]
pub struct KalmanStage<T = f64> {
    design: KalmanDesign,
    ports: Ports,
    finisher: Finisher,
    history: History<T>,
    pacer: Pacer,
    /// The forward filter, the row that it is at, and whether it has measured that row.
    filter: Segment,
    taken: u64,
    is_measured: bool,
    start: ExactStart,
    /// The fast path, and whether it holds the estimate in place of `filter`.
    sprint: Option<Box<Sprint>>,
    is_sprinting: bool,
    /// The next row to write.
    next: u64,
    ended: bool,
}

impl<T: Real> KalmanStage<T> {
    pub(super) fn new(design: &KalmanDesign) -> Self {
        let model = design.model();
        let keep = design.lag().map(|lag| lag.unsigned_abs() + 2);
        Self {
            ports: estimator_ports(model, true).timed(model),
            pacer: design.pacer().clone(),
            is_measured: false,
            finisher: Finisher::new(design.dynamics().clone(), design.lag().unwrap_or(0)),
            history: History::new(model, keep),
            filter: design.prior().clone(),
            taken: 0,
            start: ExactStart::new(design.prior()),
            sprint: sprint_for(design),
            is_sprinting: false,
            next: 0,
            ended: false,
            design: design.clone(),
        }
    }

    /// The design that it runs.
    pub fn design(&self) -> &KalmanDesign {
        &self.design
    }

    /// Writes as many rows as the fast path can.
    fn sprint(&mut self, rows: &mut Rows<'_, T>) {
        let Some(sprint) = self.sprint.as_mut().filter(|_| self.next > 0) else {
            return;
        };
        let reach = sprint.reach(&self.history, self.next..self.history.end());
        self.is_sprinting =
            self.is_sprinting || (reach > self.next && sprint.enter(&mut self.filter));
        if self.is_sprinting {
            self.next = sprint.run(&self.history, self.next..reach, rows);
            self.taken = self.next - 1;
        }
    }

    fn stop_sprinting(&mut self) {
        if std::mem::take(&mut self.is_sprinting) {
            self.sprint
                .iter_mut()
                .for_each(|sprint| sprint.leave(&mut self.filter));
        }
    }

    /// Writes the next row from the samples before `end`.
    fn write_next(&mut self, end: u64, rows: &mut Rows<'_, T>) {
        self.stop_sprinting();
        let row = self.next;
        self.filter_until(row.min(end));
        let (estimate, observation) = if end == row + 1 {
            self.measure();
            self.finisher.solve(&self.filter)
        } else {
            self.finisher
                .estimate(&self.filter, &self.history, row, end)
        };
        rows.write(estimate, observation, |channel| {
            self.history.value(channel, row)
        });
        self.next += 1;
        // Take this row's sample now, so that a retuning cannot reach back to it.
        if self.taken < end {
            self.measure();
        }
    }

    fn measure(&mut self) {
        if !std::mem::replace(&mut self.is_measured, true) {
            self.finisher.dynamics.load_last(&self.history, self.taken);
            self.finisher.dynamics.measure(&mut self.filter);
        }
    }

    fn filter_until(&mut self, end: u64) {
        while self.taken < end {
            self.measure();
            self.finisher.dynamics.load(&self.history, self.taken);
            self.finisher.dynamics.advance(&mut self.filter);
            self.start.finish_when_ripe(&mut self.filter);
            (self.taken, self.is_measured) = (self.taken + 1, false);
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
        self.pacer.admit(&intake, self.history.end())?;
        self.history.reserve(intake.rows())?;
        let mut rows = Rows::new(&mut chunk);
        while intake.feed(&mut self.history, &mut self.pacer) {
            let Some(lag) = self.design.lag() else {
                continue;
            };
            while self.next + (lag.max(0) as u64) < self.history.end() {
                self.sprint(&mut rows);
                if self.next < self.history.end() {
                    self.write_next((self.next + 1).saturating_add_signed(lag as i64), &mut rows);
                }
            }
        }
        Ok(rows.written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let room = chunk.room(&self.ports)?;
        let mut rows = Rows::new(&mut chunk);
        if !self.ended && self.design.lag().is_none() {
            let rows = self.history.end() as usize;
            check_memory(
                "smoothing the whole record",
                footprint(self.design.model(), rows),
            )?;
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
        self.pacer.reset();
        (self.is_measured, self.is_sprinting) = (false, false);
        (self.taken, self.next, self.ended) = (0, 0, false);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let model = self.design.model().retuned(settings)?;
        self.design = KalmanDesign::new(&model, self.design.lag())?;
        self.stop_sprinting();
        self.sprint = sprint_for(&self.design);
        self.fit_finisher();
        Ok(())
    }

    fn multiply_adds(&self) -> Option<f64> {
        self.sprint.as_ref()?.cost()
    }
}

fn sprint_for(design: &KalmanDesign) -> Option<Box<Sprint>> {
    (design.lag() == Some(0))
        .then(|| Sprint::new(design.model(), design.dynamics()).map(Box::new))?
}
