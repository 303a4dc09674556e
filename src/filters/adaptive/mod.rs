//! Adaptive filters: recursions that need no noise covariances.
//!
//! The state-space ones follow Malik and Salman, "State-space least mean square". Each row
//! corrects the predicted state by a gain times the prediction error, and the kinds differ only
//! in where that gain comes from. The transversal ones are the special case whose state is a
//! vector of weights.

mod convergence;
mod covariance;
mod design;
mod forgetting;
mod lanes;
mod least_squares;
mod lms;
mod retune;
mod rls;
mod settling;
mod stage;
mod step_size;
mod transversal;
mod unsettled;

pub use design::AdaptiveDesign;
pub(crate) use lanes::LANES;
pub use lms::{Sslms, Sslmswam, Ssnlms};
pub use rls::{Ssrls, Ssrlswam};
pub use stage::AdaptiveStage;
pub use transversal::{Lms, Nlms, Rls, TransversalDesign, TransversalStage};

use nalgebra::{DMatrix, DVector};

/// What one row says about the state. A missing channel is a zero in both.
#[derive(Clone, Debug)]
struct Innovation {
    /// `C'`, with a column for each channel.
    channels: DMatrix<f64>,
    /// The measurement less its prediction.
    error: DVector<f64>,
}

impl Innovation {
    fn new(states: usize, channels: usize) -> Self {
        Self {
            channels: DMatrix::zeros(states, channels),
            error: DVector::zeros(channels),
        }
    }
}

/// How a step size or a forgetting factor follows the gradient of the squared error.
#[derive(Clone, Copy, Debug)]
struct Adaptation {
    /// The paper's α.
    rate: f64,
    least: f64,
    most: f64,
}

impl Adaptation {
    /// `sensitivity` is the derivative of the predicted state by the adapted value.
    fn adapt(&self, value: f64, sensitivity: &DVector<f64>, innovation: &Innovation) -> f64 {
        let channels = innovation.channels.column_iter().zip(&innovation.error);
        let descent: f64 = channels.map(|(h, error)| h.dot(sensitivity) * error).sum();
        match value + self.rate * descent {
            adapted if adapted.is_nan() => value,
            adapted => adapted.clamp(self.least, self.most),
        }
    }
}

/// Lists a state-space adaptive filter as a kind.
macro_rules! adaptive_kind {
    ($kind:ident, $name:literal, $example:literal, restarts: $restarts:literal) => {
        impl crate::stage::Kind for $kind {
            const NAME: &'static str = $name;
            const EXAMPLE: &'static str = $example;
            const NEEDS: crate::stage::Needs = crate::stage::Needs::Model;
            const RESTARTS: bool = $restarts;

            fn build(&self, basis: crate::stage::Basis<'_>) -> crate::Result<crate::Design> {
                self.design(basis.model()?).map(crate::Design::new)
            }

            fn needs_step(&self) -> bool {
                self.bandwidth.is_some()
            }
        }
    };
}

use adaptive_kind;
