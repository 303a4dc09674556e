//! Windows with missing measurements.
//!
//! A missing value moves the residuals along a known direction by an unknown amount. Projecting
//! that direction out leaves residuals whose moments are still linear in `Q` and `R`. The
//! projection is oblique, so that the large slow residuals do not leak into the small fast ones.

use nalgebra::{DMatrix, DVector};

use super::moments::Moments;

/// What is left below this share of a quantity is rounding.
const GONE: f64 = 1e-12;

#[derive(Clone, Debug)]
pub(super) struct Gaps {
    /// The directions, orthonormal under the weights of the moments, and each times those weights.
    directions: DMatrix<f64>,
    weighted: DMatrix<f64>,
    count: usize,
    covariance: DMatrix<f64>,
    pulled: DVector<f64>,
    /// The expected products of the projected residuals, laid out like those of a whole window.
    pub expected: DMatrix<f64>,
}

impl Gaps {
    pub fn new(moments: &Moments) -> Self {
        let size = moments.weights.len();
        Self {
            directions: DMatrix::zeros(size, size),
            weighted: DMatrix::zeros(size, size),
            count: 0,
            covariance: DMatrix::zeros(size, size),
            pulled: DVector::zeros(size),
            expected: moments.expected.clone(),
        }
    }

    /// Sets the residuals of a window and their expected products. Returns false if none is left.
    pub fn project(
        &mut self,
        moments: &Moments,
        window: &[f64],
        residuals: &mut DVector<f64>,
    ) -> bool {
        self.count = 0;
        residuals.fill(0.0);
        for (&value, column) in window.iter().zip(moments.projection.column_iter()) {
            if value.is_finite() {
                residuals.axpy(value, &column, 1.0);
                continue;
            }
            self.pulled.copy_from(&column);
            if !self.add_direction(&moments.weights) {
                return false;
            }
        }
        remove(&self.directions, &self.weighted, self.count, residuals);
        for (whole, mut expected) in moments.covariances.iter().zip(self.expected.row_iter_mut()) {
            self.covariance.copy_from(whole);
            for (u, k) in self
                .directions
                .column_iter()
                .zip(self.weighted.column_iter())
                .take(self.count)
            {
                // (I - u k') S (I - k u')
                self.pulled.gemv(1.0, &self.covariance, &k, 0.0);
                self.pulled.axpy(-0.5 * self.pulled.dot(&k), &u, 1.0);
                self.covariance.ger(-1.0, &u, &self.pulled, 1.0);
                self.covariance.ger(-1.0, &self.pulled, &u, 1.0);
            }
            let is_gone = self.covariance.trace() < GONE * whole.trace();
            for (entry, &pair) in expected.iter_mut().zip(&moments.pairs) {
                *entry = if is_gone { 0.0 } else { self.covariance[pair] };
            }
        }
        true
    }

    /// Takes in `pulled` as a direction. Returns false if that would leave no residual.
    fn add_direction(&mut self, weights: &DVector<f64>) -> bool {
        let square = |v: &DVector<f64>| {
            v.iter()
                .zip(weights)
                .map(|(v, weight)| v * v * weight)
                .sum::<f64>()
        };
        let before = square(&self.pulled);
        for _ in 0..2 {
            remove(
                &self.directions,
                &self.weighted,
                self.count,
                &mut self.pulled,
            );
        }
        let after = square(&self.pulled);
        if after > GONE * GONE.sqrt() * before {
            self.pulled /= after.sqrt();
            self.directions.set_column(self.count, &self.pulled);
            self.pulled.component_mul_assign(weights);
            self.weighted.set_column(self.count, &self.pulled);
            self.count += 1;
        }
        self.count < weights.len()
    }
}

fn remove(
    directions: &DMatrix<f64>,
    weighted: &DMatrix<f64>,
    count: usize,
    vector: &mut DVector<f64>,
) {
    for (u, k) in directions
        .column_iter()
        .zip(weighted.column_iter())
        .take(count)
    {
        vector.axpy(-k.dot(vector), &u, 1.0);
    }
}
