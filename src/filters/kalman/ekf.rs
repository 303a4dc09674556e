//! The extended and the unscented Kalman filter, for nonlinear models. On a linear one, both are the Kalman filter.

use serde::{Deserialize, Serialize};

use super::Kalman;
use crate::filters::nonlinear::{self, Filtering};
use crate::model::Nonlinear;
use crate::stage::{Basis, Kind, Needs, Screening, Wrapper, setters};
use crate::{Design, Model, Result};

/// `ekf`: the extended Kalman filter, which linearises the equations at each prediction. It needs `Q`, `R` and `P0`.
///
/// It keeps its covariance in factors, which therefore cannot lose definiteness. A row at which a formula has no value is
/// NaN, and an [`Event`](crate::Event) named `domain`.
///
/// ```
/// use recede::{Ekf, Model, Stage};
///
/// let side = Model::from_toml("x0 = 3\nP0 = 1\nQ = 0\nR = 36\ndynamics.side = 'side'\nmeasurements.area = 'side^2'")?;
/// assert_eq!(Ekf::new().design(&side)?.stage().run(&[21.0_f32])?, [4.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Ekf {}

impl Ekf {
    /// The filter, which has no settings.
    pub fn new() -> Self {
        Self {}
    }

    /// Checks the model, and prepares it for running.
    pub fn design(&self, model: &Model) -> Result<Design> {
        self.build(Basis::of::<Self>(model))
    }
}

impl Kind for Ekf {
    const NAME: &'static str = "ekf";
    const EXAMPLE: &'static str = "ekf";
    const NEEDS: Needs = Needs::Noise;
    const WRAPPERS: &'static [Wrapper] = Wrapper::NONLINEAR;
    const NONLINEAR: &'static str = Self::NAME;

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        match (basis.model()?, &basis.model()?.nonlinear) {
            (model, Some(Nonlinear::Attitude(keys))) => {
                nonlinear::attitude::design(model, keys, basis.screening)
            }
            (model, _) => design(model, Self::NAME, None, basis.screening),
        }
    }
}

/// `ukf`: the unscented Kalman filter, which passes `2n + 1` points through the equations. It needs what [`Ekf`] does.
///
/// The points lie on the columns of the lower Cholesky factor, and are drawn again before each update.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Ukf {
    alpha: f64,
    beta: f64,
    kappa: f64,
}

impl Default for Ukf {
    fn default() -> Self {
        Self::new()
    }
}

impl Ukf {
    /// The filter with `alpha` 1, `beta` 2 and `kappa` 0.
    pub fn new() -> Self {
        Self {
            alpha: 1.0,
            beta: 2.0,
            kappa: 0.0,
        }
    }

    setters! {
        /// The points are `alpha sqrt(n + kappa)` standard deviations out.
        alpha: f64,
        /// The extra weight of the centre in a covariance. 2 is right for a Gaussian.
        beta: f64,
        /// See [`alpha`](Self::alpha).
        kappa: f64,
    }

    /// Checks the model, and prepares it for running.
    pub fn design(&self, model: &Model) -> Result<Design> {
        self.build(Basis::of::<Self>(model))
    }

    pub(super) fn spread(&self) -> Option<[f64; 3]> {
        Some([self.alpha, self.beta, self.kappa])
    }
}

impl Kind for Ukf {
    const NAME: &'static str = "ukf";
    const EXAMPLE: &'static str = "ukf:alpha=1,beta=2,kappa=0";
    const NEEDS: Needs = Needs::Noise;
    const WRAPPERS: &'static [Wrapper] = Wrapper::NONLINEAR;
    const NONLINEAR: &'static str = Self::NAME;

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        design(basis.model()?, Self::NAME, self.spread(), basis.screening)
    }
}

fn design(
    model: &Model,
    user: &str,
    spread: Option<[f64; 3]>,
    screening: Screening,
) -> Result<Design> {
    match model.is_linear() {
        true => model
            .noise(user)
            .and_then(|_| Kalman::new().design(model))
            .map(Design::new),
        false => nonlinear::design(model, user, screening, 0, || {
            Filtering::new(model, user, spread, screening)
        }),
    }
}
