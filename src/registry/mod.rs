//! Any stage, chosen by name at run time. Only this layer knows every kind.

mod blueprint;
mod entry;
mod kinds;
mod lengths;
mod wrapping;

use std::fmt;
use std::str::FromStr;

pub use blueprint::{Blueprint, Key, KindInfo};

use crate::stage::{Design, Needs};
use crate::wrappers::Readings;
use crate::{Error, Model, Result, Settings};
use entry::{Entry, Timing};
use kinds::ESTIMATORS;
use wrapping::Extras;

/// An estimator of any kind, as a file or the command line describes it.
///
/// ```
/// use recede::{Estimator, Model, Stage};
///
/// let estimator: Estimator = "ufir:horizon=2".parse()?;
/// let design = estimator.design(&Model::polynomial(0).build()?)?;
/// assert_eq!(design.stage().run(&[2.0_f32, 4.0, 8.0])?, [2.0, 3.0, 6.0]);
/// # Ok::<(), recede::Error>(())
/// ```
///
/// Beside the keys of its kind, it takes these:
///
/// | Key | Kinds | Meaning |
/// |---|---|---|
/// | `horizon=auto`, `margin` | FIR | See [`resolve`](Self::resolve) |
/// | `learn=N` | `mvf`, `fms`, `kalman` | Retunes it from [`Residuals`](crate::Residuals) over the last `N` rows |
/// | `refit=true` | the same | Fits `Q` and `R` again when the innovations stop matching them |
/// | `calm=[0.01,1e-4]` | `mvf`, `fms` | Averages more where the signal rests, with these shares of `Q` |
/// | `colour=Ψ` | `mvf`, `fms`, `kalman`, `rts` | Runs it on [differenced](Model::differenced) measurements |
/// | `gate=P`, `patience` | any with a model | Takes a sample for missing if a good one would be so far off with a chance below `P`. Each is an [`Event`](crate::Event) named `outlier`. At a `step` it starts afresh |
/// | `wrap=360`, `held=true`, `counter=true` | the same | The input wraps with this period, repeats its last reading, or is a total that can start again. A list has an entry for each channel |
/// | `missing=[-127]` | the same | These numbers stand for no reading |
/// | `measurement_sd=true` | `mvf`, `fms`, `kalman`, `rts`, and any on equations | Adds the input [`measurement_sd`](crate::Port::MEASUREMENT_SD), in place of `R` |
/// | `varying=true` | `mvf`, `fms`, `kalman`, `rts` | Adds the inputs [`observation`](crate::Port::OBSERVATION) and [`transition`](crate::Port::TRANSITION) |
#[derive(Clone, Debug)]
pub struct Estimator {
    entry: &'static Entry,
    keys: Settings,
    extras: Extras,
    pub(crate) readings: Readings,
    timing: Timing,
}

impl Estimator {
    /// A typical inline description of each kind.
    pub fn examples() -> impl Iterator<Item = &'static str> {
        ESTIMATORS.iter().map(|entry| entry.example)
    }

    /// The inline description of the estimator for a model when none is named. On a stream that `may_not_end`, it does not
    /// wait for the last row.
    pub fn default_for(model: &Model, may_not_end: bool) -> &'static str {
        match (model.is_linear(), model.is_track(), may_not_end) {
            (true, ..) => "mvf:horizon=auto",
            (_, false, _) => "ekf",
            (.., false) => "rts:gate=1e-6",
            (.., true) => "kalman:lag=10,gate=1e-6",
        }
    }

    /// Reads a `kind` and that kind's keys.
    pub fn from_settings(settings: &Settings) -> Result<Self> {
        Self::among("estimator", ESTIMATORS.iter(), settings)
    }

    /// `what` is the word for one of the `entries`.
    fn among(
        what: &str,
        mut entries: impl Iterator<Item = &'static Entry> + Clone,
        settings: &Settings,
    ) -> Result<Self> {
        let names: Vec<&str> = entries.clone().map(|entry| entry.name).collect();
        let (kind, keys) = settings.split_kind()?;
        let kind = kind.ok_or_else(|| {
            Error::setting("kind", format!("is required: one of {}", names.join(", ")))
        })?;
        let entry = (entries.find(|entry| entry.name == kind))
            .ok_or_else(|| Error::unknown(what, &kind, &names))?;
        let mut estimator = Self {
            timing: Timing::default(),
            entry,
            extras: keys.pick()?,
            readings: keys.pick()?,
            keys,
        };
        estimator.keys.allow_only(&entry.known_keys())?;
        estimator.timing = (entry.timing)(&estimator.with_lengths(|_| 1))?;
        Ok(estimator)
    }

    /// Reads the text of an estimator file.
    pub fn from_toml(text: &str) -> Result<Self> {
        Self::from_settings(&Settings::from_toml(text)?)
    }

    /// Its kind, such as `mvf`.
    pub fn kind(&self) -> &'static str {
        self.entry.name
    }

    /// Whether it is designed for a model. Transversal filters and `rhlse` are not.
    pub fn needs_model(&self) -> bool {
        self.entry.needs >= Needs::Model
    }

    /// Whether its model must have a `Q` and an `R` of the sort that a [`Fit`](crate::Fit) gives.
    pub fn needs_fit(&self) -> bool {
        (self.entry.needs >= Needs::Guess || self.extras.gate.is_some())
            && self.extras.colour.is_none()
    }

    /// Whether it takes the time between rows from the model's `dt`, even if that is discrete.
    pub fn needs_step(&self) -> bool {
        self.timing.needs_step
    }

    /// Designs it for a model.
    pub fn design(&self, model: &Model) -> Result<Design> {
        Ok(self.build(Some(model))?.with_doubt(model.aliasing()))
    }

    /// Designs a kind that needs no model.
    pub fn design_alone(&self) -> Result<Design> {
        self.build(None)
    }

    fn lag(&self) -> isize {
        self.timing.lag.unwrap_or(0)
    }
}

/// Reads the inline form, such as `mvf:horizon=80,lag=10`.
impl FromStr for Estimator {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::from_settings(&text.parse()?)
    }
}

/// Writes the inline form.
impl fmt::Display for Estimator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.keys.to_string().as_str() {
            "" => f.write_str(self.kind()),
            keys => write!(f, "{}:{keys}", self.kind()),
        }
    }
}
