//! What a kind of stage must say about itself.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Design;
use crate::base::settings::keys_of;
use crate::{Error, Model, Result, Settings};

/// The description of one kind of stage. Its fields are its keys.
pub(crate) trait Kind: Serialize + DeserializeOwned {
    const NAME: &'static str;
    /// A typical inline description, for help texts and for the tests that every stage passes.
    const EXAMPLE: &'static str;
    const NEEDS: Needs;
    /// Whether its input is the measurements of its model, if it has one.
    const MEASURES: bool = true;

    fn build(&self, basis: Basis<'_>) -> Result<Design>;
}

/// What a kind must be given to be designed.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Needs {
    Nothing,
    Model,
    /// A model with a `Q` and an `R` that it starts from.
    Guess,
    /// A model with a `Q` and an `R` that it trusts, and that can be retuned.
    Noise,
}

/// What a design is made for.
#[derive(Clone, Copy)]
pub(crate) struct Basis<'a> {
    pub kind: &'static str,
    pub model: Option<&'a Model>,
}

impl<'a> Basis<'a> {
    pub fn model(self) -> Result<&'a Model> {
        self.model
            .ok_or_else(|| Error::setting(self.kind, "needs a model"))
    }
}

/// A [`Kind`] without its type, so that it can stand in a list.
#[derive(Debug)]
pub(crate) struct Entry {
    pub name: &'static str,
    pub about: &'static str,
    pub example: &'static str,
    pub needs: Needs,
    /// Whether an outlier gate can stand before it.
    is_gated: bool,
    pub keys: fn() -> &'static [&'static str],
    /// Reads the keys, and gives them back with their defaults.
    pub complete: fn(&Settings) -> Result<Settings>,
    pub design: fn(&Settings, Basis<'_>) -> Result<Design>,
}

impl Entry {
    /// Its own keys, and the general ones that apply to it.
    pub fn known_keys(&self) -> Vec<&'static str> {
        let (own, trusts_noise) = ((self.keys)(), self.needs == Needs::Noise);
        let extras = [
            ("margin", trusts_noise && self.lengths().next().is_some()),
            ("learn", trusts_noise && own.contains(&"lag")),
            (
                "colour",
                trusts_noise && (own.is_empty() || own.contains(&"lag")),
            ),
            ("gate", self.is_gated),
            ("patience", self.is_gated),
        ];
        let extras = extras
            .into_iter()
            .filter_map(|(key, applies)| applies.then_some(key));
        own.iter().copied().chain(extras).collect()
    }

    /// The keys of this kind that are window lengths.
    pub fn lengths(&self) -> impl Iterator<Item = &'static str> + use<> {
        let own = (self.keys)();
        let is_fir = own.contains(&"lag") || self.needs == Needs::Noise;
        let lengths = ["horizon", "primary", "auxiliary"].into_iter();
        lengths.filter(move |key| is_fir && own.contains(key))
    }

    pub const fn of<K: Kind>(about: &'static str) -> Self {
        Self {
            name: K::NAME,
            about,
            example: K::EXAMPLE,
            needs: K::NEEDS,
            is_gated: K::MEASURES && !matches!(K::NEEDS, Needs::Nothing),
            keys: keys_of::<K>,
            complete: |keys| Settings::of(&keys.pick::<K>()?),
            design: |keys, basis| keys.pick::<K>()?.build(basis),
        }
    }
}

/// Writes a builder method for each key.
macro_rules! setters {
    ($($(#[$doc:meta])* $key:ident: $value:ty,)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $key(mut self, $key: $value) -> Self {
            self.$key = $key.into();
            self
        }
    )*};
}

pub(crate) use setters;

/// Lists a type as a kind, if its `design` takes no model and gives a [`Design`].
macro_rules! kind_without_model {
    ($kind:ident, $name:literal, $keys:literal) => {
        impl crate::stage::Kind for $kind {
            const NAME: &'static str = $name;
            const EXAMPLE: &'static str = concat!($name, ":", $keys);
            const NEEDS: crate::stage::Needs = crate::stage::Needs::Nothing;

            fn build(&self, _: crate::stage::Basis<'_>) -> crate::Result<crate::Design> {
                self.design()
            }
        }
    };
}

pub(crate) use kind_without_model;
