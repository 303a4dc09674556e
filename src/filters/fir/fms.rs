//! The finite-memory filter of Kim and Kwon, "An Alternative Handling Method of Window Initial
//! Condition for Finite Memory Structure Filter". The paper's estimate is that of `lag = -1`.
//!
//! Its gains equal those of `mvf` over both windows together, so the same routine designs them,
//! and the paper's powers of the inverse of `A` are not needed.

use nalgebra::DMatrixView;
use serde::{Deserialize, Serialize};

use super::design::Window;
use super::{FirDesign, FirStage};
use crate::stage::{Basis, Design, Kind, KindDesign, Length, Needs, Wrapper};
use crate::{Error, Model, Real, Result, Stage};

/// `fms`: a Kalman filter over a primary window, started from the estimate that an earlier,
/// auxiliary window gives. It needs `Q` and `R`.
///
/// ```
/// use recede::{Fms, Model};
///
/// let model = Model::polynomial(2).process_noise(1e-4).measurement_noise(0.01).build()?;
/// let design = Fms::new(60, 20).lag(-1).design(&model)?;
/// assert_eq!(design.auxiliary_gains().shape(), (3, 20));
/// assert_eq!(design.primary_gains().shape(), (3, 60));
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fms {
    primary: usize,
    auxiliary: usize,
    #[serde(default)]
    lag: isize,
}

impl Fms {
    /// A filter over the last `primary` samples and the `auxiliary` ones before them.
    pub fn new(primary: usize, auxiliary: usize) -> Self {
        Self {
            primary,
            auxiliary,
            lag: 0,
        }
    }

    /// How many later samples a row uses. Above 0 it smooths, and below 0 it predicts.
    #[must_use]
    pub fn lag(self, lag: isize) -> Self {
        Self { lag, ..self }
    }

    /// Computes the gains. The auxiliary window alone must determine the state.
    pub fn design(&self, model: &Model) -> Result<FmsDesign> {
        if self.primary == 0 {
            return Err(Error::setting("primary", "must be at least 1"));
        }
        let auxiliary = Window {
            kind: Self::NAME,
            key: "auxiliary",
            horizon: self.auxiliary,
            lag: -1,
            weighted: true,
        };
        let whole = Window {
            key: "primary + auxiliary",
            horizon: self.primary.saturating_add(self.auxiliary),
            lag: self.lag,
            ..auxiliary
        };
        Ok(FmsDesign {
            initial: auxiliary.design(model)?,
            whole: whole.design(model)?,
        })
    }
}

/// The design of an [`Fms`] filter.
#[derive(Clone, Debug)]
pub struct FmsDesign {
    whole: FirDesign,
    initial: FirDesign,
}

impl FmsDesign {
    /// A running estimator for one stream.
    pub fn stage<T: Real>(&self) -> FirStage<T> {
        self.whole.stage()
    }

    /// The design over both windows: the gains `[H_A H_P]` and the error covariance.
    pub fn whole(&self) -> &FirDesign {
        &self.whole
    }

    /// The estimator of the primary window's first state from the auxiliary window.
    ///
    /// Its gains are the paper's Γ and its covariance is Σ₀. Run as a stage, its row k is the
    /// initial estimate of the primary window that starts at k.
    pub fn initial(&self) -> &FirDesign {
        &self.initial
    }

    /// `H_A`, the gains on the auxiliary window, oldest sample first.
    pub fn auxiliary_gains(&self) -> DMatrixView<'_, f64> {
        self.whole
            .gains()
            .columns_range(..self.initial.gains().ncols())
    }

    /// `H_P`, the gains on the primary window, oldest sample first.
    pub fn primary_gains(&self) -> DMatrixView<'_, f64> {
        self.whole
            .gains()
            .columns_range(self.initial.gains().ncols()..)
    }
}

impl Kind for Fms {
    const NAME: &'static str = "fms";
    const EXAMPLE: &'static str = "fms:primary=60,auxiliary=20";
    const NEEDS: Needs = Needs::Noise;
    const LENGTHS: &'static [Length] = &[Length::Primary, Length::Auxiliary];
    const WRAPPERS: &'static [Wrapper] = Wrapper::ALL;

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        self.design(basis.model()?).map(Design::new)
    }

    fn given_lag(&self) -> Option<isize> {
        Some(self.lag)
    }
}

impl KindDesign for FmsDesign {
    fn footprint(&self) -> u64 {
        self.whole.footprint() + self.initial.footprint()
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }
}
