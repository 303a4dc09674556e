//! The gain of the RLS family, and the derivative that adapts its forgetting factor λ.
//!
//! With a bar for a prediction and `d` for the derivative by λ:
//!
//! ```text
//! P̄ = A P A' / λ          dP̄ = (A dP A' - P̄) / λ         ψ̄ = A ψ
//! P = (I - K C) P̄         dP = (I - K C) dP̄ (I - K C)'   ψ = (I - K C) ψ̄ + dP C' ε
//! ```
//!
//! Here `K = P C'`, and ψ is the derivative of the state, as in the paper's (26) to (34).

use nalgebra::{DMatrix, DVector};

use super::covariance::Sandwich;
use super::least_squares::LeastSquares;
use super::{Adaptation, Innovation};
use crate::Model;
use crate::math::linalg::{flush_tiny, multiply_transposed};

#[derive(Clone, Debug)]
pub(super) struct Forgetting {
    pub value: f64,
    pub adaptation: Option<Adaptation>,
    pub fit: LeastSquares,
    /// `dP`.
    slope: Sandwich,
    /// ψ.
    sensitivity: DVector<f64>,
    gain: DMatrix<f64>,
    predicted: DMatrix<f64>,
    work: DVector<f64>,
    seen: DVector<f64>,
}

impl Forgetting {
    /// Starts one step before the first row, from a prior that weighs `delta`.
    pub fn new(value: f64, adaptation: Option<Adaptation>, delta: f64, model: &Model) -> Self {
        let (states, channels) = (model.states(), model.channels());
        let mut first = Self {
            value,
            adaptation,
            fit: LeastSquares::new(states, delta),
            slope: Sandwich::new(DMatrix::zeros(states, states)),
            sensitivity: DVector::zeros(states),
            gain: DMatrix::zeros(states, channels),
            predicted: DMatrix::zeros(states, states),
            work: DVector::zeros(states),
            seen: DVector::zeros(channels),
        };
        first.predict(model.transition());
        first.fit.expect(model.observation());
        first
    }

    pub fn restart(&mut self, first: &Self) {
        self.value = first.value;
        self.fit.restart(&first.fit);
        self.slope.inner.copy_from(&first.slope.inner);
        self.sensitivity.fill(0.0);
    }

    /// Corrects the state, and writes the gain that did so if there is a place for it.
    pub fn update(
        &mut self,
        state: &mut DVector<f64>,
        innovation: &Innovation,
        gain: Option<&mut DMatrix<f64>>,
    ) {
        let Innovation { channels, error } = innovation;
        self.work.fill(0.0);
        if self.fit.observe(channels, error, &mut self.work) {
            // A capped variance does not depend on λ.
            self.slope.inner.fill(0.0);
            self.sensitivity.fill(0.0);
        }
        *state += &self.work;
        if let Some(gain) = gain {
            self.fit.gain(channels, gain);
        }
        let Some(adaptation) = &self.adaptation else {
            return;
        };
        self.value = adaptation.adapt(self.value, &self.sensitivity, innovation);
        self.fit.gain(channels, &mut self.gain);
        self.slope.update(&self.gain, channels);
        self.seen.gemv_tr(1.0, channels, &self.sensitivity, 0.0);
        self.sensitivity.gemv(-1.0, &self.gain, &self.seen, 1.0);
        self.work.gemv(1.0, channels, error, 0.0);
        (self.sensitivity).gemv(1.0, &self.slope.inner, &self.work, 1.0);
    }

    pub fn predict(&mut self, transition: &DMatrix<f64>) {
        self.fit.forget(self.value);
        let root = self.fit.predict(transition);
        if self.adaptation.is_none() {
            return;
        }
        multiply_transposed(&mut self.predicted, root, root);
        self.slope.transform(transition);
        self.slope.inner -= &self.predicted;
        self.slope.inner /= self.value;
        self.work.gemv(1.0, transition, &self.sensitivity, 0.0);
        std::mem::swap(&mut self.sensitivity, &mut self.work);
        flush_tiny(self.sensitivity.as_mut_slice());
    }
}
