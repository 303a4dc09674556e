//! The exact estimate from any stretch of samples, at a cost that does not grow with its length.
//!
//! A [`Segment`] sums up a stretch in a few small matrices, and segments join associatively, so
//! a [`SlidingSegment`] can keep the segment of a moving stretch. The estimate of row k joins the segment
//! before k with the one from k on. For a Kalman estimator the first reaches back to the start of
//! the stream, and for an FIR estimator to the start of its window.

mod checks;
mod diffuse;
mod doublings;
mod dynamics;
mod filter;
mod segment;
mod sliding;
mod solver;

use nalgebra::DMatrix;

use crate::Model;
use crate::base::memory::doubles;
use crate::stage::{Frames, History};

pub(crate) use checks::{check_growth, check_observable, first_where, shortest_window};
pub(crate) use doublings::{Windows, settled_covariance};
pub(crate) use dynamics::Dynamics;
pub(crate) use filter::SquareRootFilter;

pub(crate) use diffuse::DiffuseStart;
pub(crate) use segment::Segment;
pub(crate) use sliding::{Role, SlidingSegment};
pub(crate) use solver::{Estimate, Solver};

/// About the most bytes that it takes to hold `rows` of a model, and to solve any stretch of them.
pub(crate) fn footprint(model: &Model, rows: usize) -> u64 {
    let (n, m) = (model.states(), model.channels());
    // A sliding segment keeps about twice the root of its length, and the checks of a design a few dozen.
    let segments = doubles([2 * rows.isqrt() + 64, 4 * n + 16, n + 1]);
    let history = doubles([2 * rows + History::<f64>::BLOCK, m + model.controls() + 1]);
    segments + history + doubles([32, m, m])
}

/// The two-filter smoother: joins what came before a row with what lies between it and the last
/// sample that it may use.
#[derive(Clone, Debug)]
pub(crate) struct TwoFilterSmoother {
    pub dynamics: Dynamics,
    between: SlidingSegment,
    later: Segment,
    joined: Segment,
    solver: Solver,
}

impl TwoFilterSmoother {
    pub fn new(dynamics: Dynamics, lag: isize) -> Self {
        let role = if lag < 0 { Role::Blind } else { Role::Later };
        Self {
            between: SlidingSegment::new(
                &dynamics,
                role,
                (lag + isize::from(lag < 0)).unsigned_abs(),
            ),
            later: dynamics.empty(),
            joined: dynamics.empty(),
            solver: Solver::new(&dynamics.empty()),
            dynamics,
        }
    }

    pub fn reset(&mut self) {
        self.between.reset();
    }

    /// The state at the end of a segment that has just measured the row in hand, and that row's `C`.
    pub fn solve(&mut self, segment: &Segment) -> (Option<&Estimate>, &DMatrix<f64>) {
        (self.solver.solve(segment), self.dynamics.observation())
    }

    /// The state at `row` from the samples before `end`, or `None` if they do not determine it,
    /// and the `C` of that row.
    ///
    /// `before` must end at the earlier of `row` and `end`.
    pub fn estimate(
        &mut self,
        before: &Segment,
        frames: &dyn Frames,
        row: u64,
        end: u64,
    ) -> (Option<&Estimate>, &DMatrix<f64>) {
        let (dynamics, joined) = (&mut self.dynamics, &mut self.joined);
        joined.copy_from(before);
        if end == row + 1 {
            dynamics.load_last(frames, row);
            dynamics.update(joined);
        } else if end > row {
            // The step that leaves the last sample is not known yet, so that one is only measured.
            self.later
                .copy_from(self.between.cover(row..end - 1, dynamics, frames));
            dynamics.load_last(frames, end - 1);
            dynamics.update(&mut self.later);
            joined.condition(&self.later);
        } else if end < row {
            joined.append(self.between.cover(end..row, dynamics, frames));
        }
        dynamics.look_at(row);
        (self.solver.solve(joined), dynamics.observation())
    }
}
