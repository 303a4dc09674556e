//! The gain of the LMS family: a step size times a direction that the model fixes.

use nalgebra::{DMatrix, DVector};

use super::{Adaptation, Innovation};
use crate::math::linalg::{cholesky, flush_tiny, multiply};

#[derive(Clone, Debug)]
pub(super) struct StepSize {
    pub value: f64,
    pub adaptation: Option<Adaptation>,
    /// The paper's G.
    pub shape: DMatrix<f64>,
    /// The paper's γ, if the step is normalised.
    pub regulariser: Option<f64>,
    /// `G C'`, and for a normalised step that times `(γ I + C C')⁻¹`.
    direction: DMatrix<f64>,
    /// The `C'` that `direction` was made for.
    aimed_at: DMatrix<f64>,
    /// The paper's ψ: the derivative of the state by the step size.
    sensitivity: DVector<f64>,
    moved: DVector<f64>,
    gram: DMatrix<f64>,
    work: DVector<f64>,
}

impl StepSize {
    pub fn new(value: f64, shape: DMatrix<f64>, regulariser: Option<f64>, channels: usize) -> Self {
        let states = shape.nrows();
        Self {
            value,
            adaptation: None,
            shape,
            regulariser,
            direction: DMatrix::zeros(states, channels),
            aimed_at: DMatrix::zeros(states, channels),
            sensitivity: DVector::zeros(states),
            moved: DVector::zeros(states),
            gram: DMatrix::zeros(channels, channels),
            work: DVector::zeros(channels),
        }
    }

    pub fn restart(&mut self, first: &Self) {
        self.value = first.value;
        self.sensitivity.fill(0.0);
    }

    /// The gain for each unit of step size. `channels` is `C'`.
    pub fn direction(&mut self, channels: &DMatrix<f64>) -> &DMatrix<f64> {
        if channels.as_slice() != self.aimed_at.as_slice() {
            self.aimed_at.copy_from(channels);
            multiply(&mut self.direction, &self.shape, channels);
            if let Some(regulariser) = self.regulariser {
                self.normalise(regulariser);
            }
        }
        &self.direction
    }

    fn normalise(&mut self, regulariser: f64) {
        self.aimed_at.tr_mul_to(&self.aimed_at, &mut self.gram);
        for c in 0..self.gram.nrows() {
            // With γ = 0, a missing or repeated channel would leave nothing to divide by.
            let floor = (1e-14 * self.gram[(c, c)]).max(f64::MIN_POSITIVE);
            self.gram[(c, c)] += regulariser.max(floor);
        }
        cholesky(&mut self.gram);
        for mut row in self.direction.row_iter_mut() {
            self.work.tr_copy_from(&row);
            self.gram.solve_lower_triangular_mut(&mut self.work);
            self.gram.tr_solve_lower_triangular_mut(&mut self.work);
            row.tr_copy_from(&self.work);
        }
    }

    /// Corrects the state, and writes the gain that did so if there is a place for it.
    ///
    /// The gain uses the step size from before this row's update, which is the order of (35).
    pub fn update(
        &mut self,
        state: &mut DVector<f64>,
        innovation: &Innovation,
        gain: Option<&mut DMatrix<f64>>,
    ) {
        let step = self.value;
        let direction = self.direction(&innovation.channels);
        state.gemv(step, direction, &innovation.error, 1.0);
        if let Some(gain) = gain {
            gain.zip_apply(direction, |gain, direction| *gain = step * direction);
        }
        if let Some(adaptation) = &self.adaptation {
            self.value = adaptation.adapt(step, &self.sensitivity, innovation);
            self.work.copy_from(&innovation.error);
            (self.work).gemv_tr(-step, &innovation.channels, &self.sensitivity, 1.0);
            self.sensitivity.gemv(1.0, &self.direction, &self.work, 1.0);
        }
    }

    pub fn predict(&mut self, transition: &DMatrix<f64>) {
        if self.adaptation.is_some() {
            self.moved.gemv(1.0, transition, &self.sensitivity, 0.0);
            std::mem::swap(&mut self.sensitivity, &mut self.moved);
            flush_tiny(self.sensitivity.as_mut_slice());
        }
    }
}
