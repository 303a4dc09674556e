//! The scaled unscented transform of Julier and of van der Merwe, on the columns of the lower Cholesky factor.

use super::{Estimate, Factors, Row, Sensor};
use crate::math::angle::wrap;
use crate::math::linalg::add_scaled;
use crate::model::Motion;
use crate::{Error, Result};

/// The points are the mean, and then a pair for each column.
#[derive(Clone, Debug)]
pub(crate) struct SigmaPoints {
    /// How many standard deviations out the pairs are.
    reach: f64,
    /// The weight of each point in a covariance, and then ones for the noise.
    pub weights: Vec<f64>,
    /// The usual weight of the centre can be negative. The same covariance is then summed about the centre's image, where
    /// no weight is.
    is_about_centre: bool,
    offsets: Vec<f64>,
    point: Vec<f64>,
    centre: Vec<f64>,
    columns: Vec<f64>,
    /// The covariance of the channels and the states together.
    joint: Factors,
    innovations: Vec<f64>,
}

impl SigmaPoints {
    pub fn new(states: usize, channels: usize, [alpha, beta, kappa]: [f64; 3]) -> Result<Self> {
        let (n, both) = (states as f64, states + channels);
        let square = alpha * alpha * (n + kappa);
        if !(alpha > 0.0 && (1e-12..1e12).contains(&square)) {
            let problem = format!(
                "must make alpha above 0, and alpha² ({n} + kappa) from 1e-12 to 1e12, not {square:e}"
            );
            return Err(Error::setting("alpha and kappa", problem));
        }
        let (about_centre, about_mean) = (
            beta - alpha * alpha,
            beta - alpha * alpha + 2.0 - n / square,
        );
        if !(beta.is_finite() && about_centre.max(about_mean) >= 0.0) {
            let least = beta - about_centre.max(about_mean);
            return Err(Error::setting(
                "beta",
                format!(
                    "must be finite, and at least {least} to keep the covariance definite, not {beta}"
                ),
            ));
        }
        let mut weights = vec![1.0; 2 * states + 1 + states.max(channels)];
        weights[..=2 * states].fill(0.5 / square);
        weights[0] = if about_mean < 0.0 {
            about_centre
        } else {
            about_mean
        };
        Ok(Self {
            reach: square.sqrt(),
            is_about_centre: about_mean < 0.0,
            offsets: vec![0.0; (2 * states + 1) * states],
            point: vec![0.0; states],
            centre: vec![0.0; states.max(channels)],
            columns: vec![0.0; weights.len() * both],
            joint: Factors::new(both),
            innovations: vec![0.0; channels],
            weights,
        })
    }

    fn draw(&mut self, covariance: &Factors) {
        let n = self.point.len();
        for (pair, (column, variance)) in self.offsets[n..]
            .chunks_exact_mut(2 * n)
            .zip(covariance.columns())
        {
            let length = self.reach * variance.sqrt();
            (0..n).for_each(|i| (pair[i], pair[n + i]) = (length * column[i], -length * column[i]));
        }
    }

    fn visit(&mut self, number: usize, mean: &[f64]) {
        let offset = &self.offsets[number * mean.len()..];
        self.point
            .iter_mut()
            .zip(mean)
            .zip(offset)
            .for_each(|((point, mean), offset)| *point = mean + offset);
    }

    /// Takes one quantity's offsets from the centre's image, which stand `stride` apart, to its deviations. Returns the
    /// offset of its mean.
    fn deviations(
        weights: &[f64],
        is_about_centre: bool,
        offsets: &mut [f64],
        stride: usize,
    ) -> f64 {
        let mean = weights[1] * offsets.iter().step_by(stride).skip(1).sum::<f64>();
        offsets[0] = -mean;
        if !is_about_centre {
            offsets
                .iter_mut()
                .step_by(stride)
                .skip(1)
                .for_each(|offset| *offset -= mean);
        }
        mean
    }

    /// Moves an estimate on by the step that has just been linearised at it. If a point leaves the domain, it changes
    /// nothing, and returns false.
    pub fn predict(
        &mut self,
        estimate: &mut Estimate,
        motion: &mut Motion,
        angles: &[usize],
        inputs: &[f64],
        time: f64,
    ) -> bool {
        let (n, points) = (estimate.state.len(), 2 * estimate.state.len() + 1);
        self.draw(&estimate.covariance);
        self.centre[..n].copy_from_slice(&motion.next);
        for number in 1..points {
            self.visit(number, &estimate.state);
            if !motion.advance(&self.point, inputs, time) {
                motion.next.copy_from_slice(&self.centre[..n]);
                return false;
            }
            let (column, offset) = (
                &mut self.columns[number * n..][..n],
                &self.offsets[number * n..],
            );
            (0..n).for_each(|i| column[i] = motion.next[i] - self.centre[i]);
            // The formulas may have wrapped an angle themselves.
            angles
                .iter()
                .for_each(|&i| column[i] = offset[i] + wrap(column[i] - offset[i]));
        }
        for (i, state) in estimate.state.iter_mut().enumerate() {
            *state = self.centre[i]
                + Self::deviations(
                    &self.weights,
                    self.is_about_centre,
                    &mut self.columns[i..points * n],
                    n,
                );
        }
        self.columns[points * n..][..n * n].copy_from_slice(&motion.noise_root);
        estimate
            .covariance
            .set(&mut self.columns, &self.weights[..points + n]);
        true
    }

    /// Writes the line of each channel, whose coefficients are its deviations at the points. Returns false if one that
    /// has a sample has no value at some point.
    pub fn observe(
        &mut self,
        estimate: &Estimate,
        sensor: &mut Sensor,
        row: Row<'_>,
        lines: &mut [f64],
    ) -> bool {
        let (points, m) = (2 * estimate.state.len() + 1, row.samples.len());
        self.draw(&estimate.covariance);
        sensor
            .tape
            .evaluate(&estimate.state, row.inputs, &mut self.centre[..m]);
        for number in 1..points {
            self.visit(number, &estimate.state);
            sensor
                .tape
                .evaluate(&self.point, row.inputs, &mut sensor.fitted);
            (0..m).for_each(|c| {
                lines[c * (points + 1) + number] =
                    row.weights[c] * sensor.difference(c, sensor.fitted[c], self.centre[c])
            });
        }
        lines
            .chunks_exact_mut(points + 1)
            .zip(row.samples)
            .enumerate()
            .all(|(c, (line, &sample))| {
                let fitted = self.centre[c]
                    + Self::deviations(&self.weights, self.is_about_centre, &mut line[..points], 1)
                        / row.weights[c];
                line[points] = if sample.is_finite() {
                    row.weights[c] * sensor.difference(c, sample, fitted)
                } else {
                    f64::NAN
                };
                fitted.is_finite() || !sample.is_finite()
            })
    }

    /// Takes in those lines, once they have been whitened, by factorising the covariance of the channels and the states
    /// together. It writes each channel's innovation and the variance of that.
    pub fn update(&mut self, estimate: &mut Estimate, lines: &[f64], reports: &mut [[f64; 2]]) {
        let (n, m) = (estimate.state.len(), self.innovations.len());
        let (points, both) = (2 * n + 1, m + n);
        self.columns.fill(0.0);
        for (column, offset) in self
            .columns
            .chunks_exact_mut(both)
            .zip(self.offsets.chunks_exact(n))
        {
            column[m..].copy_from_slice(offset);
        }
        for (c, line) in lines.chunks_exact(points + 1).take(m).enumerate() {
            self.columns[(points + c) * both + c] = 1.0;
            self.innovations[c] = line[points];
            if !line[points].is_nan() {
                (0..points).for_each(|number| self.columns[number * both + c] = line[number]);
            }
        }
        self.joint
            .set(&mut self.columns, &self.weights[..points + m]);
        for (j, (column, variance)) in self.joint.columns().enumerate() {
            match self.innovations.get(j).copied() {
                Some(innovation) if innovation.is_nan() => reports[j] = [f64::NAN; 2],
                Some(innovation) => {
                    add_scaled(
                        &mut self.innovations[j + 1..],
                        -innovation,
                        &column[j + 1..m],
                    );
                    add_scaled(&mut estimate.state, innovation, &column[m..]);
                    reports[j] = [innovation, variance];
                }
                None => {
                    estimate.covariance.lower[(j - m) * n..][..n].copy_from_slice(&column[m..]);
                    estimate.covariance.diagonal[j - m] = variance;
                }
            }
        }
    }
}
