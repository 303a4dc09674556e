//! The unbiased FIR estimator, after Shmaliy: the least-squares fit of the noise-free model to
//! the window. For a polynomial model it is a Savitzky-Golay filter.

use serde::{Deserialize, Serialize};

use super::FirDesign;
use super::design::Window;
use crate::stage::{Basis, Design, Kind, Length, Needs};
use crate::{Model, Result};

/// `ufir`: an unbiased estimate from a window that needs neither `Q` nor `R`.
///
/// All channels weigh the same. If the model has `Q` and `R`, they give the error of this
/// estimate and do not change it.
///
/// ```
/// use recede::{Model, Ufir, nalgebra::dmatrix};
///
/// let design = Ufir::new(5).lag(2).design(&Model::polynomial(2).build()?)?;
/// let savitzky_golay = dmatrix![-3.0, 12.0, 17.0, 12.0, -3.0] / 35.0;
/// assert!((design.gains().rows(0, 1) - savitzky_golay).amax() < 1e-14);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ufir {
    horizon: usize,
    #[serde(default)]
    lag: isize,
}

impl Ufir {
    /// A filter over the last `horizon` samples.
    pub fn new(horizon: usize) -> Self {
        Self { horizon, lag: 0 }
    }

    /// How many later samples a row uses. Above 0 it smooths, and below 0 it predicts.
    #[must_use]
    pub fn lag(self, lag: isize) -> Self {
        Self { lag, ..self }
    }

    /// Computes the gains, in time linear in the horizon.
    pub fn design(&self, model: &Model) -> Result<FirDesign> {
        let window = Window {
            kind: Self::NAME,
            key: "horizon",
            horizon: self.horizon,
            lag: self.lag,
            weighted: false,
        };
        window.design(model)
    }
}

impl Kind for Ufir {
    const NAME: &'static str = "ufir";
    const EXAMPLE: &'static str = "ufir:horizon=21,lag=10";
    const NEEDS: Needs = Needs::Model;
    const LENGTHS: &'static [Length] = &[Length::Horizon];

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        self.design(basis.model()?).map(Design::new)
    }

    fn given_lag(&self) -> Option<isize> {
        Some(self.lag)
    }
}
