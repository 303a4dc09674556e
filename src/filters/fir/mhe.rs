//! Moving-horizon estimation: finite memory for nonlinear models.

use serde::{Deserialize, Serialize};

use super::Mvf;
use super::design::check_window;
use crate::filters::nonlinear::{self, MovingHorizon};
use crate::stage::{Basis, Kind, Needs, Wrapper, setters};
use crate::{Design, Model, Result};

/// `mhe`: the most likely state given a window alone, with no prior. It needs `Q` and `R`, and on a linear model it is
/// [`Mvf`].
///
/// A state that the window does not determine is NaN, and the others are given. A row whose search fails is NaN, and an
/// [`Event`](crate::Event) named `domain` or `unconverged`. One horizon after a fault, its rows are those of a run without
/// the fault, wherever the window has one best path.
///
/// ```
/// use recede::{Mhe, Model, Stage};
///
/// let side = Model::from_toml("x0 = 1\nQ = 0\nR = 1\ndynamics.side = 'side'\nmeasurements.area = 'side^2'")?;
/// let rows = Mhe::new(2).design(&side)?.stage().run(&[900.0_f32, 8.0, 10.0, 40.0])?;
/// assert_eq!(rows[2..], [3.0, 5.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mhe {
    horizon: usize,
    #[serde(default)]
    lag: isize,
}

impl Mhe {
    /// A filter over the last `horizon` rows.
    pub fn new(horizon: usize) -> Self {
        Self { horizon, lag: 0 }
    }

    setters! {
        /// How many later samples a row uses. Above 0 it smooths, and below 0 it predicts.
        lag: isize,
    }

    /// Checks the model, and prepares it for running.
    pub fn design(&self, model: &Model) -> Result<Design> {
        self.build(Basis::of::<Self>(model))
    }
}

impl Kind for Mhe {
    const NAME: &'static str = "mhe";
    const EXAMPLE: &'static str = "mhe:horizon=20,lag=5";
    const NEEDS: Needs = Needs::Noise;
    const WRAPPERS: &'static [Wrapper] = Wrapper::NONLINEAR;
    const NONLINEAR: &'static str = Self::NAME;

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        let (model, &Self { horizon, lag }) = (basis.model()?, self);
        if model.is_linear() {
            return Mvf::new(horizon).lag(lag).design(model).map(Design::new);
        }
        check_window("horizon", horizon, lag)?;
        let bytes = MovingHorizon::footprint(model, MovingHorizon::span(horizon, lag));
        nonlinear::design(model, Self::NAME, basis.screening, bytes, || {
            MovingHorizon::new(model, Self::NAME, horizon, lag, basis.screening)
        })
    }

    fn given_lag(&self) -> Option<isize> {
        Some(self.lag)
    }
}
