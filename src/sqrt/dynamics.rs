//! One row of a model, in the form that extends a segment: update, then predict the next row.

use nalgebra::DMatrix;

use super::{Segment, Sensor};
use crate::math::linalg::root;
use crate::model::RowModel;
use crate::stage::Frames;
use crate::{Error, Model, Result};

/// How an estimator weighs its samples.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Weights {
    Optimal,
    Equal,
    /// Equal, with the true noise followed beside the data.
    EqualWithError,
}

#[derive(Clone, Debug)]
pub(crate) struct Dynamics {
    row: RowModel,
    weights: Weights,
    /// `[A | B u | true process noise]` and the root of the assumed process noise.
    step: Segment,
    /// What `step` is for the usual model, once a row has departed from that.
    usual: Segment,
    /// `C`, and the measurement noise that the estimator assumes.
    sensor: Sensor,
    /// The measurements and control inputs of the row in hand.
    frame: Vec<f64>,
}

impl Dynamics {
    /// Assumes the noise of the `model`. `user` is named if it has none.
    pub fn optimal(model: &Model, user: &str) -> Result<Self> {
        let mut dynamics = Self::new(model, Weights::Optimal)?;
        let (process, measurement) = dynamics.usual_model().noise(user)?;
        dynamics.assume_measurement_noise(&measurement);
        let mut noise = dynamics.empty();
        noise.set_state(&[], factor_of(&process)?.transpose().as_slice());
        dynamics.step.covariance_root = noise.covariance_root;
        Ok(dynamics)
    }

    /// Assumes no process noise, and channels of equal weight.
    pub fn unweighted(model: &Model) -> Result<Self> {
        Self::new(model, Weights::Equal)
    }

    /// Like [`unweighted`](Self::unweighted), and follows the error that the model's noise causes.
    pub fn with_true_error(model: &Model, user: &str) -> Result<Self> {
        let (process, measurement) = model.discretize()?.noise(user)?;
        let mut dynamics = Self::new(model, Weights::EqualWithError)?;
        let (first, width) = (model.states() + 1, dynamics.step.width());
        place(
            &mut dynamics.step.transition,
            width,
            first,
            &factor_of(&process)?,
        );
        place(
            dynamics.sensor.rows_mut(),
            width,
            first,
            &factor_of(&measurement)?,
        );
        Ok(dynamics)
    }

    fn new(model: &Model, weights: Weights) -> Result<Self> {
        let (n, m, row) = (model.states(), model.channels(), RowModel::new(model)?);
        let mut step = Segment::new(
            n,
            if weights == Weights::EqualWithError {
                m.max(2 * n)
            } else {
                0
            },
        );
        let width = step.width();
        let mut sensor = Sensor::new(m, n, width);
        place(&mut step.transition, width, 0, &row.transition);
        place(sensor.rows_mut(), width, 0, &row.observation);
        Ok(Self {
            row,
            weights,
            usual: step.clone(),
            step,
            sensor,
            frame: vec![0.0; m + model.controls()],
        })
    }

    /// Takes up the model of a row. `step` is the time to the next, unless that is the usual one.
    pub fn vary(&mut self, row: u64, step: Option<f64>) {
        let was_usual = self.row.is_usual();
        self.row.load(row, step);
        match (was_usual, self.row.is_usual()) {
            (true, true) => return,
            (false, true) => return self.step.copy_from(&self.usual),
            (true, false) => self.usual.copy_from(&self.step),
            (false, false) => {}
        }
        let (first, width) = (self.step.states() + 1, self.step.width());
        place(&mut self.step.transition, width, 0, &self.row.transition);
        match self.weights {
            Weights::Optimal => self
                .step
                .covariance_root
                .copy_from_slice(self.row.process.factor().as_slice()),
            Weights::EqualWithError => place(
                &mut self.step.transition,
                width,
                first,
                self.row.process.factor(),
            ),
            Weights::Equal => {}
        }
        if self.row.has_schedule() {
            place(self.sensor.rows_mut(), width, 0, &self.row.observation);
            match self.weights {
                Weights::Optimal => self
                    .sensor
                    .noise_mut()
                    .copy_from(&self.row.measurement.effect),
                Weights::EqualWithError => place(
                    self.sensor.rows_mut(),
                    width,
                    first,
                    self.row.measurement.factor(),
                ),
                Weights::Equal => {}
            }
        }
    }

    /// The discrete model of a row with the usual step.
    pub fn usual_model(&self) -> &Model {
        self.row.usual()
    }

    /// Takes up what a row measures, which does not depend on its step.
    pub fn look_at(&mut self, row: u64) {
        if self.row.has_schedule() {
            self.vary(row, None);
        }
    }

    /// The transposed Cholesky factor of the process noise of the row in hand, row by row.
    pub fn process_root(&self) -> &[f64] {
        self.step.covariance_root()
    }

    /// The `C` of the row in hand.
    pub fn observation(&self) -> &DMatrix<f64> {
        &self.row.observation
    }

    /// The `C` and the assumed `R` of the row in hand.
    pub fn sensor(&self) -> &Sensor {
        &self.sensor
    }

    pub fn sensor_mut(&mut self) -> &mut Sensor {
        &mut self.sensor
    }

    /// The measurements and the control inputs of the row in hand.
    pub fn frame(&self) -> &[f64] {
        &self.frame
    }

    /// Assumes this `D R D'` from now on.
    pub fn assume_measurement_noise(&mut self, covariance: &DMatrix<f64>) {
        self.sensor.noise_mut().copy_from(covariance);
    }

    /// Assumes the process noise with this lower Cholesky factor from now on.
    pub fn assume_process_noise(&mut self, factor: &DMatrix<f64>) {
        self.step.covariance_root.copy_from_slice(factor.as_slice());
    }

    /// The segment of no samples.
    pub fn empty(&self) -> Segment {
        Segment::new(self.step.states(), self.step.sources())
    }

    /// Takes a row in hand, to be measured and left. The next row must have come.
    pub fn load(&mut self, frames: &dyn Frames, row: u64) {
        frames.read(row, &mut self.frame);
        self.vary(row, frames.step_to(row + 1));
    }

    /// Takes a row in hand, only to be measured.
    pub fn load_last(&mut self, frames: &dyn Frames, row: u64) {
        frames.read(row, &mut self.frame);
        self.look_at(row);
    }

    /// Takes in hand these measurements and control inputs.
    pub fn load_values(&mut self, values: impl Iterator<Item = f64>) {
        (self.frame.iter_mut().zip(values)).for_each(|(slot, value)| *slot = value);
    }

    /// Takes in hand these control inputs.
    pub fn load_controls(&mut self, controls: &[f64]) {
        self.frame[self.sensor.channels()..].copy_from_slice(controls);
    }

    /// Takes in hand a row of zeros with nothing missing, which is all that a design needs.
    pub fn load_complete(&mut self) {
        self.frame.fill(0.0);
    }

    /// Gives the segment the measurements of the row in hand, less those that are missing.
    pub fn update(&mut self, segment: &mut Segment) {
        segment.update(self.measurements());
    }

    /// Moves the end of the segment from the row in hand to the next.
    pub fn predict(&mut self, segment: &mut Segment) {
        let (n, width) = (self.step.states(), self.step.width());
        let inputs = &self.frame[self.sensor.channels()..];
        if !inputs.is_empty() {
            let lines = self.step.transition.chunks_exact_mut(width);
            for (line, gains) in lines.zip(self.row.control.row_iter()) {
                line[n] = gains.iter().zip(inputs).map(|(b, u)| b * u).sum();
            }
        }
        segment.append(&self.step);
    }

    /// The measurements of the row in hand as independent ones of unit variance.
    pub fn measurements(&mut self) -> &[f64] {
        self.sensor.whiten(&self.frame[..self.sensor.channels()])
    }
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
