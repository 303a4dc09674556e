//! The receding-horizon least-squares estimator: the covariance `X` behind covariances `B` that
//! were seen through a gain `A`, as the minimiser of `Σ |A X A' - B|²` over a horizon.

mod recovery;
mod stage;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::Norm;
pub(super) use recovery::{CovarianceSolver, Stopping};
pub use stage::RhlseStage;

use super::Structure;
use super::unknowns::Unknowns;
use crate::base::memory::doubles;
use crate::base::values::{Entries, within};
use crate::math::sliding::check_size;
use crate::stage::{Basis, Design, Kind, KindDesign, Needs, setters};
use crate::{Error, MAX_STATES, Real, Result, Stage};

/// `rhlse`: recovers a noise covariance from a stream of covariances seen through a gain.
///
/// A horizon of 1 is the single-sample estimator. A gain with more columns than rows hides part
/// of a full covariance, and the answer is then the one of least norm. A diagonal structure can
/// restore what is hidden:
///
/// ```
/// use recede::{Rhlse, Structure, nalgebra::dmatrix};
///
/// let (gain, seen) = (dmatrix![1.0, 0.0, 1.0; 0.0, 1.0, 1.0], dmatrix![0.4, 0.3; 0.3, 1.1]);
/// assert!(Rhlse::new(&gain, 1).design()?.ambiguity().is_some());
///
/// let design = Rhlse::new(&gain, 1).structure(Structure::Diagonal).design()?;
/// assert!((design.estimates(&[seen])?[0][(1, 1)] - 0.8).abs() < 1e-14);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rhlse {
    gain: Entries,
    horizon: usize,
    #[serde(default = "full")]
    structure: Structure,
    tolerance: Option<f64>,
    #[serde(default)]
    norm: Norm,
    #[serde(default)]
    relative: bool,
    #[serde(default)]
    varying: bool,
}

fn full() -> Structure {
    Structure::Full
}

impl Rhlse {
    /// An estimator of a full covariance from the last `horizon` rows.
    pub fn new(gain: &DMatrix<f64>, horizon: usize) -> Self {
        Self {
            gain: gain.into(),
            horizon,
            structure: full(),
            tolerance: None,
            norm: Norm::default(),
            relative: false,
            varying: false,
        }
    }

    setters! {
        /// Which entries are estimated. The default is all of them.
        structure: Structure,
        /// Turns on the best-horizon rule: the horizon grows from 2 until one more row changes
        /// the estimate by less than this, and `horizon` is only its limit.
        tolerance: f64,
        /// The norm in which that change is measured.
        norm: Norm,
        /// Measures that change as a share of the estimate.
        relative: bool,
        /// Takes the gain of each row from the port [`gain`](crate::Port::GAIN). The gain that
        /// was given then only sets the size.
        varying: bool,
    }

    /// Checks the settings, and inverts the gain.
    pub fn design(&self) -> Result<RhlseDesign> {
        let gain = self.gain.matrix("gain")?;
        within(
            "the size of gain",
            gain.nrows().max(gain.ncols()),
            1..=MAX_STATES,
        )?;
        let unknowns = Unknowns::behind("X", &gain, self.structure)?;
        let stopping = Stopping::new(self.tolerance, self.norm, self.relative)?;
        if self.varying && stopping.is_some() {
            return Err(Error::setting(
                "tolerance",
                "is for a constant gain, not a varying one",
            ));
        }
        let horizon = check_size(
            "horizon",
            self.horizon,
            unknowns.len() * (unknowns.len() + 1),
        )?;
        Ok(RhlseDesign {
            recovery: CovarianceSolver::new(unknowns, horizon, stopping)?,
            gain,
            horizon,
            is_varying: self.varying,
            norm: self.norm,
        })
    }
}

impl Kind for Rhlse {
    const NAME: &'static str = "rhlse";
    const EXAMPLE: &'static str = "rhlse:gain=[[1,0,1],[0,1,1]],horizon=30,structure=diagonal";
    const NEEDS: Needs = Needs::Nothing;

    fn build(&self, _: Basis<'_>) -> Result<Design> {
        self.design().map(Design::new)
    }
}

/// The design of an [`Rhlse`] estimator.
#[derive(Clone, Debug)]
pub struct RhlseDesign {
    recovery: CovarianceSolver,
    gain: DMatrix<f64>,
    horizon: usize,
    is_varying: bool,
    norm: Norm,
}

impl RhlseDesign {
    /// A running estimator for one stream.
    pub fn stage<T: Real>(&self) -> RhlseStage<T> {
        RhlseStage::new(self)
    }

    /// If the constant gain hides part of the covariance: a sentence that says what can be known.
    pub fn ambiguity(&self) -> Option<String> {
        self.recovery.ambiguity().filter(|_| !self.is_varying)
    }

    /// The recursive form (25): the estimates from the last 1, 2, 3, ... of some covariances,
    /// which are given oldest first. They end at the horizon, or where the best-horizon rule stops.
    pub fn estimates(&self, seen: &[DMatrix<f64>]) -> Result<Vec<DMatrix<f64>>> {
        let (mut recovery, size) = (self.recovery.clone(), self.gain.nrows());
        for covariance in seen {
            if covariance.shape() != (size, size) || !recovery.push(covariance) {
                let problem = format!("must be finite and {size} by {size} for this gain");
                return Err(Error::setting("each covariance", problem));
            }
        }
        let mut estimates = Vec::new();
        recovery.recurse(|estimate| estimates.push(estimate.clone()));
        Ok(estimates)
    }
}

impl KindDesign for RhlseDesign {
    fn footprint(&self) -> u64 {
        let count = self.recovery.unknowns.len();
        self.recovery.footprint()
            + doubles([usize::from(self.is_varying), self.horizon, count, count + 1])
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }

    fn notes(&self) -> Vec<String> {
        Vec::from_iter(self.ambiguity())
    }
}
