//! Whitens measurements: with `R = L L'`, those of `L⁻¹ y` are independent and of unit variance.

use nalgebra::DMatrix;

use crate::math::linalg::add_scaled;

/// The `C` and the `R` of some channels. It factors `R` again only when they change, or when other
/// channels are missing.
#[derive(Clone, Debug)]
pub(crate) struct Sensor {
    states: usize,
    /// A row for each channel, as wide as those of a segment: `[C | 0 | true measurement noise]`.
    rows: Vec<f64>,
    width: usize,
    noise: DMatrix<f64>,
    /// The first `count` are the channels that `factor` and `whitened` were made for.
    present: Vec<usize>,
    count: usize,
    /// Cholesky's factor of their noise, and whether that was positive definite.
    factor: DMatrix<f64>,
    is_definite: bool,
    /// Their `rows`, times the inverse of `factor`.
    whitened: Vec<f64>,
}

impl Sensor {
    /// It has `C = 0` and `R = I`, and takes up to so many channels.
    pub fn new(channels: usize, states: usize, width: usize) -> Self {
        Self {
            states,
            rows: vec![0.0; channels * width],
            width,
            noise: DMatrix::identity(channels, channels),
            present: vec![0; channels],
            count: 0,
            factor: DMatrix::zeros(channels, channels),
            is_definite: true,
            whitened: vec![0.0; channels * width],
        }
    }

    pub fn channels(&self) -> usize {
        self.noise.nrows()
    }

    /// An entry of `C`.
    pub fn observation(&self, channel: usize, state: usize) -> f64 {
        self.rows[channel * self.width + state]
    }

    pub fn rows_mut(&mut self) -> &mut [f64] {
        self.count = 0;
        &mut self.rows
    }

    pub fn noise(&self) -> &DMatrix<f64> {
        &self.noise
    }

    pub fn noise_mut(&mut self) -> &mut DMatrix<f64> {
        self.count = 0;
        &mut self.noise
    }

    /// `L`, for the channels that were last whitened.
    pub fn factor(&self) -> &DMatrix<f64> {
        &self.factor
    }

    /// Whether the noise of the channels that were last whitened is positive definite.
    pub fn is_definite(&self) -> bool {
        self.is_definite || self.count == 0
    }

    /// The rows `[h | z]` of the last values that were whitened.
    #[inline]
    pub fn whitened(&self) -> &[f64] {
        &self.whitened[..self.count * self.width]
    }

    /// A row `[h | z]` for each value that is not missing, such that `0 = h x + z + e`.
    #[inline]
    pub fn whiten(&mut self, values: &[f64]) -> &[f64] {
        let (n, width) = (self.states, self.width);
        let present = (0..values.len()).filter(|&c| values[c].is_finite());
        if !present
            .clone()
            .eq(self.present[..self.count].iter().copied())
        {
            self.count = present.clone().count();
            self.present
                .iter_mut()
                .zip(present)
                .for_each(|(slot, channel)| *slot = channel);
            self.factorise();
        }
        for (i, &channel) in self.present[..self.count].iter().enumerate() {
            let explained = (0..i).map(|j| self.factor[(i, j)] * self.whitened[j * width + n]);
            let rest = -values[channel] - explained.sum::<f64>();
            self.whitened[i * width + n] = rest / self.factor[(i, i)];
        }
        self.whitened()
    }

    fn factorise(&mut self) {
        let width = self.width;
        self.is_definite = true;
        for (i, &channel) in self.present[..self.count].iter().enumerate() {
            let (done, rest) = self.whitened.split_at_mut(i * width);
            let line = &mut rest[..width];
            line.copy_from_slice(&self.rows[channel * width..][..width]);
            for (j, &other) in self.present[..=i].iter().enumerate() {
                let shared: f64 = (0..j)
                    .map(|k| self.factor[(i, k)] * self.factor[(j, k)])
                    .sum();
                let whole = self.noise[(channel, other)];
                if j < i {
                    self.factor[(i, j)] = (whole - shared) / self.factor[(j, j)];
                    add_scaled(line, -self.factor[(i, j)], &done[j * width..]);
                } else {
                    self.is_definite &= whole > shared;
                    self.factor[(i, i)] = (whole - shared).max(whole * f64::EPSILON).sqrt();
                    line.iter_mut().for_each(|x| *x /= self.factor[(i, i)]);
                }
            }
        }
    }
}
