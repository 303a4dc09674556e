//! The innovation of an update.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};

use crate::math::linalg::normalised_square;

/// How a measurement differed from its prediction.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Innovation {
    /// `y - C x⁻`. It is NaN for a missing channel.
    pub error: DVector<f64>,
    /// Its covariance, `C P⁻ C' + R`.
    pub covariance: DMatrix<f64>,
    /// The logarithm of the density of the channels that were present. Summed over the updates, it is
    /// the log likelihood of a record.
    pub log_likelihood: f64,
}

impl Innovation {
    pub(super) fn new(error: DVector<f64>, covariance: DMatrix<f64>) -> Self {
        let present = Vec::from_iter((0..error.len()).filter(|&i| !error[i].is_nan()));
        let mut factor = covariance.select_rows(&present).select_columns(&present);
        let (square, _) = normalised_square(&mut error.select_rows(&present), &mut factor);
        let logarithms: f64 = factor
            .diagonal()
            .iter()
            .map(|root| (TAU * root * root).ln())
            .sum();
        Self {
            error,
            covariance,
            log_likelihood: -0.5 * (square + logarithms),
        }
    }
}
