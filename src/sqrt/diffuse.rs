//! The end of an exact start.

use super::{Segment, Solver};

/// Decides when a filter with no prior stops carrying its unknown first state.
///
/// The result is the same at any time after the state is determined, but rounding is not: the
/// first covariance of a slow model is vast. So it waits while the conditioning still improves.
#[derive(Clone, Debug)]
pub(crate) struct ExactStart {
    solver: Solver,
    weakest: f64,
}

impl ExactStart {
    pub fn new(like: &Segment) -> Self {
        Self {
            solver: Solver::new(like),
            weakest: 0.0,
        }
    }

    pub fn reset(&mut self) {
        self.weakest = 0.0;
    }

    pub fn finish_when_ripe(&mut self, filter: &mut Segment) {
        if filter.is_anchored() || self.solver.solve(filter).is_none() {
            return;
        }
        let weakest = self.solver.weakest_pivot();
        // A row with nothing measured leaves the pivot exactly as it was, and says nothing.
        let has_stalled = weakest != self.weakest && weakest < 1.001 * self.weakest;
        if weakest > 1e-3 || has_stalled {
            let estimate = self.solver.estimate();
            filter.anchor(&estimate.state, &estimate.spread);
        }
        self.weakest = weakest;
    }
}
