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
mod sensor;
mod sliding;
mod smoother;
mod solver;

use crate::Model;
use crate::base::memory::doubles;
use crate::stage::History;

pub(crate) use checks::{check_growth, check_observable, first_where, shortest_window};
pub(crate) use doublings::{Windows, settled_covariance};
pub(crate) use dynamics::Dynamics;
pub(crate) use filter::SquareRootFilter;

use diffuse::DiffuseStart;
pub(crate) use segment::Segment;
pub(crate) use sensor::Sensor;
pub(crate) use sliding::{Role, SlidingSegment};
pub(crate) use smoother::TwoFilterSmoother;
pub(crate) use solver::{Estimate, Solver};

/// About the most bytes that it takes to hold `rows` of a model, and to solve any stretch of them.
pub(crate) fn footprint(model: &Model, rows: usize) -> u64 {
    let (n, m) = (model.states(), model.channels());
    // A sliding segment keeps about twice the root of its length, and the checks of a design a few dozen.
    let segments = doubles([2 * rows.isqrt() + 64, 4 * n + 16, n + 1]);
    let history = doubles([2 * rows + History::<f64>::BLOCK, m + model.controls() + 1]);
    segments + history + doubles([32, m, m])
}
