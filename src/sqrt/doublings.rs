//! Long stretches with nothing missing, in logarithmic time.
//!
//! Data aside, such a segment is the same wherever it lies, so it can be joined to itself.

use nalgebra::DMatrix;

use super::{Dynamics, Estimate, Segment, Solver};
use crate::MAX_HORIZON;

/// The segments of 1, 2, 4, ... rows, with all their measurements or with none.
pub(super) fn doubled(
    dynamics: &Dynamics,
    measured: bool,
) -> impl Iterator<Item = Segment> + use<> {
    let (mut segment, mut dynamics) = (dynamics.empty(), dynamics.clone());
    dynamics.load_complete();
    if measured {
        dynamics.update(&mut segment);
    }
    dynamics.predict(&mut segment);
    std::iter::successors(Some(segment), |half| {
        let mut whole = half.clone();
        whole.append(half);
        Some(whole)
    })
}

/// Enough doubled segments to make any length up to a limit.
pub(super) struct Doublings(Vec<Segment>);

impl Doublings {
    pub fn new(dynamics: &Dynamics, longest: usize) -> Self {
        Self::up_to(longest, doubled(dynamics, true))
    }

    fn up_to(longest: usize, segments: impl Iterator<Item = Segment>) -> Self {
        Self(segments.take(longest.max(1).ilog2() as usize + 1).collect())
    }

    pub fn powers(&self) -> impl Iterator<Item = &Segment> {
        self.0.iter()
    }

    pub fn of(&self, rows: usize) -> Segment {
        let mut segment = self.0[0].clone();
        segment.clear();
        for (bit, part) in self.0.iter().enumerate() {
            if (rows >> bit) & 1 == 1 {
                segment.append(part);
            }
        }
        segment
    }
}

/// What lies between a row and the last sample that it may use.
enum Between {
    Later(Segment),
    Blind(Segment),
}

impl Between {
    pub fn new(dynamics: &Dynamics, lag: isize) -> Self {
        let rows = (lag + 1).unsigned_abs();
        let segment = Doublings::up_to(rows, doubled(dynamics, lag >= 0)).of(rows);
        if lag >= 0 {
            Self::Later(segment)
        } else {
            Self::Blind(segment)
        }
    }

    pub fn join(&self, mut before: Segment) -> Segment {
        match self {
            Self::Later(segment) => before.condition(segment),
            Self::Blind(segment) => before.append(segment),
        }
        before
    }
}

/// Complete windows of any length, at one lag.
pub(crate) struct Windows {
    doublings: Doublings,
    between: Between,
    /// How many rows of a window lie from the estimated one on.
    later: usize,
    solver: Solver,
}

impl Windows {
    pub fn new(dynamics: &Dynamics, lag: isize) -> Self {
        Self {
            doublings: Doublings::new(dynamics, MAX_HORIZON),
            between: Between::new(dynamics, lag),
            later: (lag + 1).max(0).unsigned_abs(),
            solver: Solver::new(&dynamics.empty()),
        }
    }

    /// An estimate from zeros, which has the right covariance, if this horizon determines the state.
    pub fn estimate(&mut self, horizon: usize) -> Option<&Estimate> {
        let before = self.doublings.of(horizon.checked_sub(self.later)?);
        self.solver.solve(&self.between.join(before))
    }
}

/// The limit of the error covariance as the past grows, and the future too if there is no lag.
pub(crate) fn settled_covariance(dynamics: &Dynamics, lag: Option<isize>) -> Option<DMatrix<f64>> {
    let between = lag.map(|lag| Between::new(dynamics, lag));
    let mut solver = Solver::new(&dynamics.empty());
    let mut previous: Option<DMatrix<f64>> = None;
    for past in doubled(dynamics, true).take(41) {
        let n = past.states();
        let joined = match &between {
            Some(between) => between.join(past),
            None => Between::Later(past.clone()).join(past),
        };
        let Some(estimate) = solver.solve(&joined) else {
            continue;
        };
        let covariance_root = DMatrix::from_row_slice(n, 2 * n, &estimate.covariance_root);
        let covariance = &covariance_root * covariance_root.transpose();
        let has_settled = |before: DMatrix<f64>| {
            (0..n)
                .all(|i| (before[(i, i)] - covariance[(i, i)]).abs() <= 1e-12 * covariance[(i, i)])
        };
        if previous.is_some_and(has_settled) {
            return Some(covariance);
        }
        previous = Some(covariance);
    }
    None
}
