//! The fixed-interval smoother of Rauch, Tung and Striebel.
//!
//! Where its backward pass would lose digits, and before the filter knows the state, it is computed in the equivalent
//! two-filter form, which inverts no covariance.

use serde::{Deserialize, Serialize};

use super::KalmanDesign;
use crate::filters::nonlinear::{self, Smoother};
use crate::stage::{Basis, Design, Kind, Needs, Wrapper};
use crate::{Model, Result};

/// `rts`: the best linear estimate from the whole record. It needs `Q` and `R`.
///
/// It holds every sample, and writes its rows when it is flushed.
///
/// ```
/// use recede::{Model, Rts, Stage};
///
/// let constant = Model::polynomial(0).process_noise(0.0).measurement_noise(1.0).build()?;
/// let means = Rts::new().design(&constant)?.stage().run(&[2.0_f32, 4.0, 9.0])?;
/// assert_eq!(means, [5.0; 3]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Rts {}

impl Rts {
    /// The smoother, which has no settings.
    pub fn new() -> Self {
        Self {}
    }

    /// Checks a linear model, and prepares it for running.
    pub fn design(&self, model: &Model) -> Result<KalmanDesign> {
        KalmanDesign::new(model, None)
    }

    /// The same for a model that may be nonlinear, which also needs `P0`. Its rows are then the most likely path.
    pub fn design_nonlinear(&self, model: &Model) -> Result<Design> {
        self.build(Basis::of::<Self>(model))
    }
}

impl Kind for Rts {
    const NAME: &'static str = "rts";
    const EXAMPLE: &'static str = "rts";
    const SMOOTHS_ALL: bool = true;
    const NONLINEAR: &'static str = Self::NAME;
    const NEEDS: Needs = Needs::Noise;
    const WRAPPERS: &'static [Wrapper] = &[
        Wrapper::Colour,
        Wrapper::Gate,
        Wrapper::Readings,
        Wrapper::Varying,
    ];

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        match basis.model()? {
            model if model.is_linear() => self.design(model).map(Design::new),
            model => nonlinear::design(model, Self::NAME, basis.screening, 0, || {
                Smoother::new(model, basis.screening)
            }),
        }
    }
}
