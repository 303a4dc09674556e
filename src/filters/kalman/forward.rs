//! The forward filter of a stream. Each row takes the fast path if that can have it, or else the square-root form.

use super::KalmanDesign;
use super::factored::WhitenedModel;
use super::fast::{FastFilter, Piece, Wants};
use crate::Real;
use crate::sqrt::SquareRootFilter;
use crate::stage::{Frames, History};

#[derive(Clone, Debug)]
pub(crate) struct ForwardFilter {
    /// It is at the last row, and `is_updated` says whether it has taken that row's measurements.
    exact: SquareRootFilter,
    is_updated: bool,
    /// The fast path, and whether it holds the estimate in place of `exact`.
    fast: Option<Box<FastFilter>>,
    is_fast: bool,
}

impl ForwardFilter {
    pub fn new(design: &KalmanDesign) -> Self {
        Self {
            exact: design.filter(),
            is_updated: false,
            fast: FastFilter::new(design).map(Box::new),
            is_fast: false,
        }
    }

    pub fn reset(&mut self) {
        self.exact.reset();
        self.fast.iter_mut().for_each(|fast| fast.reset());
        (self.is_updated, self.is_fast) = (false, false);
    }

    /// The first row whose measurements it has not taken.
    pub fn next(&self) -> u64 {
        self.exact.row + u64::from(self.is_updated)
    }

    /// The multiply-adds of a row once it has settled.
    pub fn cost(&self) -> Option<f64> {
        self.fast.as_ref()?.cost()
    }

    pub(super) fn whitened_model(&self) -> Option<&WhitenedModel> {
        Some(&self.fast.as_ref()?.model)
    }

    /// Takes the next row and some more before `stop`, unless the fast path cannot.
    pub fn run_fast<T: Real>(
        &mut self,
        history: &History<T>,
        stop: u64,
        wants: Wants,
    ) -> Option<Piece<'_>> {
        let (first, fast) = (self.next(), self.fast.as_mut().filter(|_| self.is_updated)?);
        self.is_fast = self.is_fast
            || (fast.reach(history, first..first + 1) > first
                && fast.take_over(&mut self.exact.segment));
        let end = if self.is_fast {
            fast.run(history, first..stop, wants)
        } else {
            first
        };
        self.exact.row = end - 1;
        (end > first).then(|| fast.piece(wants))
    }

    /// Takes the next row in square-root form. It gives that as a piece if the fast path could go on from there.
    pub fn run_exact<T: Real>(&mut self, history: &History<T>) -> Option<Piece<'_>> {
        self.predict_to(history, self.next());
        self.update(history.frame(self.exact.row));
        let fast = self.fast.as_mut()?;
        self.is_fast = fast.take_over(&mut self.exact.segment);
        self.is_fast.then(|| fast.last_row(self.exact.row))
    }

    /// Goes back to where it had taken only so many rows of the last fast piece, which must have its factors.
    pub fn rewind(&mut self, first: u64, kept: usize) {
        self.fast.iter_mut().for_each(|fast| fast.rewind(kept));
        self.exact.row = first + kept as u64 - 1;
    }

    /// The filter in square-root form, at the row that it has reached.
    pub fn exact<T: Real>(&mut self, history: &History<T>) -> &mut SquareRootFilter {
        if let Some(fast) = self
            .fast
            .as_mut()
            .filter(|_| std::mem::take(&mut self.is_fast))
        {
            fast.hand_back(&mut self.exact.segment);
            self.exact.dynamics.load_last(history, self.exact.row);
        }
        &mut self.exact
    }

    /// The same once it has taken every row before this one, and predicted it.
    pub fn predict_to<T: Real>(&mut self, history: &History<T>, row: u64) -> &mut SquareRootFilter {
        if self.next() == 0 {
            // Matrices that come with the first row were not there when it was reset.
            self.exact.dynamics.look_at(0);
        }
        while self.exact(history).row < row {
            self.update(history.frame(self.exact.row));
            self.exact.predict(history.step_to(self.exact.row + 1));
            self.is_updated = false;
        }
        &mut self.exact
    }

    /// Gives the row that has been predicted these measurements and control inputs, unless it has had some.
    pub fn update(&mut self, values: impl Iterator<Item = f64>) -> &mut SquareRootFilter {
        if !std::mem::replace(&mut self.is_updated, true) {
            self.exact.update(values);
        }
        &mut self.exact
    }

    /// Goes to a row that it has not measured, and knows nothing of its state.
    pub fn restart_at<T: Real>(&mut self, history: &History<T>, row: u64) {
        self.exact(history).restart_at(row);
        self.is_updated = false;
    }

    /// Goes on with the noise of another design.
    pub fn retune<T: Real>(&mut self, history: &History<T>, design: &KalmanDesign) {
        self.exact(history).retune(design.dynamics());
        self.fast = FastFilter::new(design).map(Box::new);
    }
}
