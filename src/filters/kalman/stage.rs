//! A running Kalman estimator.
//!
//! A forward filter follows the row being written. A smoother joins it with the information in the
//! later samples, so the cost of a row does not grow with the lag.

use super::KalmanDesign;
use super::fast::FastFilter;
use crate::base::memory::check_memory;
use crate::filters::{Outputs, estimator_ports};
use crate::sqrt::{SquareRootFilter, TwoFilterSmoother, footprint};
use crate::stage::{Frames, History, Inputs, KindDesign, StepChecker};
use crate::{Chunk, Port, Ports, Real, Result, Settings, Stage};

/// A Kalman estimator at work on one stream. [`KalmanDesign::stage`] makes one.
///
/// It has the ports of a [`FirStage`](crate::FirStage), and [`innovation`](Port::INNOVATION) unless it
/// predicts more than one row ahead. It computes in `f64` whatever the precision of its samples.
/// It can be [retuned](Stage::retune) with `Q` and `R`, which apply
/// from the step that leads to the next row to be written.
#[derive(Clone, Debug)]
pub struct KalmanStage<T = f64> {
    design: KalmanDesign,
    ports: Ports,
    smoother: TwoFilterSmoother,
    history: History<T>,
    step_checker: StepChecker,
    /// The forward filter, and whether it has been updated with the row that it is at.
    filter: SquareRootFilter,
    is_updated: bool,
    /// The fast path, and whether it holds the estimate in place of `filter`.
    fast: Option<Box<FastFilter>>,
    is_fast: bool,
    /// The next row to write.
    next: u64,
    ended: bool,
}

impl KalmanDesign {
    /// A running estimator for one stream.
    pub fn stage<T: Real>(&self) -> KalmanStage<T> {
        KalmanStage::new(self)
    }
}

impl KindDesign for KalmanDesign {
    fn footprint(&self) -> u64 {
        footprint(self.model(), self.lag().unwrap_or(0).unsigned_abs())
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }
}

impl<T: Real> KalmanStage<T> {
    fn new(design: &KalmanDesign) -> Self {
        let model = design.model();
        let keep = design.lag().map(|lag| lag.unsigned_abs() + 2);
        let innovation = design
            .lag()
            .is_none_or(|lag| lag >= -1)
            .then(|| Port::optional(Port::INNOVATION, model.channels()));
        Self {
            ports: estimator_ports(model, true)
                .timed(model)
                .and([], innovation),
            step_checker: design.step_checker().clone(),
            is_updated: false,
            smoother: TwoFilterSmoother::new(design.dynamics().clone(), design.lag().unwrap_or(0)),
            history: History::new(model, keep),
            filter: design.filter(),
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
    fn write_fast(&mut self, rows: &mut Outputs<'_, T>) {
        let Some(fast) = self.fast.as_mut().filter(|_| self.next > 0) else {
            return;
        };
        let reach = fast.reach(&self.history, self.next..self.history.end());
        self.is_fast =
            self.is_fast || (reach > self.next && fast.take_over(&mut self.filter.segment));
        if self.is_fast {
            self.next = fast.run(&self.history, self.next..reach, rows);
            self.filter.row = self.next - 1;
        }
    }

    fn leave_fast_path(&mut self) {
        if let Some(fast) = self
            .fast
            .as_mut()
            .filter(|_| std::mem::take(&mut self.is_fast))
        {
            fast.hand_back(&mut self.filter.segment);
            self.filter
                .dynamics
                .load_last(&self.history, self.filter.row);
        }
    }

    /// Writes the next row from the samples before `end`.
    fn write_next(&mut self, end: u64, rows: &mut Outputs<'_, T>) {
        self.leave_fast_path();
        let row = self.next;
        while self.filter.row < row.min(end) {
            self.update();
            self.filter
                .predict(self.history.step_to(self.filter.row + 1));
            self.is_updated = false;
        }
        if rows.innovation.is_some() {
            let (prediction, dynamics) = self.filter.estimate();
            rows.write_innovation(prediction, dynamics.observation(), |channel| {
                self.history.value(channel, row)
            });
        }
        let (estimate, observation) = if end == row + 1 {
            self.update();
            let (estimate, dynamics) = self.filter.estimate();
            (estimate, dynamics.observation())
        } else {
            self.smoother
                .estimate(&self.filter.segment, &self.history, row, end)
        };
        rows.write(estimate, observation, |channel| {
            self.history.value(channel, row)
        });
        self.next += 1;
        // Take this row's sample now, so that a retuning cannot reach back to it.
        if self.filter.row < end {
            self.update();
        }
    }

    fn update(&mut self) {
        if !std::mem::replace(&mut self.is_updated, true) {
            self.filter.update(self.history.frame(self.filter.row));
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
        let mut inputs = Inputs::new(&chunk, &self.ports, next)?;
        self.step_checker
            .admit(inputs.times(), self.history.end(), inputs.rows())?;
        self.history.reserve(inputs.rows())?;
        let mut rows = Outputs::new(&mut chunk);
        while inputs.feed(&mut self.history, &mut self.step_checker) {
            let Some(lag) = self.design.lag() else {
                continue;
            };
            while self.next + (lag.max(0) as u64) < self.history.end() {
                self.write_fast(&mut rows);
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
        self.filter.reset();
        self.step_checker.reset();
        (self.is_updated, self.is_fast) = (false, false);
        (self.next, self.ended) = (0, false);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let model = self.design.model().retuned(settings)?;
        self.design = KalmanDesign::new(&model, self.design.lag())?;
        self.leave_fast_path();
        self.filter.retune(self.design.dynamics());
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
