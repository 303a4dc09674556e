//! The Kalman filter in square-root form, a row at a time. Every stage that filters steps this one.
//!
//! With no prior it starts exactly diffuse, as a segment from an unknown first state.

use super::{DiffuseStart, Dynamics, Estimate, Segment, Solver};
use crate::Model;
use crate::math::linalg::root;

#[derive(Clone, Debug)]
pub(crate) struct SquareRootFilter {
    /// The model and the values of the row that it is at.
    pub dynamics: Dynamics,
    /// What the samples so far say of that row's state.
    pub segment: Segment,
    pub row: u64,
    start: DiffuseStart,
    prior: Segment,
    solver: Solver,
}

impl SquareRootFilter {
    /// It starts from the model's `x0` and `P0`, if that has a `P0`.
    pub fn new(model: &Model, dynamics: Dynamics) -> Self {
        let mut filter = Self::diffuse(dynamics);
        if let Some(root) = model.initial_covariance().and_then(root) {
            filter.prior.set_state(
                model.initial_state().as_slice(),
                root.transpose().as_slice(),
            );
        }
        filter.reset();
        filter
    }

    /// It starts with no prior.
    pub fn diffuse(mut dynamics: Dynamics) -> Self {
        dynamics.look_at(0);
        let empty = dynamics.empty();
        Self {
            dynamics,
            segment: empty.clone(),
            row: 0,
            start: DiffuseStart::new(&empty),
            solver: Solver::new(&empty),
            prior: empty,
        }
    }

    /// Goes back to row 0 and the prior.
    pub fn reset(&mut self) {
        self.segment.copy_from(&self.prior);
        self.start.reset();
        self.row = 0;
        self.dynamics.look_at(0);
    }

    /// Goes to a row, and knows nothing of its state.
    pub fn restart_at(&mut self, row: u64) {
        self.restart();
        self.row = row;
        self.dynamics.look_at(row);
    }

    /// Knows nothing of the state any more.
    pub fn restart(&mut self) {
        self.segment.clear();
        self.start.reset();
    }

    /// Moves to the next row, which is `step` away unless that is the usual time.
    pub fn predict(&mut self, step: Option<f64>) {
        self.predict_driven(step, &[]);
    }

    /// The same, with `drive` added to the state.
    pub fn predict_driven(&mut self, step: Option<f64>, drive: &[f64]) {
        self.dynamics.vary(self.row, step);
        self.dynamics.predict(&mut self.segment);
        self.segment
            .mean()
            .zip(drive)
            .for_each(|(mean, drive)| *mean += drive);
        self.start.end_if_determined(&mut self.segment);
        self.row += 1;
        self.dynamics.look_at(self.row);
    }

    /// Takes in the row's measurements. Any control inputs follow them, for the next prediction.
    pub fn update(&mut self, values: impl Iterator<Item = f64>) {
        self.dynamics.load_values(values);
        self.dynamics.update(&mut self.segment);
    }

    /// The same one channel after another, writing each one's innovation and its standard deviation.
    /// They are NaN for a missing channel, and for one that the samples before it do not determine.
    pub fn update_sequentially(
        &mut self,
        values: &[f64],
        errors: &mut [f64],
        deviations: &mut [f64],
    ) {
        let n = self.segment.states();
        self.dynamics.sensor_mut().whiten(values);
        let sensor = self.dynamics.sensor();
        let mut rows = sensor.whitened().chunks_exact(n + 1).enumerate();
        for ((value, error), deviation) in values.iter().zip(errors).zip(deviations) {
            (*error, *deviation) = (f64::NAN, f64::NAN);
            let Some((i, row)) = value.is_finite().then(|| rows.next()).flatten() else {
                continue;
            };
            let innovation = if self.segment.is_initialised() {
                let predicted: f64 = self.segment.mean().zip(row).map(|(x, h)| *x * h).sum();
                Some((-row[n] - predicted, self.segment.update_scalar(row).1))
            } else {
                let innovation = diffuse_innovation(&self.segment, row);
                self.segment.update(row);
                innovation
            };
            if let Some((whitened, sd)) = innovation {
                let unit = sensor.factor()[(i, i)];
                (*error, *deviation) = (whitened * unit, sd * unit);
            }
        }
    }

    /// What is known of the row's state, if the samples determine it, and the model of the row.
    pub fn estimate(&mut self) -> (Option<&Estimate>, &Dynamics) {
        (self.solver.solve(&self.segment), &self.dynamics)
    }

    /// The last [`estimate`](Self::estimate) that was determined.
    pub fn last_estimate(&self) -> &Estimate {
        self.solver.estimate()
    }

    /// Goes on with another noise.
    pub fn retune(&mut self, dynamics: &Dynamics) {
        let old = std::mem::replace(&mut self.dynamics, dynamics.clone());
        self.dynamics.load_values(old.frame().iter().copied());
        self.dynamics.look_at(self.row);
    }
}

/// The innovation and the deviation of a whitened measurement `[h | z]`, if the samples so far
/// determine it. They may, before they determine the whole state.
fn diffuse_innovation(segment: &Segment, row: &[f64]) -> Option<(f64, f64)> {
    let n = segment.states();
    let mut projector = Segment::new(n, 0);
    for (j, &h) in row[..n].iter().enumerate() {
        projector.set_sensitivity(j, j, 0.0);
        projector.set_sensitivity(0, j, h);
    }
    let (mut seen, mut solver) = (segment.clone(), Solver::new(segment));
    seen.predict(&projector);
    let estimate = solver.solve(&seen)?;
    Some((
        -row[n] - estimate.state[0],
        estimate.deviations().next()?.hypot(1.0),
    ))
}
