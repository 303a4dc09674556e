//! Whether a model can be estimated at all, and from how few samples.

use nalgebra::DMatrix;

use super::doublings::{Doublings, Windows, doubled};
use super::{Dynamics, Segment, Solver};
use crate::math::linalg::spectral_radius;
use crate::{Error, MAX_HORIZON, Model, Result};

/// How much a state may grow across a window before rounding eats half the digits of the others.
const MAX_GROWTH: f64 = 1e8;

/// Whether the worst mode of the segment's first state has grown by no more than `limit` at its end.
fn grows_within(segment: &Segment, limit: f64) -> bool {
    let n = segment.states();
    let sensitivity = DMatrix::from_fn(n, n, |i, j| segment.sensitivity(i, j));
    // Any norm bounds the spectral radius.
    sensitivity.norm() <= limit || spectral_radius(&sensitivity) <= limit
}

/// Refuses a discrete model whose present state no number of past samples determines. With a
/// schedule, only the rows can tell.
pub(crate) fn check_observable(model: &Model) -> Result<()> {
    if model.has_schedule() {
        return Ok(());
    }
    let dynamics = Dynamics::unweighted(model)?;
    let mut solver = Solver::new(&dynamics.empty());
    let brief = 2 * model.states();
    if solver
        .solve(&Doublings::new(&dynamics, brief).of(brief))
        .is_some()
    {
        return Ok(());
    }
    // Slow modes take many samples to tell apart. Over so many, rounding gathers and unseen
    // modes decay, so here only a clearly full rank counts.
    let lengths = doubled(&dynamics, true).take(MAX_HORIZON.ilog2() as usize + 1);
    let mut usable = lengths.take_while(|segment| grows_within(segment, 1e3));
    let is_clear = |segment: Segment| {
        solver.solve(&segment).is_some() && solver.has_full_rank() && solver.weakest_pivot() > 1e-7
    };
    usable
        .any(is_clear)
        .then_some(())
        .ok_or(Error::Unobservable)
}

/// Refuses a window of `rows` across which double precision cannot follow the model.
pub(crate) fn check_growth(dynamics: &Dynamics, key: &str, rows: usize) -> Result<()> {
    let doublings = Doublings::new(dynamics, rows);
    let is_tame = |segment: &Segment| grows_within(segment, MAX_GROWTH);
    let failing = match doublings.powers().position(|segment| !is_tame(segment)) {
        Some(bit) => 1 << bit,
        None if is_tame(&doublings.of(rows)) => return Ok(()),
        None => rows,
    };
    let longest = first_where(failing / 2, failing, |rows| !is_tame(&doublings.of(rows))) - 1;
    let problem = format!(
        "is too long for this model: an unstable state with no process noise grows more than \
         {MAX_GROWTH:e} times across it. Keep it at {longest} or less, or use mvf with a Q that \
         reaches that state"
    );
    Err(Error::setting(key, problem))
}

/// The shortest window longer than `horizon` that determines the state at this lag.
pub(crate) fn shortest_window(dynamics: &Dynamics, horizon: usize, lag: isize) -> Option<usize> {
    let mut windows = Windows::new(dynamics, lag);
    let mut determines = |horizon: usize| windows.estimate(horizon).is_some();
    let longer = std::iter::successors(Some(horizon + 1), |horizon| Some(2 * horizon));
    let enough = (longer.take_while(|&h| h <= MAX_HORIZON)).find(|&h| determines(h))?;
    Some(first_where(horizon, enough, determines))
}

/// Bisects between `low`, where the test fails, and `high`, where it holds.
pub(crate) fn first_where(
    mut low: usize,
    mut high: usize,
    mut holds: impl FnMut(usize) -> bool,
) -> usize {
    while high - low > 1 {
        let middle = low.midpoint(high);
        *(if holds(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}
