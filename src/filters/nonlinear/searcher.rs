//! Where the search of each window of `mhe` starts, and which of its paths wins.
//!
//! It starts from the last window's path. Where that fits poorly or cannot be trusted, it also starts elsewhere, and the
//! lower cost wins, with two exceptions:
//!
//! - A path that a fault has left behind may be an alias that fits as well as the truth, such as one a whole turn away. It
//!   gives way to any fresh path that fits.
//! - With no prior, the cost can fall to zero as a state grows without bound: noise in a phase explains any samples if the
//!   amplitude is vast. So where two paths differ widely in how much their noise can explain, that counts against each,
//!   as in the likelihood of the samples.

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::path::{PathSolver, Stretch};
use crate::Model;

/// A fit is poor, or wild, if its cost is so many standard deviations above what the noise explains, and too good if it
/// is so many below.
const POOR: f64 = 2.3;
const WILD: f64 = 7.0;
const TOO_GOOD: f64 = -4.0;
/// Two costs within this share of each other are equal.
const TIE: f64 = 1e-6;
/// A difference of flexibility that counts.
const WIDE: f64 = 10.0;

#[derive(Clone, Debug)]
pub(super) struct Searcher {
    pub solver: PathSolver,
    horizon: usize,
    /// The first row of the path in hand, if it is closed.
    pub first: Option<usize>,
    /// Whether that path is the only one that the next window needs to start from.
    is_trusted: bool,
    /// How many windows in a row have been wild, and for how many more a fresh path is sought after them.
    pub wild: usize,
    tainted: usize,
    /// `x0`, how far from it a start is drawn, and the one that was.
    origin: Vec<f64>,
    reach: Vec<f64>,
    drawn: Vec<f64>,
    /// The last state of the last path that was trusted.
    anchor: Vec<f64>,
}

/// One window, and how many samples it has.
#[derive(Clone, Copy)]
struct Window<'a>(&'a Stretch<'a>, usize);

impl Window<'_> {
    /// Whether the cost is above a quantile of the chi-square law, by Wilson and Hilferty.
    fn is_beyond(self, solver: &PathSolver, deviations: f64) -> bool {
        let freedom = self.1.saturating_sub(solver.rank()).max(1) as f64;
        let variance = 2.0 / (9.0 * freedom);
        solver.cost() > freedom * (1.0 - variance + deviations * variance.sqrt()).powi(3)
    }

    /// Whether the noise of the path explains the samples whatever they are.
    fn is_overfit(self, solver: &PathSolver) -> bool {
        !self.is_beyond(solver, TOO_GOOD) && solver.flexibility() > 2.0 * self.1 as f64
    }

    fn is_good(self, solver: &PathSolver) -> bool {
        solver.is_settled() && !self.is_beyond(solver, POOR) && !self.is_overfit(solver)
    }

    /// Searches from a state, and keeps the new path if it beats the one in hand less a `margin`, or if it is good and that
    /// `suffices`. Returns whether it was good.
    fn try_from(self, solver: &mut PathSolver, state: &[f64], margin: f64, suffices: bool) -> bool {
        let (best, flexibility) = (solver.cost(), solver.flexibility());
        let bound = if self.is_beyond(solver, WILD) {
            best
        } else {
            f64::INFINITY
        };
        solver.exchange();
        solver.search_from(self.0, |_| state, bound);
        let (is_good, price) = (self.is_good(solver), solver.flexibility() - flexibility);
        let cost = solver.cost() + if price.abs() > WIDE { price } else { 0.0 };
        if best.is_finite() && !(cost <= best + margin * (1.0 + best) || (suffices && is_good)) {
            solver.exchange();
        }
        is_good
    }
}

impl Searcher {
    pub fn new(model: &Model, solver: PathSolver, horizon: usize) -> Self {
        let origin = model.initial_state().as_slice();
        let reach = |i: usize| {
            let known = model
                .initial_covariance()
                .map(|covariance| covariance[(i, i)].sqrt());
            known
                .filter(|&sd| sd > 0.0)
                .unwrap_or(origin[i].abs().max(1.0))
        };
        Self {
            solver,
            horizon,
            first: None,
            is_trusted: false,
            wild: 0,
            tainted: 0,
            origin: origin.into(),
            reach: (0..origin.len()).map(reach).collect(),
            drawn: origin.into(),
            anchor: origin.into(),
        }
    }

    pub fn reset(&mut self) {
        self.solver.reset();
        self.anchor.copy_from_slice(&self.origin);
        (self.first, self.is_trusted, self.wild, self.tainted) = (None, false, 0, 0);
    }

    /// Finds the path through the next window, which has so many samples.
    pub fn search(&mut self, stretch: &Stretch<'_>, samples: usize) {
        let (window, solver, numbers) =
            (Window(stretch, samples), &mut self.solver, &stretch.numbers);
        let last = self.first.filter(|_| numbers.len() > 1);
        match last {
            Some(first) => solver.search_on(stretch, numbers.start - first),
            None => solver.search_from(stretch, |_| &self.origin, f64::INFINITY),
        }
        let margin = if self.is_trusted { -TIE } else { TIE };
        if self.tainted > 0 {
            let is_mended = [&self.anchor, &self.origin]
                .into_iter()
                .any(|state| window.try_from(solver, state, margin, true));
            self.tainted = if is_mended { 0 } else { self.tainted - 1 };
        } else if last.is_some() && !(self.is_trusted && window.is_good(solver)) {
            window.try_from(solver, &self.origin, margin, false);
        }
        if window.is_beyond(solver, WILD) || window.is_overfit(solver) {
            // `x0` may be outside the domain, or where the formulas have no slope.
            let mut chance = Xoshiro256PlusPlus::seed_from_u64(numbers.end as u64);
            for ((drawn, origin), reach) in self.drawn.iter_mut().zip(&self.origin).zip(&self.reach)
            {
                *drawn = origin + reach * chance.sample::<f64, _>(StandardNormal);
            }
            window.try_from(solver, &self.drawn, -TIE, false);
        }
        self.first = solver.cost().is_finite().then_some(numbers.start);
        (self.wild, self.tainted) = match window.is_beyond(solver, WILD) {
            true => (self.wild + 1, self.horizon),
            false => (0, self.tainted),
        };
        self.is_trusted = self.tainted == 0 && samples > 2 * solver.rank();
        if self.is_trusted && window.is_good(solver) {
            self.anchor.copy_from_slice(solver.last_state());
        }
    }
}
