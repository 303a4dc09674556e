//! A consistent estimator of `Q` and `R`, from the part of each window that no state can explain.
//!
//! That part has a covariance that is linear in `Q` and `R`, whatever the state and with no filter
//! in between. Its sample moments over the horizon are matched by weighted least squares.

mod gaps;
mod moments;
mod stage;
mod window_means;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use stage::ResidualsStage;

use super::Structure;
use super::unknowns::Unknowns;
use crate::base::memory::{check_memory, doubles};
use crate::base::values::within;
use crate::stage::{Basis, Design, Kind, KindDesign, Needs, setters};
use crate::{MAX_HORIZON, Model, Real, Result, Stage};
use moments::Moments;

/// The most measurements in a window. A design takes time with the cube of their number.
const MAX_WINDOW: usize = 1024;

/// `residuals`: learns `Q` and `R` from the last `horizon` rows of a stream.
///
/// It needs no first guess, and cannot feed back on itself.
///
/// ```
/// use recede::{Kalman, Model, Residuals, Stage};
///
/// let model: Model = "polynomial:order=0,Q=1,R=1".parse()?;
/// let mut filter = Kalman::new().design(&model)?.stage::<f64>();
/// let mut learner = Residuals::new(1000).design(&model)?.stage();
///
/// let samples: Vec<f64> = (0..1000).map(|k| f64::from(k * k % 101)).collect();
/// learner.process(recede::Chunk::empty().with_input(recede::Port::INPUT, &samples))?;
/// filter.retune(&learner.noise().unwrap())?;
/// assert!(filter.design().model().measurement_noise().unwrap()[0] > 100.0);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Residuals {
    horizon: usize,
    window: Option<usize>,
    #[serde(default)]
    structure: Structure,
}

impl Residuals {
    /// An estimator that remembers so many rows.
    pub fn new(horizon: usize) -> Self {
        Self {
            horizon,
            window: None,
            structure: Structure::default(),
        }
    }

    setters! {
        /// The rows in one window. It must be long enough for the process noise to show beside
        /// the measurement noise. The default is 100, or less for many channels.
        window: usize,
        /// Which entries of `Q` and `R` are learned.
        structure: Structure,
    }

    /// Finds the part of a window that no state can explain.
    pub fn design(&self, model: &Model) -> Result<ResidualsDesign> {
        self.design_as("horizon", model)
    }

    /// `key` is what the user called the horizon.
    pub(crate) fn design_as(&self, key: &str, model: &Model) -> Result<ResidualsDesign> {
        model.check_constant("learning from residuals")?;
        let (n, m) = (model.states(), model.channels());
        // Two residuals are the fewest that can tell the two noises apart.
        let (shortest, longest) = ((n + 2).div_ceil(m).max(2), MAX_WINDOW / m);
        let horizon = within(key, self.horizon, shortest..=MAX_HORIZON)?;
        let usual = (400 / m)
            .min(100)
            .max(2 * shortest)
            .min(longest)
            .min(horizon);
        let window = within(
            "window",
            self.window.unwrap_or(usual),
            shortest..=longest.min(horizon),
        )?;
        let process = Unknowns::process(model, self.structure)?;
        let measurement = Unknowns::behind("R", model.measurement_gain(), self.structure)?;
        let (size, unknowns) = (window * m, process.len() + measurement.len());
        let working = doubles([size, 2 * unknowns + 10, size])
            + doubles([size, window, 4 * n + model.controls()]);
        check_memory(&format!("window = {window} on this model"), working)?;
        let moments = Moments::new(&model.discretize()?, window, &process, &measurement)?;
        let hop = window.div_ceil(4);
        let windows = crate::math::sliding::check_size(
            key,
            (horizon - window) / hop + 1,
            moments.pairs.len() + moments.expected.len(),
        )?;
        Ok(ResidualsDesign(Arc::new(Parts {
            model: model.clone(),
            horizon,
            window,
            hop,
            windows,
            footprint: working + doubles([windows, moments.pairs.len() + moments.expected.len()]),
            process,
            measurement,
            moments,
        })))
    }
}

impl Kind for Residuals {
    const NAME: &'static str = "residuals";
    const EXAMPLE: &'static str = "residuals:horizon=2000";
    const RESTARTS: bool = false;
    const NEEDS: Needs = Needs::Model;

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        self.design(basis.model()?).map(Design::new)
    }
}

/// The design of a [`Residuals`] estimator. Clones share it.
#[derive(Clone, Debug)]
pub struct ResidualsDesign(Arc<Parts>);

#[derive(Debug)]
struct Parts {
    model: Model,
    horizon: usize,
    window: usize,
    /// The rows from one window to the next, and how many windows the horizon holds.
    hop: usize,
    windows: usize,
    footprint: u64,
    process: Unknowns,
    measurement: Unknowns,
    moments: Moments,
}

impl ResidualsDesign {
    /// A running estimator for one stream.
    pub fn stage<T: Real>(&self) -> ResidualsStage<T> {
        ResidualsStage::new(self)
    }

    /// The rows from one retuning to the next: a tenth of the horizon, but at least one window's hop.
    pub(crate) fn period(&self) -> usize {
        (self.0.horizon / 10).max(self.0.hop)
    }

    /// If the measurements hide part of `Q` or `R`: a sentence that says what can be known.
    pub fn ambiguity(&self) -> Option<String> {
        self.0.moments.ambiguity(&self.names())
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.0
            .process
            .names()
            .chain(self.0.measurement.names())
            .collect()
    }

    /// The values of the unknowns in the model, or NaN where it has none.
    pub(crate) fn given(&self) -> Vec<f64> {
        let Parts {
            model,
            process,
            measurement,
            ..
        } = &*self.0;
        let values = |unknowns: &Unknowns, given: Option<_>| match given {
            Some(given) => unknowns.read(given).collect(),
            None => vec![f64::NAN; unknowns.len()],
        };
        [
            values(process, model.process_noise()),
            values(measurement, model.measurement_noise()),
        ]
        .concat()
    }
}

impl KindDesign for ResidualsDesign {
    fn footprint(&self) -> u64 {
        self.0.footprint
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }

    fn notes(&self) -> Vec<String> {
        Vec::from_iter(self.ambiguity())
    }
}
