//! The stepped filter of equations.

use nalgebra::{DMatrix, DVector};

use super::{Innovation, RESERVED_CHANNELS, Snapshot};
use crate::filters::nonlinear::{Estimate, Recursion, Row, Whitener, equations_of};
use crate::filters::residual;
use crate::math::angle::wrap;
use crate::math::linalg::dot;
use crate::{Error, Model, Result};

#[derive(Clone, Debug)]
pub(super) struct NonlinearFilter {
    recursion: Recursion,
    usual_step: Result<f64>,
    /// The state with its angles wrapped, and whether the formulas have had values since the last prediction.
    written: Vec<f64>,
    angles: Vec<usize>,
    is_known: bool,
    weights: Vec<f64>,
    /// The noise and the lines of another sensor.
    noise: Whitener,
    lines: Vec<f64>,
    /// The innovation of the last update, if one has just been made, and its covariance.
    errors: Vec<f64>,
    spread: Vec<f64>,
}

impl NonlinearFilter {
    pub fn new(model: &Model, spread: Option<[f64; 3]>) -> Result<Self> {
        let (equations, room) = (
            equations_of(model, "a stepped filter")?,
            model.channels().max(RESERVED_CHANNELS),
        );
        let recursion = Recursion::new(model, equations, "a filter", spread)?;
        let mut filter = Self {
            usual_step: model.usual_step(),
            written: vec![0.0; model.states()],
            angles: equations.angle_states.clone(),
            is_known: true,
            weights: recursion.sensor.noise.weights.clone(),
            noise: Whitener::new(room),
            lines: vec![0.0; room * (model.states() + 1)],
            errors: Vec::with_capacity(room),
            spread: Vec::with_capacity(room * room),
            recursion,
        };
        filter.restart();
        Ok(filter)
    }

    pub fn predict(&mut self, controls: &[f64], time: Option<f64>) -> Result<()> {
        let is_known = self
            .recursion
            .predict(controls, time.map_or_else(|| self.usual_step.clone(), Ok)?);
        self.errors.clear();
        self.publish(is_known);
        Ok(())
    }

    pub fn update(&mut self, values: impl Iterator<Item = f64>, inputs: &[f64]) {
        let (recursion, m) = (&mut self.recursion, self.weights.len());
        self.errors.clear();
        self.errors.extend(values);
        let is_defined = recursion.observe(Row {
            step: 0.0,
            samples: &self.errors,
            weights: &self.weights,
            inputs,
        });
        (0..m).for_each(|channel| {
            self.errors[channel] = recursion.error(channel) / self.weights[channel]
        });
        self.spread.clear();
        self.spread.extend((0..m * m).map(|at| {
            (recursion.spread(at / m, at % m) + recursion.sensor.noise.correlation(at / m, at % m))
                / (self.weights[at / m] * self.weights[at % m])
        }));
        let is_finite = recursion.update();
        self.publish(self.is_known && is_defined && is_finite);
    }

    /// Returns false, and changes nothing, if the noise is not definite.
    pub fn update_with(
        &mut self,
        values: impl ExactSizeIterator<Item = f64>,
        observation: impl Fn(usize, usize) -> f64,
        noise: impl Fn(usize, usize) -> f64,
    ) -> bool {
        let (m, n) = (values.len(), self.written.len());
        if !self.noise.set(m, &noise) {
            return false;
        }
        self.lines.resize(m * (n + 1), 0.0);
        self.errors.clear();
        for (i, (line, value)) in self.lines.chunks_exact_mut(n + 1).zip(values).enumerate() {
            (0..n).for_each(|j| line[j] = observation(i, j));
            line[n] = residual(value, dot(&line[..n], &self.written));
            self.errors.push(line[n]);
        }
        let (covariance, line) = (&self.recursion.estimate.covariance, |i: usize| {
            &self.lines[i * (n + 1)..][..n]
        });
        self.spread.clear();
        self.spread.extend(
            (0..m * m)
                .map(|at| covariance.between(line(at / m), line(at % m)) + noise(at / m, at % m)),
        );
        self.lines
            .iter_mut()
            .enumerate()
            .for_each(|(at, entry)| *entry *= self.noise.weights[at / (n + 1)]);
        self.noise.whiten(&mut self.lines, n + 1);
        let is_finite = self.recursion.update_with(&self.lines);
        self.publish(self.is_known && is_finite);
        true
    }

    pub fn state(&self) -> Option<&[f64]> {
        self.is_known.then_some(&self.written)
    }

    pub fn covariance(&self) -> Option<DMatrix<f64>> {
        self.is_known
            .then(|| self.recursion.estimate.covariance.matrix())
    }

    pub fn innovation(&self) -> Option<Innovation> {
        let m = self.errors.len();
        (self.is_known && m > 0).then(|| {
            Innovation::new(
                DVector::from_column_slice(&self.errors),
                DMatrix::from_row_slice(m, m, &self.spread),
            )
        })
    }

    pub fn set_state(&mut self, state: &[f64], root: &DMatrix<f64>) {
        let mut estimate = Estimate {
            state: state.into(),
            ..Estimate::new(state.len())
        };
        estimate.covariance.add(root.as_slice(), |_| 1.0);
        self.recursion.estimate = estimate;
        self.publish(true);
    }

    pub fn restart(&mut self) {
        self.recursion.restart();
        self.errors.clear();
        self.publish(true);
    }

    pub fn snapshot(&self) -> Snapshot {
        let Estimate { state, covariance } = self.recursion.estimate.clone();
        Snapshot::new(
            0,
            self.is_known,
            [state, covariance.diagonal, covariance.lower],
        )
    }

    pub fn restore(&mut self, snapshot: &Snapshot) -> Result<()> {
        let mut estimate = Estimate::new(self.written.len());
        snapshot.copy_to([
            &mut estimate.state,
            &mut estimate.covariance.diagonal,
            &mut estimate.covariance.lower,
        ])?;
        if estimate
            .covariance
            .diagonal
            .iter()
            .any(|&variance| variance < 0.0)
        {
            return Err(Error::setting("the snapshot", "holds a negative variance"));
        }
        self.recursion.estimate = estimate;
        self.errors.clear();
        self.publish(snapshot.is_initialised);
        Ok(())
    }

    fn publish(&mut self, is_known: bool) {
        self.is_known = is_known;
        self.written.copy_from_slice(&self.recursion.estimate.state);
        self.angles
            .iter()
            .for_each(|&i| self.written[i] = wrap(self.written[i]));
    }
}
