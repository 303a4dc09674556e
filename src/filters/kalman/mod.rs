//! The Kalman filter, predictor and smoothers.

mod backward;
mod blind;
mod covariances;
mod design;
mod ekf;
mod factored;
mod fast;
mod filter;
mod filtered;
mod fixed_lag;
mod forward;
mod rts;
mod short_lag;
mod stage;
mod steady_smoother;

use serde::{Deserialize, Serialize};

pub use design::KalmanDesign;
pub(crate) use factored::{Rows, UdFilter, WhitenedModel};
pub(crate) use fast::{Piece, Wants};
pub(crate) use forward::ForwardFilter;

pub use ekf::{Ekf, Ukf};
pub use filter::{Filter, Innovation, Snapshot};
pub use rts::Rts;
pub use stage::KalmanStage;

use crate::stage::{Basis, Design, Kind, Needs, Wrapper};
use crate::{Model, Result};

/// `kalman`: the best linear estimate from every sample so far. It needs `Q` and `R`.
///
/// It keeps a triangular root of its covariance, which therefore cannot lose definiteness. If
/// the model has no `P0` it starts exactly, with no prior, and its rows are NaN until the samples
/// determine the state. Neither its cost for a row nor its memory grows with the stream.
///
/// ```
/// use recede::{Kalman, Model, Stage};
///
/// let constant = Model::polynomial(0).process_noise(0.0).measurement_noise(1.0).build()?;
/// let means = Kalman::new().design(&constant)?.stage().run(&[2.0_f32, 4.0, 9.0])?;
/// assert_eq!(means, [2.0, 3.0, 5.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Kalman {
    #[serde(default)]
    lag: isize,
}

impl Kalman {
    /// The filter.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many later samples a row uses. Above 0 it smooths, and below 0 it predicts.
    #[must_use]
    pub fn lag(self, lag: isize) -> Self {
        Self { lag }
    }

    /// Checks the model, and prepares it for running.
    pub fn design(&self, model: &Model) -> Result<KalmanDesign> {
        KalmanDesign::new(model, Some(self.lag))
    }
}

impl Kind for Kalman {
    const NAME: &'static str = "kalman";
    const EXAMPLE: &'static str = "kalman:lag=10";
    const NEEDS: Needs = Needs::Noise;
    const WRAPPERS: &'static [Wrapper] = Wrapper::RECURSIVE;

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        self.design(basis.model()?).map(Design::new)
    }

    fn given_lag(&self) -> Option<isize> {
        Some(self.lag)
    }
}
