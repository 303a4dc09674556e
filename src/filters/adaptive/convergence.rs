//! Which step sizes converge for a constant model, and a shape under which some do.

use std::ops::Range;

use nalgebra::DMatrix;

use crate::math::linalg::{sandwich, spectral_radius, stationary};
use crate::sqrt::check_observable;
use crate::{Error, Kalman, Model, Result};

/// A spectral radius closer to 1 than this cannot be told from it.
const STABLE: f64 = 1.0 - 1e-11;

/// How the error evolves under a step size μ: by `A - μ D C A`, for the direction `D`.
pub(super) struct ErrorLoop {
    transition: DMatrix<f64>,
    feedback: DMatrix<f64>,
    /// The step size that would cancel an error in one row.
    scale: f64,
}

impl ErrorLoop {
    pub fn new(model: &Model, direction: &DMatrix<f64>) -> Self {
        let (a, c) = (model.transition(), model.observation());
        let scale = spectral_radius(&(c * direction)).recip();
        Self {
            transition: a.clone(),
            feedback: direction * c * a,
            scale: if scale.is_normal() { scale } else { 1.0 },
        }
    }

    /// The share of the slowest error that is left after a row.
    pub fn radius(&self, step: f64) -> f64 {
        spectral_radius(&(&self.transition - &self.feedback * step))
    }

    pub fn converges(&self, step: f64) -> bool {
        self.radius(step) < STABLE
    }

    /// Step sizes from far too small to far too large, in order.
    fn ladder(&self) -> impl DoubleEndedIterator<Item = f64> + Clone + use<> {
        let scale = self.scale;
        (-104..=40).map(move |rung| scale * (f64::from(rung) / 4.0).exp2())
    }

    /// The step sizes that converge around `wanted`, or else the first that do.
    pub fn range(&self, wanted: f64) -> Option<Range<f64>> {
        let converges = |step: f64| self.converges(step);
        let inside = [wanted]
            .into_iter()
            .chain(self.ladder())
            .find(|&step| converges(step))?;
        let below = self
            .ladder()
            .rev()
            .find(|&step| step < inside && !converges(step));
        let above = self
            .ladder()
            .find(|&step| step > inside && !converges(step));
        let edge = |outside: f64| boundary(inside, outside, converges);
        Some(below.map_or(0.0, edge)..above.map_or(f64::INFINITY, edge))
    }

    /// The smallest step size with this radius, or else the smallest radius there is.
    pub fn step_with(&self, radius: f64) -> Result<f64, f64> {
        let is_fast = |step: f64| self.radius(step) <= radius;
        match self.ladder().find(|&step| is_fast(step)) {
            Some(step) => Ok(boundary(step, 0.0, is_fast)),
            None => Err(self
                .ladder()
                .map(|step| self.radius(step))
                .fold(1.0, f64::min)),
        }
    }
}

/// Bisects between a value that passes and one that fails.
fn boundary(mut inside: f64, mut outside: f64, passes: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..50 {
        let middle = inside.midpoint(outside);
        *(if passes(middle) {
            &mut inside
        } else {
            &mut outside
        }) = middle;
    }
    inside
}

/// The gain that SSRLS settles to, which converges for every observable model.
///
/// It solves the Riccati equation of `A / √λ` with no process noise by Hewer's iteration, which
/// needs a first gain that is stable. A Kalman filter's is.
pub(super) fn settled_gain(model: &Model, forgetting: f64) -> Result<DMatrix<f64>> {
    check_observable(model)?;
    let (a, c) = (model.transition() / forgetting.sqrt(), model.observation());
    let noisy = Model::builder(a.clone(), c.clone()).process_noise(1.0);
    let first = Kalman::new().design(&noisy.measurement_noise(1.0).build()?)?;
    let improve = |gain: &DMatrix<f64>| {
        let ahead = &a * gain;
        let predicted = stationary(&a - &ahead * c, &ahead * ahead.transpose());
        let innovation = sandwich(c, &predicted) + DMatrix::identity(c.nrows(), c.nrows());
        Some(innovation.cholesky()?.solve(&(c * predicted)).transpose())
    };
    let settle = || {
        let mut gain = first.gains()?;
        for _ in 0..400 {
            let before = std::mem::replace(&mut gain, DMatrix::zeros(0, 0));
            gain = improve(&before)?;
            let is_still = |(new, old): (&f64, &f64)| (new - old).abs() <= 1e-10 * old.abs();
            if gain.iter().zip(&before).all(is_still) {
                break;
            }
        }
        Some(gain)
    };
    settle().ok_or_else(|| {
        Error::setting(
            "shape",
            "is needed: none that converges was found for this model",
        )
    })
}
