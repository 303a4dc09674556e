//! A running Kalman estimator.
//!
//! A forward filter follows the row being written. A smoother joins it with the information in the
//! later samples, so the cost of a row does not grow with the lag.

use super::KalmanDesign;
use super::fast::FastFilter;
use crate::base::memory::check_memory;
use crate::filters::{Outputs, estimator_ports};
use crate::sqrt::{DiffuseStart, Segment, TwoFilterSmoother, footprint};
use crate::stage::{History, Inputs, StepChecker};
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
    smoother: TwoFilterSmoother,
    history: History<T>,
    step_checker: StepChecker,
    /// The forward filter, the row that it is at, and whether it has measured that row.
    filter: Segment,
    taken: u64,
    is_updated: bool,
    start: DiffuseStart,
    /// The fast path, and whether it holds the estimate in place of `filter`.
    fast: Option<Box<FastFilter>>,
    is_fast: bool,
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
            step_checker: design.step_checker().clone(),
            is_updated: false,
            smoother: TwoFilterSmoother::new(design.dynamics().clone(), design.lag().unwrap_or(0)),
            history: History::new(model, keep),
            filter: design.prior().clone(),
            taken: 0,
            start: DiffuseStart::new(design.prior()),
            fast: fast_filter(design),
            is_fast: false,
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
    fn fast(&mut self, rows: &mut Outputs<'_, T>) {
        let Some(fast) = self.fast.as_mut().filter(|_| self.next > 0) else {
            return;
        };
        let reach = fast.reach(&self.history, self.next..self.history.end());
        self.is_fast = self.is_fast || (reach > self.next && fast.take_over(&mut self.filter));
        if self.is_fast {
            self.next = fast.run(&self.history, self.next..reach, rows);
            self.taken = self.next - 1;
        }
    }

    fn leave_fast_path(&mut self) {
        if std::mem::take(&mut self.is_fast) {
            self.fast
                .iter_mut()
                .for_each(|fast| fast.hand_back(&mut self.filter));
        }
    }

    /// Writes the next row from the samples before `end`.
    fn write_next(&mut self, end: u64, rows: &mut Outputs<'_, T>) {
        self.leave_fast_path();
        let row = self.next;
        self.filter_until(row.min(end));
        let (estimate, observation) = if end == row + 1 {
            self.update();
            self.smoother.solve(&self.filter)
        } else {
            self.smoother
                .estimate(&self.filter, &self.history, row, end)
        };
        rows.write(estimate, observation, |channel| {
            self.history.value(channel, row)
        });
        self.next += 1;
        // Take this row's sample now, so that a retuning cannot reach back to it.
        if self.taken < end {
            self.update();
        }
    }

    fn update(&mut self) {
        if !std::mem::replace(&mut self.is_updated, true) {
            self.smoother.dynamics.load_last(&self.history, self.taken);
            self.smoother.dynamics.update(&mut self.filter);
        }
    }

    fn filter_until(&mut self, end: u64) {
        while self.taken < end {
            self.update();
            self.smoother.dynamics.load(&self.history, self.taken);
            self.smoother.dynamics.predict(&mut self.filter);
            self.start.end_if_determined(&mut self.filter);
            (self.taken, self.is_updated) = (self.taken + 1, false);
        }
    }

    /// Sizes the smoother for the lag, which for a whole record is known only at its end.
    fn size_smoother(&mut self) {
        let whole = self.history.end().saturating_sub(1) as isize;
        let lag = self.design.lag().unwrap_or(whole);
        self.smoother = TwoFilterSmoother::new(self.design.dynamics().clone(), lag);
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
        let mut intake = Inputs::new(&chunk, &self.ports, next)?;
        self.step_checker.admit(&intake, self.history.end())?;
        self.history.reserve(intake.rows())?;
        let mut rows = Outputs::new(&mut chunk);
        while intake.feed(&mut self.history, &mut self.step_checker) {
            let Some(lag) = self.design.lag() else {
                continue;
            };
            while self.next + (lag.max(0) as u64) < self.history.end() {
                self.fast(&mut rows);
                if self.next < self.history.end() {
                    self.write_next((self.next + 1).saturating_add_signed(lag as i64), &mut rows);
                }
            }
        }
        Ok(rows.written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let room = chunk.room(&self.ports)?;
        let mut rows = Outputs::new(&mut chunk);
        if !self.ended && self.design.lag().is_none() {
            let rows = self.history.end() as usize;
            check_memory(
                "smoothing the whole record",
                footprint(self.design.model(), rows),
            )?;
            self.size_smoother();
        }
        self.ended = true;
        while self.next < self.history.end() && rows.written < room {
            self.write_next(self.history.end(), &mut rows);
        }
        Ok(rows.written)
    }

    fn reset(&mut self) {
        self.smoother.reset();
        self.history.reset();
        self.filter.copy_from(self.design.prior());
        self.start.reset();
        self.step_checker.reset();
        (self.is_updated, self.is_fast) = (false, false);
        (self.taken, self.next, self.ended) = (0, 0, false);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let model = self.design.model().retuned(settings)?;
        self.design = KalmanDesign::new(&model, self.design.lag())?;
        self.leave_fast_path();
        self.fast = fast_filter(&self.design);
        self.size_smoother();
        Ok(())
    }

    fn multiply_adds(&self) -> Option<f64> {
        self.fast.as_ref()?.cost()
    }
}

fn fast_filter(design: &KalmanDesign) -> Option<Box<FastFilter>> {
    (design.lag() == Some(0))
        .then(|| FastFilter::new(design.model(), design.dynamics()).map(Box::new))?
}
