//! Any stage, chosen by name at run time, and the catalogue of their kinds.

use std::str::FromStr;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Design, Estimator, KINDS, Needs};
use crate::base::settings::keys_of;
use crate::base::values::spelled;
use crate::noise::horizon::DEFAULT_MARGIN;
use crate::stage::Entry;
use crate::wrappers::DEFAULT_PATIENCE;
use crate::{Error, Model, Result, Settings, metric, source};

/// Every kind of stage, by group. A new one needs its own file and a line here.
const GROUPS: [(&str, &[Entry]); 6] = [
    ("Estimators", KINDS),
    (
        "Noise",
        &[
            Entry::of::<source::Gaussian>("Gaussian noise with any covariance"),
            Entry::of::<source::Uniform>("Uniform noise"),
            Entry::of::<source::ComplexGaussian>("Circular complex Gaussian noise"),
            Entry::of::<source::Autoregressive>("Coloured Gaussian noise"),
            Entry::of::<source::Impulsive>("Rare Gaussian impulses"),
        ],
    ),
    (
        "Plants and signals",
        &[
            Entry::of::<source::Plant>("A linear model, with control inputs and temporary faults"),
            Entry::of::<source::VanDerPol>("The Van der Pol oscillator"),
            Entry::of::<source::Tone>("A real or complex tone"),
            Entry::of::<source::Chirp>("A tone whose frequency changes at a constant rate"),
            Entry::of::<source::Sequence>("Given rows, once or repeated"),
            Entry::of::<source::Clock>("The time of each row"),
        ],
    ),
    (
        "Metrics",
        &[
            Entry::of::<metric::Difference>("The input less the truth"),
            Entry::of::<metric::Bias>("The mean error"),
            Entry::of::<metric::Mse>("The mean squared error"),
            Entry::of::<metric::Rmse>("The root of the mean squared error"),
            Entry::of::<metric::Peak>("The largest size of the error"),
            Entry::of::<metric::Recovery>("The rows after a fault until the error stays small"),
            Entry::of::<metric::Nees>("The normalised squared error, with its chi-square bounds"),
            Entry::of::<metric::Nis>(
                "The normalised squared innovation, with its chi-square bounds",
            ),
            Entry::of::<metric::Norms>("Five norms of the error of a matrix"),
        ],
    ),
    (
        "Carriers",
        &[
            Entry::of::<crate::Mix>("Moves a frequency to zero"),
            Entry::of::<crate::Power>("Raises I and Q to a power"),
            Entry::of::<crate::Phase>("The unwrapped phase of I and Q, in turns"),
        ],
    ),
    (
        "Plumbing",
        &[
            Entry::of::<crate::Add>("The sum of two streams"),
            Entry::of::<crate::Select>("Some columns of a stream"),
        ],
    ),
];

fn entries() -> impl Iterator<Item = &'static Entry> + Clone {
    GROUPS.iter().flat_map(|(_, entries)| *entries)
}

/// A stage of any kind, as a graph file describes it: an [`Estimator`], a [source], a [metric] or
/// plumbing.
///
/// ```
/// use recede::{Blueprint, Stage};
///
/// let blueprint: Blueprint = "peak:window=2".parse()?;
/// assert_eq!(blueprint.design_alone()?.stage().run(&[-3.0, 1.0, 2.0])?, [3.0, 3.0, 2.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Blueprint(Estimator);

impl Blueprint {
    /// Every kind, with its keys and their defaults.
    pub fn kinds() -> impl Iterator<Item = KindInfo> {
        GROUPS
            .iter()
            .flat_map(|(group, entries)| entries.iter().map(|entry| KindInfo::listed(group, entry)))
    }

    /// Reads a `kind` and that kind's keys.
    pub fn from_settings(settings: &Settings) -> Result<Self> {
        Estimator::among("kind", entries(), settings).map(Self)
    }

    /// Designs it for a model.
    pub fn design(&self, model: &Model) -> Result<Design> {
        self.0.design(model)
    }

    /// Designs a kind that needs no model.
    pub fn design_alone(&self) -> Result<Design> {
        self.0.design_alone()
    }
}

/// Reads the inline form, such as `gaussian:covariance=4,seed=1`.
impl FromStr for Blueprint {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::from_settings(&text.parse()?)
    }
}

/// One kind of stage, as [`Blueprint::kinds`] lists it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KindInfo {
    /// The value of `kind`.
    pub name: &'static str,
    /// The heading that it stands under.
    pub group: &'static str,
    /// What it is, in a line.
    pub about: &'static str,
    /// A typical inline description.
    pub example: &'static str,
    /// Whether it is designed for a model.
    pub needs_model: bool,
    /// Its keys.
    pub keys: Vec<Key>,
}

/// One key of a kind.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Key {
    /// Its name.
    pub name: &'static str,
    /// Whether it must be given.
    pub is_required: bool,
    /// Its value when it is left out, if that is a fixed one.
    pub default: Option<String>,
}

impl KindInfo {
    /// Describes a kind of your own, whose keys are the fields of `K`. `example` is an inline
    /// description that `K` accepts.
    #[doc(hidden)]
    pub fn of<K: Serialize + DeserializeOwned>(
        example: &'static str,
        group: &'static str,
        about: &'static str,
    ) -> Self {
        let keys = describe(keys_of::<K>(), example, |keys| {
            Settings::of(&keys.pick::<K>()?)
        });
        let name = example.split(':').next().unwrap_or(example);
        Self {
            name,
            group,
            about,
            example,
            needs_model: false,
            keys,
        }
    }

    fn listed(group: &'static str, entry: &'static Entry) -> Self {
        let mut keys = describe(&entry.known_keys(), entry.example, entry.complete);
        for key in &mut keys {
            let default = match key.name {
                "patience" => DEFAULT_PATIENCE.to_string(),
                "margin" => DEFAULT_MARGIN.to_string(),
                "horizon" if entry.lengths().next().is_some() => "auto".into(),
                _ => continue,
            };
            (key.default, key.is_required) = (Some(default), false);
        }
        let Entry {
            name,
            about,
            example,
            needs,
            ..
        } = *entry;
        Self {
            name,
            group,
            about,
            example,
            needs_model: needs >= Needs::Model,
            keys,
        }
    }
}

/// Finds each default by leaving its key out of the example.
fn describe(
    names: &[&'static str],
    example: &str,
    complete: fn(&Settings) -> Result<Settings>,
) -> Vec<Key> {
    let example: Settings = example.parse().unwrap_or_default();
    let key = |&name: &&'static str| {
        let completed = complete(&example.without(&[name]));
        let default = completed.as_ref().ok().and_then(|keys| keys.get(name));
        let default = default.map(|value| spelled(value, ",").replace('"', ""));
        Key {
            name,
            is_required: completed.is_err(),
            default,
        }
    };
    names.iter().map(key).collect()
}
