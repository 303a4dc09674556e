//! The paper's adaptive Kalman filter, (32), feeding the least-squares estimator, (33).
//!
//! As written there, `R̃` is a difference that can fail to be positive definite, and `Q̃` can decay
//! to nothing. Here a doubtful `R̃` leaves the last one in force, and `Q̃` has a floor.

mod stage;

use serde::{Deserialize, Serialize};

pub use stage::AkfStage;

use super::Structure;
use super::rhlse::{CovarianceSolver, Stopping};
use super::unknowns::Unknowns;
use crate::Norm;
use crate::math::sliding::check_size;
use crate::stage::{Basis, Design, Kind, KindDesign, Needs, setters};
use crate::{Kalman, KalmanDesign, Model, Real, Result, Stage};
use stage::Side;

/// `akf`: a Kalman filter that takes its noise from its own innovations and corrections.
///
/// The model's `Q` and `R` are its first guess. Its estimate of `Q` feeds back on itself and
/// drifts low, so prefer [`Residuals`](crate::Residuals).
///
/// ```
/// use recede::{Akf, Chunk, Model, Port, Stage};
///
/// let model: Model = "polynomial:order=0,Q=1e-6,R=100".parse()?;
/// let (samples, mut noise) = ([1.0, -1.0].repeat(500), [0.0_f64; 2000]);
/// let chunk = Chunk::empty().with_input(Port::INPUT, &samples);
/// Akf::new(50).design(&model)?.stage().process(chunk.with_output(Port::ADAPTED, &mut noise))?;
/// assert!((noise[1999] - 1.0).abs() < 0.05); // R
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Akf {
    window: usize,
    process_window: Option<usize>,
    #[serde(default = "default_horizon")]
    horizon: usize,
    #[serde(default)]
    structure: Structure,
    tolerance: Option<f64>,
    #[serde(default)]
    norm: Norm,
    #[serde(default)]
    relative: bool,
}

fn default_horizon() -> usize {
    30
}

impl Akf {
    /// A filter that averages so many innovations, the paper's k₀.
    pub fn new(window: usize) -> Self {
        Self {
            window,
            process_window: None,
            horizon: default_horizon(),
            structure: Structure::default(),
            tolerance: None,
            norm: Norm::default(),
            relative: false,
        }
    }

    setters! {
        /// How many corrections it averages, the paper's n₀. The default is `window`.
        process_window: usize,
        /// The horizon of its two [`Rhlse`](crate::Rhlse) estimators. The default is 30.
        horizon: usize,
        /// Which entries of `Q` and `R` they estimate.
        structure: Structure,
        /// See [`Rhlse::tolerance`](crate::Rhlse::tolerance).
        tolerance: f64,
        /// See [`Rhlse::norm`](crate::Rhlse::norm).
        norm: Norm,
        /// See [`Rhlse::relative`](crate::Rhlse::relative).
        relative: bool,
    }

    /// Checks the model, and prepares it for running.
    pub fn design(&self, model: &Model) -> Result<AkfDesign> {
        model.check_constant(Self::NAME)?;
        let (process, measurement) = model.discretize()?.noise(Self::NAME)?;
        let stopping = Stopping::new(self.tolerance, self.norm, self.relative)?;
        let recovery = |unknowns: Unknowns| {
            let horizon = check_size("horizon", self.horizon, unknowns.len())?;
            CovarianceSolver::new(unknowns, horizon, stopping)
        };
        let q = recovery(Unknowns::process(model, self.structure)?)?;
        let r = recovery(Unknowns::behind(
            "R",
            model.measurement_gain(),
            self.structure,
        )?)?;
        let window = check_size("window", self.window, measurement.len())?;
        let process_window = self.process_window.unwrap_or(window);
        let process_window = check_size("process_window", process_window, process.len())?;
        Ok(AkfDesign {
            kalman: Kalman::new().design(model)?,
            process: Side::new(process, process_window, q, model.process_noise()),
            measurement: Side::new(measurement, window, r, model.measurement_noise()),
        })
    }
}

impl Kind for Akf {
    const NAME: &'static str = "akf";
    const EXAMPLE: &'static str = "akf:window=100,horizon=30";
    const RESTARTS: bool = false;
    const NEEDS: Needs = Needs::Guess;

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        self.design(basis.model()?).map(Design::new)
    }
}

/// A model prepared for an [`Akf`].
#[derive(Clone, Debug)]
pub struct AkfDesign {
    kalman: KalmanDesign,
    process: Side,
    measurement: Side,
}

impl AkfDesign {
    /// A running filter for one stream.
    pub fn stage<T: Real>(&self) -> AkfStage<T> {
        AkfStage::new(self)
    }
}

impl KindDesign for AkfDesign {
    fn footprint(&self) -> u64 {
        self.kalman.footprint() + self.process.footprint() + self.measurement.footprint()
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }

    fn notes(&self) -> Vec<String> {
        let sides = [&self.process, &self.measurement].into_iter();
        sides.filter_map(|side| side.recovery.ambiguity()).collect()
    }
}
