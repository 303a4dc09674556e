//! The error covariance of a filter with any gain, when the model's noise is known.

use nalgebra::DMatrix;

use crate::Model;
use crate::math::linalg::{flush_tiny, multiply, multiply_transposed};

/// A symmetric matrix that is transformed from both sides, in place.
#[derive(Clone, Debug)]
pub(super) struct Sandwich {
    pub inner: DMatrix<f64>,
    half: DMatrix<f64>,
    outer: DMatrix<f64>,
}

impl Sandwich {
    pub fn new(inner: DMatrix<f64>) -> Self {
        Self {
            half: inner.clone(),
            outer: inner.clone(),
            inner,
        }
    }

    /// `inner = outer inner outer'`
    pub fn transform(&mut self, outer: &DMatrix<f64>) {
        self.outer.copy_from(outer);
        self.apply();
    }

    /// Transforms by `I - K C`. `channels` is `C'`.
    pub fn update(&mut self, gain: &DMatrix<f64>, channels: &DMatrix<f64>) {
        self.outer.fill_with_identity();
        for (gain, h) in gain.column_iter().zip(channels.column_iter()) {
            self.outer.ger(-1.0, &gain, &h, 1.0);
        }
        self.apply();
    }

    fn apply(&mut self) {
        multiply(&mut self.half, &self.outer, &self.inner);
        multiply_transposed(&mut self.inner, &self.half, &self.outer);
        flush_tiny(self.inner.as_mut_slice());
    }
}

/// Joseph's recursion, which holds for a gain that is not the optimal one.
#[derive(Clone, Debug)]
pub(super) struct ErrorCovariance {
    /// The gain of the row in hand, for the filter to fill in.
    pub gain: DMatrix<f64>,
    error: Sandwich,
    admitted: DMatrix<f64>,
}

impl ErrorCovariance {
    /// `None` unless the model has `Q` and `R`. Without `P0` the start counts as exact.
    pub fn new(model: &Model) -> Option<Self> {
        model.noise("").ok()?;
        let (n, m) = (model.states(), model.channels());
        let first = model.initial_covariance().cloned();
        Some(Self {
            gain: DMatrix::zeros(n, m),
            error: Sandwich::new(first.unwrap_or_else(|| DMatrix::zeros(n, n))),
            admitted: DMatrix::zeros(n, m),
        })
    }

    pub fn restart(&mut self, first: &Self) {
        self.error.inner.copy_from(&first.error.inner);
    }

    /// Marks the covariance as unknown from here on.
    pub fn lose_track(&mut self) {
        self.error.inner.fill(f64::NAN);
    }

    pub fn update(&mut self, channels: &DMatrix<f64>, noise: &DMatrix<f64>) {
        self.error.update(&self.gain, channels);
        multiply(&mut self.admitted, &self.gain, noise);
        for (admitted, gain) in self.admitted.column_iter().zip(self.gain.column_iter()) {
            self.error.inner.ger(1.0, &admitted, &gain, 1.0);
        }
    }

    pub fn predict(&mut self, transition: &DMatrix<f64>, noise: &DMatrix<f64>) {
        self.error.transform(transition);
        self.error.inner += noise;
    }

    /// The standard deviation of the sum of the states, each times `weight` of its number.
    pub fn deviation_of(&self, weight: impl Fn(usize) -> f64) -> f64 {
        let n = self.gain.nrows();
        let column = |j: usize| {
            (0..n)
                .map(|i| weight(i) * self.error.inner[(i, j)])
                .sum::<f64>()
        };
        let variance: f64 = (0..n).map(|j| column(j) * weight(j)).sum();
        variance.abs().sqrt()
    }

    pub fn covariance(&self) -> &[f64] {
        self.error.inner.as_slice()
    }

    pub fn deviation(&self, state: usize) -> f64 {
        self.error.inner[(state, state)].abs().sqrt()
    }
}
