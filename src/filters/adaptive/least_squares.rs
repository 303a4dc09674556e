//! The inverse information `P` of a least-squares fit that forgets, in Potter's square-root form.
//!
//! Where the data says nothing, forgetting makes `P` grow without limit. So the variance of each
//! state is capped, by a faint measurement that agrees with the present estimate. Unlike a
//! rescaling, that leaves the directions that the data does determine as they are.

use nalgebra::{DMatrix, DVector};
use pulp::{Simd, WithSimd};

use crate::math::linalg::{flush_tiny, multiply, multiply_transposed};
use crate::math::vector::{add_outer, add_scaled, arch, combine, dot};

/// The most that a prediction's variance may be, against a measurement's. An update beyond this
/// would cancel more than half the digits of the root.
const VAGUEST: f64 = 1e10;
/// The same against the strongest recent measurement of a state that is not being measured.
const VAGUEST_UNSEEN: f64 = 1e28;
/// After a cap by more than this, nothing but rounding would be left of a state's correlations.
const STEEPEST: f64 = 1e20;
/// The most that a variance may be where nothing has been measured at all.
const LARGEST: f64 = 1e200;
/// The share of a peak weight that is left after a row.
const FADE: f64 = 0.99;
/// How far below its limit a capped variance goes, so that it is not capped on every row.
const HEADROOM: f64 = 1e-2;
/// Forgetting makes no pass over the root until it has this much to multiply by.
const DEFERRED: f64 = 2.0;

/// The variance up to which a state needs no cap, if no measurement gives it more than this weight.
pub(super) fn safe_variance(weight: f64) -> f64 {
    (VAGUEST / (weight * weight)).min(LARGEST)
}

#[derive(Clone, Debug)]
pub(super) struct LeastSquares {
    /// `P = scale² root root'`.
    root: DMatrix<f64>,
    scale: f64,
    /// The largest weight that each state has had in a measurement. It fades while there are more.
    peaks: DVector<f64>,
    moved: DMatrix<f64>,
    seen: DVector<f64>,
    gain: DVector<f64>,
    /// The diagonal of `root root'` when it last settled. Measurements can only have lowered it.
    variances: Vec<f64>,
}

impl LeastSquares {
    /// A prior that weighs `delta`, so that `P = I / delta`.
    pub fn new(states: usize, delta: f64) -> Self {
        Self {
            root: DMatrix::from_diagonal_element(states, states, delta.sqrt().recip()),
            scale: 1.0,
            peaks: DVector::zeros(states),
            moved: DMatrix::zeros(states, states),
            seen: DVector::zeros(states),
            gain: DVector::zeros(states),
            variances: vec![delta.recip(); states],
        }
    }

    pub fn restart(&mut self, first: &Self) {
        self.root.copy_from(&first.root);
        self.scale = first.scale;
        self.peaks.copy_from(&first.peaks);
        self.variances.copy_from_slice(&first.variances);
    }

    /// Notes the weights that the states will have, in case the first samples are missing.
    pub fn expect(&mut self, observation: &DMatrix<f64>) {
        for (peak, weights) in self.peaks.iter_mut().zip(observation.column_iter()) {
            *peak = weights.amax();
        }
    }

    /// Notes the weights of a measurement, and returns whether a variance may be too large for it.
    #[inline(always)]
    fn is_vague(&mut self, weights: &[f64]) -> bool {
        let (peaks, variances) = (
            &mut self.peaks.as_mut_slice()[..weights.len()],
            &self.variances[..weights.len()],
        );
        let (growth, mut is_vague) = (self.scale * self.scale, false);
        for ((peak, weight), variance) in peaks.iter_mut().zip(weights).zip(variances) {
            let variance = growth * variance;
            *peak = weight
                .abs()
                .max(*peak * if *weight != 0.0 { FADE } else { 1.0 });
            is_vague |= (variance * weight * weight > VAGUEST)
                | (variance * *peak * *peak > VAGUEST_UNSEEN)
                | (variance > LARGEST);
        }
        is_vague
    }

    /// Takes the scale into the root, and makes the variances exact.
    fn settle(&mut self) {
        let scale = std::mem::replace(&mut self.scale, 1.0);
        self.variances.fill(0.0);
        for column in self
            .root
            .as_mut_slice()
            .chunks_exact_mut(self.variances.len())
        {
            for (entry, variance) in column.iter_mut().zip(&mut self.variances) {
                *entry *= scale;
                *variance += *entry * *entry;
            }
        }
    }

    /// The root of `P`, column by column. A prediction must come before the next measurement.
    pub fn root_mut(&mut self) -> &mut [f64] {
        self.settle();
        self.root.as_mut_slice()
    }

    /// Caps the variances for a measurement with these weights. Returns whether any was too large.
    #[cold]
    fn restrain(&mut self, weights: &[f64]) -> bool {
        self.settle();
        let mut has_capped = false;
        for (state, weight) in weights.iter().enumerate() {
            let peak = self.peaks[state];
            let limit = (VAGUEST / (weight * weight)).min(VAGUEST_UNSEEN / (peak * peak));
            let limit = limit.clamp(f64::MIN_POSITIVE, LARGEST);
            let variance = self.root.row(state).norm_squared();
            if variance > STEEPEST * limit {
                self.decorrelate();
            }
            if variance > limit {
                self.cap(state, (HEADROOM * limit).sqrt());
                has_capped = true;
            }
        }
        has_capped
    }

    fn decorrelate(&mut self) {
        for (state, mut row) in self.root.row_iter_mut().enumerate() {
            let deviation = row.norm();
            row.fill(0.0);
            row[state] = deviation;
        }
    }

    /// Measures one state with this standard deviation.
    fn cap(&mut self, state: usize, deviation: f64) {
        self.seen.tr_copy_from(&self.root.row(state));
        let before = self.seen.normalize_mut();
        let after = deviation / (deviation / before).hypot(1.0);
        self.gain.gemv(1.0, &self.root, &self.seen, 0.0);
        (self.root).ger(after / before - 1.0, &self.gain, &self.seen, 1.0);
        // The subtraction leaves nothing but rounding in this row, whose value is known.
        self.seen *= after;
        self.root.row_mut(state).tr_copy_from(&self.seen);
    }

    /// Takes in measurements of unit variance, a column of `channels` each, whose errors against
    /// the state are `error`. Adds the correction to `change`, which must start at zero. Returns
    /// whether a variance was capped.
    pub fn observe(
        &mut self,
        channels: &DMatrix<f64>,
        error: &DVector<f64>,
        change: &mut DVector<f64>,
    ) -> bool {
        arch().dispatch(Observation {
            fit: self,
            channels: channels.as_slice(),
            error: error.as_slice(),
            change: change.as_mut_slice(),
        })
    }

    /// Sets `gain` to `P h`, and returns the variance of the innovation.
    #[inline(always)]
    fn project<S: Simd>(&mut self, simd: S, h: &[f64]) -> f64 {
        let (size, scale) = (h.len(), self.scale);
        let root = &self.root.as_slice()[..size * size];
        let seen = &mut self.seen.as_mut_slice()[..size];
        for j in 0..size {
            seen[j] = scale * dot(simd, &root[j * size..][..size], h);
        }
        combine(
            simd,
            scale,
            root,
            seen,
            &mut self.gain.as_mut_slice()[..size],
        );
        1.0 + dot(simd, seen, seen)
    }

    pub fn covariance(&self, covariance: &mut DMatrix<f64>) {
        multiply_transposed(covariance, &self.root, &self.root);
        *covariance *= self.scale * self.scale;
    }

    /// Writes `P C'`, which after [`observe`](Self::observe) is the gain that it used.
    pub fn gain(&mut self, channels: &DMatrix<f64>, gain: &mut DMatrix<f64>) {
        for (h, mut gain) in channels.column_iter().zip(gain.column_iter_mut()) {
            self.seen.gemv_tr(self.scale, &self.root, &h, 0.0);
            gain.gemv(self.scale, &self.root, &self.seen, 0.0);
        }
    }

    #[inline(always)]
    pub fn forget(&mut self, forgetting: f64) {
        self.scale *= forgetting.sqrt().recip();
        if self.scale > DEFERRED {
            self.settle();
        }
    }

    /// Returns the root of the new `P`.
    pub fn predict(&mut self, transition: &DMatrix<f64>) -> &DMatrix<f64> {
        multiply(&mut self.moved, transition, &self.root);
        std::mem::swap(&mut self.root, &mut self.moved);
        flush_tiny(self.root.as_mut_slice());
        self.settle();
        &self.root
    }
}

/// The work of [`LeastSquares::observe`].
struct Observation<'a> {
    fit: &'a mut LeastSquares,
    channels: &'a [f64],
    error: &'a [f64],
    change: &'a mut [f64],
}

impl WithSimd for Observation<'_> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        match self.change.len() {
            8 => self.run(simd, 8),
            16 => self.run(simd, 16),
            size => self.run(simd, size),
        }
    }
}

impl Observation<'_> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S, size: usize) -> bool {
        let (fit, change, mut has_capped) = (self.fit, &mut self.change[..size], false);
        for (channel, error) in self.error.iter().enumerate() {
            let h = &self.channels[channel * size..][..size];
            // The gain loses no digits to a large variance, so it comes before the cap.
            let mut variance = fit.project(simd, h);
            if variance.is_finite() {
                let step = (error - dot(simd, h, change)) / variance;
                add_scaled(simd, change, step, &fit.gain.as_slice()[..size]);
            }
            if fit.is_vague(h) && fit.restrain(h) {
                (variance, has_capped) = (fit.project(simd, h), true);
            }
            let shrink = -1.0 / (fit.scale * (variance + variance.sqrt()));
            let (gain, seen) = (&fit.gain.as_slice()[..size], &fit.seen.as_slice()[..size]);
            add_outer(
                simd,
                &mut fit.root.as_mut_slice()[..size * size],
                shrink,
                gain,
                seen,
            );
        }
        has_capped
    }
}
