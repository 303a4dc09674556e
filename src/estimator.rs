//! Any estimator, chosen by name at run time.

use std::any::Any;
use std::fmt::{self, Debug};
use std::str::FromStr;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::settings::unknown;
use crate::{Error, FirDesign, FmsDesign, Model, Real, Result, Settings, Stage};

/// Every kind of estimator. A new one needs its own file and a line here.
const KINDS: &[Entry] = &[
    Entry::of::<crate::Mvf>(),
    Entry::of::<crate::Fms>(),
    Entry::of::<crate::Ufir>(),
    Entry::of::<crate::Kalman>(),
    Entry::of::<crate::Rts>(),
];

/// The description of one kind of estimator. Its fields are its keys.
pub(crate) trait Kind: DeserializeOwned {
    const NAME: &'static str;
    /// A typical inline description, for help texts and for the tests that every stage passes.
    const EXAMPLE: &'static str;

    fn plan(&self, model: &Model) -> Result<Design>;
}

/// The design of one kind of estimator.
pub(crate) trait Plan: Any + Debug + Send + Sync {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>>;
}

#[derive(Debug)]
struct Entry {
    name: &'static str,
    example: &'static str,
    check: fn(&Settings) -> Result<()>,
    design: fn(&Settings, &Model) -> Result<Design>,
}

impl Entry {
    const fn of<K: Kind>() -> Self {
        Self {
            name: K::NAME,
            example: K::EXAMPLE,
            check: |keys| keys.parse::<K>().map(drop),
            design: |keys, model| keys.parse::<K>()?.plan(model),
        }
    }
}

/// An estimator of any kind, as a file or the command line describes it.
///
/// ```
/// use recede::{Estimator, Stage};
///
/// let estimator: Estimator = "ufir:horizon=2".parse()?;
/// let design = estimator.design(&"polynomial:order=0".parse()?)?;
/// assert_eq!(design.stage().run(&[2.0_f32, 4.0, 8.0])?, [2.0, 3.0, 6.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Estimator {
    entry: &'static Entry,
    keys: Settings,
}

impl Estimator {
    /// A typical inline description of each kind.
    pub fn examples() -> impl Iterator<Item = &'static str> {
        KINDS.iter().map(|entry| entry.example)
    }

    /// Reads a `kind` and that kind's keys.
    pub fn from_settings(settings: &Settings) -> Result<Self> {
        let names: Vec<&str> = KINDS.iter().map(|entry| entry.name).collect();
        let (kind, keys) = settings.split_kind()?;
        let kind = kind.ok_or_else(|| {
            Error::setting("kind", format!("is required: one of {}", names.join(", ")))
        })?;
        let entry = (KINDS.iter().find(|entry| entry.name == kind))
            .ok_or_else(|| unknown("estimator", &kind, &names))?;
        (entry.check)(&keys)?;
        Ok(Self { entry, keys })
    }

    /// Reads the text of an estimator file.
    pub fn from_toml(text: &str) -> Result<Self> {
        Self::from_settings(&Settings::from_toml(text)?)
    }

    /// Its kind, such as `mvf`.
    pub fn kind(&self) -> &'static str {
        self.entry.name
    }

    /// Designs it for a model.
    pub fn design(&self, model: &Model) -> Result<Design> {
        (self.entry.design)(&self.keys, model)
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

/// The design of an [`Estimator`] of any kind. Clones share it.
#[derive(Clone, Debug)]
pub struct Design(Arc<dyn ErasedPlan>);

impl Design {
    pub(crate) fn new(plan: impl Plan) -> Self {
        Self(Arc::new(plan))
    }

    /// A running estimator for one stream.
    pub fn stage<T: Real>(&self) -> Box<dyn Stage<T>> {
        let mut stage: Option<Box<dyn Stage<T>>> = None;
        self.0.start(&mut stage);
        stage.expect("`Real` is sealed, and both of its types are started")
    }

    /// The design of its own kind, such as a [`KalmanDesign`](crate::KalmanDesign), if it is one.
    pub fn downcast<D: Any>(&self) -> Option<&D> {
        (&*self.0 as &dyn Any).downcast_ref()
    }

    /// The gains over the whole window, if the estimator has finite memory.
    pub fn fir(&self) -> Option<&FirDesign> {
        (self.downcast()).or_else(|| self.downcast().map(FmsDesign::whole))
    }
}

/// [`Plan`] without its type parameter, so that it can be a trait object.
trait ErasedPlan: Any + Debug + Send + Sync {
    /// Fills an `Option<Box<dyn Stage<T>>>` of either precision.
    fn start(&self, slot: &mut dyn Any);
}

impl<P: Plan> ErasedPlan for P {
    fn start(&self, slot: &mut dyn Any) {
        if let Some(slot) = slot.downcast_mut() {
            *slot = Some(self.boxed::<f32>());
        } else if let Some(slot) = slot.downcast_mut() {
            *slot = Some(self.boxed::<f64>());
        }
    }
}
