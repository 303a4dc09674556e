//! One row of a model, in the form that extends a segment: measure, then step to the next row.

use nalgebra::DMatrix;

use super::{Frames, Segment};
use crate::linalg::{add_scaled, root};
use crate::{Error, Model, Result};

#[derive(Clone, Debug)]
pub(crate) struct Dynamics {
    /// `[A | B u | true process noise]` and the root of the assumed process noise.
    step: Segment,
    control: DMatrix<f64>,
    /// A row for each channel: `[C | 0 | true measurement noise]`.
    channels: Vec<f64>,
    /// The measurement noise that the estimator assumes.
    assumed: DMatrix<f64>,
    /// The measurements and control inputs of the row in hand.
    frame: Vec<f64>,
    /// The channels that `factor` and `whitened` were made for.
    present: Vec<usize>,
    /// Cholesky's factor of their noise.
    factor: DMatrix<f64>,
    /// Their rows of `channels`, times the inverse of `factor`.
    whitened: Vec<f64>,
}

impl Dynamics {
    /// Assumes the noise of the discrete `model`. `user` is named if it has none.
    pub fn optimal(model: &Model, user: &str) -> Result<Self> {
        let (process, measurement) = model.noise(user)?;
        let mut dynamics = Self::new(model, measurement, 0);
        let mut noise = dynamics.empty();
        let spread = factor_of(&process)?.transpose();
        noise.anchor(&[], spread.as_slice());
        dynamics.step.root = noise.root;
        Ok(dynamics)
    }

    /// Assumes no process noise, and channels of equal weight.
    pub fn unweighted(model: &Model) -> Self {
        Self::new(model, identity(model.channels()), 0)
    }

    /// Like [`unweighted`](Self::unweighted), and follows the error that the model's noise causes.
    pub fn audited(model: &Model, user: &str) -> Result<Self> {
        let (process, measurement) = model.noise(user)?;
        let (n, m) = (model.states(), model.channels());
        let mut dynamics = Self::new(model, identity(m), m.max(2 * n));
        let width = dynamics.step.width();
        place(
            &mut dynamics.step.carry,
            width,
            n + 1,
            &factor_of(&process)?,
        );
        place(
            &mut dynamics.channels,
            width,
            n + 1,
            &factor_of(&measurement)?,
        );
        Ok(dynamics)
    }

    fn new(model: &Model, assumed: DMatrix<f64>, sources: usize) -> Self {
        let m = model.channels();
        let mut step = Segment::new(model.states(), sources);
        let width = step.width();
        let mut channels = vec![0.0; m * width];
        place(&mut step.carry, width, 0, model.transition());
        place(&mut channels, width, 0, model.observation());
        Self {
            step,
            control: model.control().clone(),
            whitened: channels.clone(),
            channels,
            assumed,
            frame: vec![0.0; m + model.controls()],
            present: vec![usize::MAX; m],
            factor: DMatrix::zeros(m, m),
        }
    }

    /// Assumes this `D R D'` from now on.
    pub fn assume_measurement_noise(&mut self, covariance: &DMatrix<f64>) {
        self.assumed.copy_from(covariance);
        self.present.clear();
    }

    /// Assumes the process noise with this lower Cholesky factor from now on.
    pub fn assume_process_noise(&mut self, factor: &DMatrix<f64>) {
        self.step.root.copy_from_slice(factor.as_slice());
    }

    /// The segment of no samples.
    pub fn empty(&self) -> Segment {
        Segment::new(self.step.states(), self.step.sources())
    }

    /// Takes a row in hand.
    pub fn load(&mut self, frames: &dyn Frames, row: u64) {
        frames.read(row, &mut self.frame);
    }

    /// Takes in hand these measurements and control inputs.
    pub fn load_values(&mut self, values: impl Iterator<Item = f64>) {
        (self.frame.iter_mut().zip(values)).for_each(|(slot, value)| *slot = value);
    }

    /// Takes in hand a row of zeros with nothing missing, which is all that a design needs.
    pub fn load_complete(&mut self) {
        self.frame.fill(0.0);
    }

    /// Gives the segment the measurements of the row in hand, less those that are missing.
    pub fn measure(&mut self, segment: &mut Segment) {
        segment.measure(self.measurements());
    }

    /// Moves the end of the segment from the row in hand to the next.
    pub fn advance(&mut self, segment: &mut Segment) {
        let (n, width) = (self.step.states(), self.step.width());
        let inputs = &self.frame[self.assumed.nrows()..];
        for (line, gains) in self
            .step
            .carry
            .chunks_exact_mut(width)
            .zip(self.control.row_iter())
        {
            line[n] = gains.iter().zip(inputs).map(|(b, u)| b * u).sum();
        }
        segment.append(&self.step);
    }

    /// The measurements of the row in hand as independent ones of unit variance.
    pub fn measurements(&mut self) -> &[f64] {
        let (n, width) = (self.step.states(), self.step.width());
        let values = &self.frame[..self.assumed.nrows()];
        let present = (0..values.len()).filter(|&c| values[c].is_finite());
        if !present.clone().eq(self.present.iter().copied()) {
            self.present.clear();
            self.present.extend(present);
            self.whiten();
        }
        for (i, &channel) in self.present.iter().enumerate() {
            let explained = (0..i).map(|j| self.factor[(i, j)] * self.whitened[j * width + n]);
            let rest = -self.frame[channel] - explained.sum::<f64>();
            self.whitened[i * width + n] = rest / self.factor[(i, i)];
        }
        &self.whitened[..self.present.len() * width]
    }

    /// The lower triangle `L` such that the last [`measurements`](Self::measurements) were `L⁻¹ y`.
    pub fn whitener(&self) -> &DMatrix<f64> {
        &self.factor
    }

    /// Factors the noise of the channels that are present, in place.
    fn whiten(&mut self) {
        let width = self.step.width();
        for (i, &channel) in self.present.iter().enumerate() {
            let (done, rest) = self.whitened.split_at_mut(i * width);
            let line = &mut rest[..width];
            line.copy_from_slice(&self.channels[channel * width..][..width]);
            for (j, &other) in self.present[..=i].iter().enumerate() {
                let shared: f64 = (0..j)
                    .map(|k| self.factor[(i, k)] * self.factor[(j, k)])
                    .sum();
                let whole = self.assumed[(channel, other)];
                if j < i {
                    self.factor[(i, j)] = (whole - shared) / self.factor[(j, j)];
                    add_scaled(line, -self.factor[(i, j)], &done[j * width..]);
                } else {
                    self.factor[(i, i)] = (whole - shared).max(whole * f64::EPSILON).sqrt();
                    line.iter_mut().for_each(|x| *x /= self.factor[(i, i)]);
                }
            }
        }
    }
}

fn identity(size: usize) -> DMatrix<f64> {
    DMatrix::identity(size, size)
}

fn factor_of(noise: &DMatrix<f64>) -> Result<DMatrix<f64>> {
    root(noise).ok_or_else(|| Error::setting("G Q G'", "is not finite and positive semidefinite"))
}

/// Writes a matrix into rows of length `width`, from column `first` on.
fn place(rows: &mut [f64], width: usize, first: usize, matrix: &DMatrix<f64>) {
    for (line, values) in rows.chunks_exact_mut(width).zip(matrix.row_iter()) {
        for (entry, &value) in line[first..].iter_mut().zip(&values) {
            *entry = value;
        }
    }
}
