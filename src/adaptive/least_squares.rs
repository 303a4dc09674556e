//! The inverse information `P` of a least-squares fit that forgets, in Potter's square-root form.
//!
//! Where the data says nothing, forgetting makes `P` grow without limit. So the variance of each
//! state is capped, by a faint measurement that agrees with the present estimate. Unlike a
//! rescaling, that leaves the directions that the data does determine as they are.

use nalgebra::{DMatrix, DVector};

use crate::linalg::{dot, flush_tiny, multiply};
use crate::vector::{Projection, RankOne, arch};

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

#[derive(Clone, Debug)]
pub(super) struct LeastSquares {
    /// `P = root root'`.
    root: DMatrix<f64>,
    /// The largest weight that each state has had in a measurement. It fades while there are more.
    peaks: DVector<f64>,
    moved: DMatrix<f64>,
    seen: DVector<f64>,
    gain: DVector<f64>,
    /// The diagonal of `P` at the last projection.
    variances: Vec<f64>,
}

impl LeastSquares {
    /// A prior that weighs `delta`, so that `P = I / delta`.
    pub fn new(states: usize, delta: f64) -> Self {
        Self {
            root: DMatrix::from_diagonal_element(states, states, delta.sqrt().recip()),
            peaks: DVector::zeros(states),
            moved: DMatrix::zeros(states, states),
            seen: DVector::zeros(states),
            gain: DVector::zeros(states),
            variances: vec![0.0; states],
        }
    }

    pub fn root(&self) -> &DMatrix<f64> {
        &self.root
    }

    pub fn restart(&mut self, first: &Self) {
        self.root.copy_from(&first.root);
        self.peaks.copy_from(&first.peaks);
    }

    /// Notes the weights that the states will have, in case the first samples are missing.
    pub fn expect(&mut self, observation: &DMatrix<f64>) {
        for (peak, weights) in self.peaks.iter_mut().zip(observation.column_iter()) {
            *peak = weights.amax();
        }
    }

    /// Caps the variances for a measurement with these weights. Returns whether any was too large.
    fn restrain(&mut self, weights: &[f64]) -> bool {
        let mut is_vague = false;
        for ((peak, weight), variance) in self
            .peaks
            .as_mut_slice()
            .iter_mut()
            .zip(weights)
            .zip(&self.variances)
        {
            *peak = weight
                .abs()
                .max(*peak * if *weight != 0.0 { FADE } else { 1.0 });
            is_vague |= (variance * weight * weight > VAGUEST)
                | (variance * *peak * *peak > VAGUEST_UNSEEN)
                | (*variance > LARGEST);
        }
        let mut has_capped = false;
        for (state, weight) in weights.iter().enumerate().take_while(|_| is_vague) {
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
        let mut has_capped = false;
        for (h, error) in channels.as_slice().chunks_exact(change.len()).zip(error) {
            // The gain loses no digits to a large variance, so it comes before the cap.
            let mut variance = self.project(h);
            if variance.is_finite() {
                change.axpy(
                    (error - dot(h, change.as_slice())) / variance,
                    &self.gain,
                    1.0,
                );
            }
            if self.restrain(h) {
                (variance, has_capped) = (self.project(h), true);
            }
            let shrink = -1.0 / (variance + variance.sqrt());
            arch().dispatch(RankOne {
                matrix: self.root.as_mut_slice(),
                factor: shrink,
                left: self.gain.as_slice(),
                right: self.seen.as_slice(),
            });
        }
        has_capped
    }

    /// Sets `gain` to `P h`, and returns the variance of the innovation.
    fn project(&mut self, h: &[f64]) -> f64 {
        let (seen, gain) = (self.seen.as_mut_slice(), self.gain.as_mut_slice());
        arch().dispatch(Projection {
            matrix: self.root.as_slice(),
            h,
            seen,
            gain,
            squares: &mut self.variances,
        });
        1.0 + self.seen.norm_squared()
    }

    /// Writes `P C'`, which after [`observe`](Self::observe) is the gain that it used.
    pub fn gain(&mut self, channels: &DMatrix<f64>, gain: &mut DMatrix<f64>) {
        for (h, mut gain) in channels.column_iter().zip(gain.column_iter_mut()) {
            self.seen.gemv_tr(1.0, &self.root, &h, 0.0);
            gain.gemv(1.0, &self.root, &self.seen, 0.0);
        }
    }

    pub fn forget(&mut self, forgetting: f64) {
        let (entries, factor) = (self.root.as_mut_slice(), forgetting.sqrt().recip());
        arch().dispatch(
            #[inline(always)]
            || entries.iter_mut().for_each(|entry| *entry *= factor),
        );
    }

    pub fn advance(&mut self, transition: &DMatrix<f64>) {
        multiply(&mut self.moved, transition, &self.root);
        std::mem::swap(&mut self.root, &mut self.moved);
        flush_tiny(self.root.as_mut_slice());
    }
}
