//! Ends diffuse initialisation, once the samples determine the state.

use super::{Segment, Solver};

/// Decides when a filter with no prior stops carrying its unknown first state.
///
/// The result is the same at any time after the state is determined, but rounding is not: the
/// first covariance of a slow model is vast. So it waits while the conditioning still improves.
#[derive(Clone, Debug)]
pub(crate) struct DiffuseStart {
    solver: Solver,
    weakest: f64,
}

impl DiffuseStart {
    pub fn new(like: &Segment) -> Self {
        Self {
            solver: Solver::new(like),
            weakest: 0.0,
        }
    }

    pub fn reset(&mut self) {
        self.weakest = 0.0;
    }

    pub fn end_if_determined(&mut self, filter: &mut Segment) {
        if filter.is_initialised() || self.solver.solve(filter).is_none() {
            return;
        }
        let weakest = self.solver.weakest_pivot();
        // A row with nothing measured leaves the pivot exactly as it was, and says nothing.
        let has_stalled = weakest != self.weakest && weakest < 1.001 * self.weakest;
        if weakest > 1e-3 || has_stalled {
            let estimate = self.solver.estimate();
            filter.set_state(&estimate.state, &estimate.covariance_root);
        }
        self.weakest = weakest;
    }
}
