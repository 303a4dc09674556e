//! The inverse information `P` of a least-squares fit that forgets, in Potter's square-root form.
//!
//! Where the data says nothing, forgetting makes `P` grow without limit. So the variance of each
//! state is capped, by a faint measurement that agrees with the present estimate. Unlike a
//! rescaling, that leaves the directions that the data does determine as they are.

use nalgebra::{DMatrix, DVector};

use crate::linalg::{flush_tiny, multiply_transposed};

/// The most that a prediction's variance may be, against a measurement's. An update beyond this
/// would cancel more than half the digits of the root.
const VAGUEST: f64 = 1e10;
/// The same against the strongest measurement that a state has ever had. It lets a signal fade by
/// 180 dB or more, and a return to full strength still leaves five digits.
const VAGUEST_EVER: f64 = 1e28;
/// The most that a variance may be where nothing has been measured at all.
const LARGEST: f64 = 1e200;
/// How far below its limit a capped variance goes, so that it is not capped on every row.
const HEADROOM: f64 = 1e-2;

#[derive(Clone, Debug)]
pub(super) struct LeastSquares {
    /// `P = root' root`.
    root: DMatrix<f64>,
    /// The largest weight that each state has had in a measurement.
    peaks: DVector<f64>,
    moved: DMatrix<f64>,
    seen: DVector<f64>,
    gain: DVector<f64>,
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
        }
    }

    pub fn root(&self) -> &DMatrix<f64> {
        &self.root
    }

    pub fn restart(&mut self, first: &Self) {
        self.root.copy_from(&first.root);
        self.peaks.copy_from(&first.peaks);
    }

    /// Caps the variances for the measurements to come, a column of `channels` each. Returns
    /// whether any was too large.
    pub fn restrain(&mut self, channels: &DMatrix<f64>) -> bool {
        let mut has_capped = false;
        for state in 0..self.root.ncols() {
            let weight = channels.row(state).amax();
            let peak = &mut self.peaks[state];
            *peak = weight.max(*peak);
            let limit = (VAGUEST / (weight * weight)).min(VAGUEST_EVER / (*peak * *peak));
            let limit = limit.clamp(f64::MIN_POSITIVE, LARGEST);
            if self.root.column(state).norm_squared() > limit {
                self.cap(state, (HEADROOM * limit).sqrt());
                has_capped = true;
            }
        }
        has_capped
    }

    /// Measures one state with this standard deviation.
    fn cap(&mut self, state: usize, deviation: f64) {
        self.seen.copy_from(&self.root.column(state));
        let before = self.seen.normalize_mut();
        let after = deviation / (deviation / before).hypot(1.0);
        self.gain.gemv_tr(1.0, &self.root, &self.seen, 0.0);
        (self.root).ger(after / before - 1.0, &self.seen, &self.gain, 1.0);
        // The subtraction leaves nothing but rounding in this column, whose value is known.
        self.root.column_mut(state).axpy(after, &self.seen, 0.0);
    }

    /// Takes in measurements of unit variance, a column of `channels` each, whose errors against
    /// the state are `error`. Adds the correction to `change`, which must start at zero.
    pub fn observe(
        &mut self,
        channels: &DMatrix<f64>,
        error: &DVector<f64>,
        change: &mut DVector<f64>,
    ) {
        for (h, error) in channels.column_iter().zip(error) {
            self.seen.gemv(1.0, &self.root, &h, 0.0);
            self.gain.gemv_tr(1.0, &self.root, &self.seen, 0.0);
            let variance = 1.0 + self.seen.norm_squared();
            change.axpy((error - h.dot(change)) / variance, &self.gain, 1.0);
            let shrink = -1.0 / (variance + variance.sqrt());
            self.root.ger(shrink, &self.seen, &self.gain, 1.0);
        }
    }

    /// Writes `P C'`, which after [`observe`](Self::observe) is the gain that it used.
    pub fn gain(&mut self, channels: &DMatrix<f64>, gain: &mut DMatrix<f64>) {
        for (h, mut gain) in channels.column_iter().zip(gain.column_iter_mut()) {
            self.seen.gemv(1.0, &self.root, &h, 0.0);
            gain.gemv_tr(1.0, &self.root, &self.seen, 0.0);
        }
    }

    pub fn forget(&mut self, forgetting: f64) {
        self.root *= forgetting.sqrt().recip();
    }

    pub fn advance(&mut self, transition: &DMatrix<f64>) {
        multiply_transposed(&mut self.moved, &self.root, transition);
        std::mem::swap(&mut self.root, &mut self.moved);
        flush_tiny(self.root.as_mut_slice());
    }
}
