//! The measurement formulas at a state, and the weighting that gives their errors the variance 1.

use nalgebra::DMatrix;

use super::Row;
use crate::math::angle::wrap;
use crate::math::linalg::{add_scaled, dot};
use crate::model::{Equations, Tape};

/// A *line* is what one channel says: some coefficients, and then its error, which is NaN if the sample is missing. All
/// are in units of the deviation of its noise.
#[derive(Clone, Debug)]
pub(crate) struct Sensor {
    pub tape: Tape,
    is_angle: Vec<bool>,
    pub fitted: Vec<f64>,
    pub noise: Whitener,
}

impl Sensor {
    pub fn new(equations: &Equations, noise: &DMatrix<f64>) -> Self {
        let (m, mut whitener) = (noise.nrows(), Whitener::new(noise.nrows()));
        whitener.set(m, |i, j| noise[(i, j)]);
        Self {
            tape: equations.measurements.clone(),
            is_angle: equations.is_angle_channel.clone(),
            fitted: vec![0.0; m],
            noise: whitener,
        }
    }

    /// `a - b` for a channel, the short way round if it is an angle.
    #[inline]
    pub fn difference(&self, channel: usize, a: f64, b: f64) -> f64 {
        if self.is_angle[channel] {
            wrap(a - b)
        } else {
            a - b
        }
    }

    /// The fitted value of a channel as it is written.
    pub fn written(&self, channel: usize) -> f64 {
        self.difference(channel, self.fitted[channel], 0.0)
    }

    /// Writes the line of each channel, whose coefficients are its Jacobian. A sample whose formula has no value or no
    /// slope there is taken for missing, and the result is then false.
    #[inline(always)]
    pub fn linearise(&mut self, state: &[f64], row: Row<'_>, lines: &mut [f64]) -> bool {
        let (n, m, mut is_defined) = (state.len(), self.fitted.len(), true);
        let (formula, samples, weights, is_angle) = (
            self.tape.rows(state, row.inputs),
            &row.samples[..m],
            &row.weights[..m],
            &self.is_angle[..m],
        );
        for (channel, fitted) in self.fitted.iter_mut().enumerate() {
            let (line, sample) = (&mut lines[channel * (n + 1)..][..=n], samples[channel]);
            *fitted = formula(channel, weights[channel], &mut line[..n]);
            line[n] = weights[channel]
                * if is_angle[channel] {
                    wrap(sample - *fitted)
                } else {
                    sample - *fitted
                };
            if !line[..n]
                .iter()
                .fold(line[n], |sum, slope| sum + slope)
                .is_finite()
            {
                (line[n], is_defined) = (f64::NAN, is_defined && !sample.is_finite());
            }
        }
        is_defined
    }
}

/// The standard deviations of some channels' noise, and its correlations.
#[derive(Clone, Debug)]
pub(crate) struct Whitener {
    /// The inverse of each deviation, for rows that bring none of their own.
    pub weights: Vec<f64>,
    /// Row by row, or empty if there are none.
    correlation: Vec<f64>,
    factor: Vec<f64>,
}

impl Whitener {
    /// It has room for so many channels.
    pub fn new(channels: usize) -> Self {
        Self {
            weights: vec![0.0; channels],
            correlation: vec![0.0; channels * channels],
            factor: vec![0.0; channels * channels],
        }
    }

    /// Takes a symmetric covariance, and returns whether it is positive definite.
    pub fn set(&mut self, channels: usize, covariance: impl Fn(usize, usize) -> f64) -> bool {
        let pairs = (0..channels * channels).map(|at| (at / channels, at % channels));
        self.weights.clear();
        self.weights
            .extend((0..channels).map(|i| covariance(i, i).sqrt().recip()));
        self.correlation.clear();
        if pairs
            .clone()
            .any(|(i, j)| i != j && covariance(i, j) != 0.0)
        {
            self.correlation
                .extend(pairs.map(|(i, j)| covariance(i, j) * self.weights[i] * self.weights[j]));
            self.factor
                .resize(self.factor.len().max(channels * channels), 0.0);
            (0..channels).for_each(|i| self.factorise_row(i, channels));
        }
        (0..channels).all(|i| self.weights[i].is_normal() && self.pivot(i) > f64::EPSILON.sqrt())
    }

    pub fn correlation(&self, i: usize, j: usize) -> f64 {
        self.correlation
            .get(i * self.weights.len() + j)
            .map_or(f64::from(i == j), |entry| *entry)
    }

    /// The share of a channel's deviation that the channels before it, in the row last whitened, do not explain.
    pub fn pivot(&self, channel: usize) -> f64 {
        if self.correlation.is_empty() {
            1.0
        } else {
            self.factor[channel * (self.weights.len() + 1)]
        }
    }

    /// Makes the errors of the lines that are not missing independent.
    #[inline(always)]
    pub fn whiten(&mut self, lines: &mut [f64], width: usize) {
        if !self.correlation.is_empty() {
            self.decorrelate(self.weights.len(), lines, width);
        }
    }

    /// Solves with the Cholesky factor of the correlations among the channels that are present.
    fn decorrelate(&mut self, m: usize, lines: &mut [f64], width: usize) {
        for i in 0..m {
            let (earlier, line) = lines[..(i + 1) * width].split_at_mut(i * width);
            if line[width - 1].is_nan() {
                self.factor[i * m..][..m].fill(0.0);
                continue;
            }
            self.factorise_row(i, m);
            let own = &self.factor[i * m..][..m];
            for (&entry, other) in own
                .iter()
                .zip(earlier.chunks_exact(width))
                .filter(|(entry, _)| **entry != 0.0)
            {
                add_scaled(line, -entry, other);
            }
            line.iter_mut().for_each(|entry| *entry /= own[i]);
        }
    }

    /// One row of that factor. The rows of missing channels are zero.
    fn factorise_row(&mut self, i: usize, m: usize) {
        let (above, own) = self.factor.split_at_mut(i * m);
        own[..m].fill(0.0);
        for (j, other) in above
            .chunks_exact(m)
            .enumerate()
            .filter(|(j, other)| other[*j] > 0.0)
        {
            own[j] = (self.correlation[i * m + j] - dot(&own[..j], &other[..j])) / other[j];
        }
        own[i] = (1.0 - dot(&own[..i], &own[..i])).max(f64::EPSILON).sqrt();
    }
}
