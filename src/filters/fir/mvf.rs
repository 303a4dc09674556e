//! The minimum-variance FIR smoother of Kwon, Kwon and Han, "Minimum Variance FIR Smoother for
//! Model-based Signals". The paper's delay `h` is `lag + 1`.

use serde::{Deserialize, Serialize};

use super::FirDesign;
use super::design::Window;
use crate::stage::{Basis, Design, Kind, Length, Needs, Wrapper};
use crate::{Model, Result};

/// `mvf`: the best linear unbiased estimate from a window. It needs `Q` and `R`.
///
/// ```
/// use recede::{Model, Mvf};
///
/// let model = Model::polynomial(2).process_noise(1e-4).measurement_noise(0.01).build()?;
/// let filter = Mvf::new(80).design(&model)?;
/// let smoother = Mvf::new(80).lag(10).design(&model)?;
/// assert!(smoother.covariance().unwrap()[(0, 0)] < filter.covariance().unwrap()[(0, 0)]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mvf {
    horizon: usize,
    #[serde(default)]
    lag: isize,
}

impl Mvf {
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
            weighted: true,
        };
        window.design(model)
    }
}

impl Kind for Mvf {
    const NAME: &'static str = "mvf";
    const EXAMPLE: &'static str = "mvf:horizon=80,lag=10";
    const NEEDS: Needs = Needs::Noise;
    const LENGTHS: &'static [Length] = &[Length::Horizon];
    const WRAPPERS: &'static [Wrapper] = Wrapper::ALL;

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        self.design(basis.model()?).map(Design::new)
    }

    fn given_lag(&self) -> Option<isize> {
        Some(self.lag)
    }
}
