//! The two-filter smoother, which is also the predictor.

use nalgebra::DMatrix;

use super::{Dynamics, Estimate, Role, Segment, SlidingSegment, Solver};
use crate::stage::Frames;

/// Joins what came before a row with what lies between it and the last
/// sample that it may use.
#[derive(Clone, Debug)]
pub(crate) struct TwoFilterSmoother {
    pub dynamics: Dynamics,
    between: SlidingSegment,
    later: Segment,
    /// What the samples after the last that it is given say of that row's state, as whitened measurements `[h | z]`.
    pub beyond: Vec<f64>,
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
            beyond: Vec::new(),
            later: dynamics.empty(),
            joined: dynamics.empty(),
            solver: Solver::new(&dynamics.empty()),
            dynamics,
        }
    }

    pub fn reset(&mut self) {
        self.between.reset();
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
            self.later.update(&self.beyond);
            joined.condition(&self.later);
        } else if end < row {
            joined.append(self.between.cover(end..row, dynamics, frames));
        }
        dynamics.look_at(row);
        (self.solver.solve(joined), dynamics.observation())
    }

    /// The same with a lag, from a filter that has measured the earlier of `row` and the last sample. It uses that up.
    pub fn estimate_from_filtered(
        &mut self,
        filtered: &mut Segment,
        frames: &dyn Frames,
        row: u64,
        end: u64,
    ) -> (Option<&Estimate>, &DMatrix<f64>) {
        self.dynamics.load(frames, row.min(end - 1));
        if end <= row {
            self.dynamics.predict(filtered);
            return self.estimate(filtered, frames, row, end);
        }
        let dynamics = &mut self.dynamics;
        self.later.clear();
        dynamics.predict(&mut self.later);
        self.later
            .append(self.between.cover(row + 1..end - 1, dynamics, frames));
        dynamics.load_last(frames, end - 1);
        dynamics.update(&mut self.later);
        filtered.condition(&self.later);
        dynamics.look_at(row);
        (self.solver.solve(filtered), dynamics.observation())
    }
}
