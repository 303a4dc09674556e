//! Any stage, chosen by name at run time, and the catalogue of their kinds.

use std::str::FromStr;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::entry::Entry;
use super::kinds::{ESTIMATORS, GROUPS};
use super::{Design, Estimator, Needs};
use crate::base::settings::keys_of;
use crate::base::values::spelled;
use crate::noise::horizon::DEFAULT_MARGIN;
use crate::wrappers::DEFAULT_PATIENCE;
use crate::{Error, Inherited, Model, Result, Settings};

fn entries() -> impl Iterator<Item = &'static Entry> + Clone {
    GROUPS.iter().flat_map(|(_, entries)| *entries)
}

/// A stage of any kind, as a graph file describes it: an [`Estimator`], a [source](crate::source), a [metric](crate::metric) or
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
    /// Whether it is an [`Estimator`].
    pub is_estimator: bool,
    /// The keys that a graph fills in for it.
    pub inherits: &'static [Inherited],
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
            is_estimator: false,
            inherits: &[],
            keys,
        }
    }

    fn listed(group: &'static str, entry: &'static Entry) -> Self {
        let mut keys = describe(&entry.known_keys(), entry.example, entry.complete);
        for key in &mut keys {
            let default = match key.name {
                "patience" => DEFAULT_PATIENCE.to_string(),
                "margin" => DEFAULT_MARGIN.to_string(),
                "horizon" if !entry.lengths.is_empty() => "auto".into(),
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
            is_estimator: ESTIMATORS.iter().any(|estimator| estimator.name == name),
            inherits: entry.inherits,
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
