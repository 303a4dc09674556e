//! Any stage, chosen by name at run time. Only this layer knows every kind.

mod blueprint;
mod entry;
mod kinds;
mod lengths;

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

pub use blueprint::{Blueprint, Key, KindInfo};

use crate::base::values::Entries;
use crate::stage::{Basis, Design, Needs};
use crate::wrappers::{ColouredDesign, GatedDesign};
use crate::{Error, Model, Residuals, Result, Settings};
use entry::{Entry, Timing};
use kinds::ESTIMATORS;

/// The keys that are not a kind's own, but that choose its keys or wrap its stage.
#[derive(Clone, Debug, Deserialize)]
struct Extras {
    margin: Option<f64>,
    learn: Option<usize>,
    colour: Option<Entries>,
    gate: Option<f64>,
    patience: Option<usize>,
}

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
/// | `learn=N` | `mvf`, `fms`, `kalman` | Retunes it from [`Residuals`] over the last `N` rows |
/// | `colour=Ψ` | those and `rts` | Runs it on [differenced](Model::differenced) measurements |
/// | `gate=P`, `patience` | any with a model | Takes a sample for missing if a good one would be so far off with a chance below `P`. Each is an [`Event`](crate::Event) named `outlier` |
#[derive(Clone, Debug)]
pub struct Estimator {
    entry: &'static Entry,
    keys: Settings,
    extras: Extras,
    timing: Timing,
}

impl Estimator {
    /// A typical inline description of each kind.
    pub fn examples() -> impl Iterator<Item = &'static str> {
        ESTIMATORS.iter().map(|entry| entry.example)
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

    fn build(&self, model: Option<&Model>) -> Result<Design> {
        let basis = Basis {
            kind: self.kind(),
            model,
        };
        if self.is_auto() {
            return self.resolve(basis.model()?, None)?.build(model);
        }
        let Extras {
            colour,
            learn,
            gate,
            patience,
            ..
        } = &self.extras;
        if patience.is_some() && gate.is_none() {
            return Err(Error::setting("patience", "needs a gate"));
        }
        let plain = || (self.entry.design)(&self.keys, basis);
        match (colour, *learn, *gate) {
            (None, None, None) => plain(),
            (None, Some(horizon), None) => {
                let first = plain()?;
                let learner = Residuals::new(horizon).design_as("learn", basis.model()?)?;
                learner.retuning(&first).map(Design::new)
            }
            (Some(colour), None, None) => {
                let (inner, model) = self.on_differences(colour, basis.model()?)?;
                let inner = inner.design(&model)?;
                ColouredDesign::new(inner, basis.model()?, colour).map(Design::new)
            }
            (None, None, Some(gate)) => {
                GatedDesign::new(plain()?, basis.model()?, gate, *patience).map(Design::new)
            }
            _ => Err(Error::setting(
                "learn, colour and gate",
                "cannot be used together",
            )),
        }
    }

    fn lag(&self) -> isize {
        self.timing.lag.unwrap_or(0)
    }

    /// The same estimator for differenced measurements, each of which holds one later sample.
    fn on_differences(&self, colour: &Entries, model: &Model) -> Result<(Self, Model)> {
        if self.lag() < 0 {
            return Err(Error::setting(
                "colour",
                "cannot predict: it feeds back later samples",
            ));
        }
        let mut inner = self.clone();
        inner.extras.colour = None;
        if let Some(lag) = &mut inner.timing.lag {
            *lag -= 1;
            inner.keys.set("lag", *lag as i64);
        }
        Ok((
            inner,
            model.differenced(&colour.square("colour", model.channels())?)?,
        ))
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
