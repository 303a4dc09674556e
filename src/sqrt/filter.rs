//! A Kalman filter that takes one row at a time, for stages that look at each before the next.

use super::{DiffuseStart, Dynamics, Estimate, Segment, Solver};
use crate::KalmanDesign;

#[derive(Clone, Debug)]
pub(crate) struct SquareRootFilter {
    dynamics: Dynamics,
    filter: Segment,
    prior: Segment,
    start: DiffuseStart,
    solver: Solver,
    /// How many rows it has come to.
    rows: u64,
}

impl SquareRootFilter {
    pub fn new(design: &KalmanDesign) -> Self {
        let prior = design.prior();
        Self {
            dynamics: design.dynamics().clone(),
            filter: prior.clone(),
            prior: prior.clone(),
            start: DiffuseStart::new(prior),
            solver: Solver::new(prior),
            rows: 0,
        }
    }

    pub fn reset(&mut self) {
        self.filter.copy_from(&self.prior);
        self.start.reset();
        self.rows = 0;
    }

    /// The number of the next row.
    pub fn next(&self) -> u64 {
        self.rows
    }

    /// Predicts the next row, which is `step` away unless that is the usual time.
    pub fn arrive(&mut self, step: Option<f64>) {
        if let Some(last) = self.rows.checked_sub(1) {
            self.dynamics.vary(last, step);
            self.dynamics.predict(&mut self.filter);
            self.start.end_if_determined(&mut self.filter);
        }
        self.dynamics.vary(self.rows, None);
        self.rows += 1;
    }

    /// Takes in the row's measurements, and then its control inputs.
    pub fn update(&mut self, values: impl Iterator<Item = f64>) {
        self.dynamics.load_values(values);
        self.dynamics.update(&mut self.filter);
    }

    /// What is known of the row's state, and the model of the row.
    pub fn estimate(&mut self) -> (Option<&Estimate>, &Dynamics) {
        (self.solver.solve(&self.filter), &self.dynamics)
    }

    /// Knows nothing of the state any more.
    pub fn restart(&mut self) {
        self.filter.clear();
        self.start.reset();
    }

    /// Believes this state, whose covariance is `covariance_root covariance_root'`. `covariance_root` is given row by row.
    pub fn set_state(&mut self, state: &[f64], covariance_root: &[f64]) {
        self.filter.set_state(state, covariance_root);
    }

    /// Goes on with the noise of another design.
    pub fn retune(&mut self, design: &KalmanDesign) {
        let frame: Vec<f64> = self.dynamics.frame().into();
        self.dynamics = design.dynamics().clone();
        self.dynamics.load_values(frame.into_iter());
    }
}
