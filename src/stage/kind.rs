//! What a kind of stage must say about itself.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Design;
use crate::{Error, Model, Result};

/// The description of one kind of stage. Its fields are its keys.
pub(crate) trait Kind: Serialize + DeserializeOwned {
    const NAME: &'static str;
    /// A typical inline description, for help texts and for the tests that every stage passes.
    const EXAMPLE: &'static str;
    const NEEDS: Needs;
    /// Its keys that are window lengths, and so may be `auto`.
    const LENGTHS: &'static [Length] = &[];
    /// What may wrap it.
    const WRAPPERS: &'static [Wrapper] = match Self::NEEDS {
        Needs::Nothing => &[],
        _ => &[Wrapper::Gate, Wrapper::Readings],
    };
    /// Whether it can start afresh at a step. One that would go back to a guess, or forget the noise, goes on.
    const RESTARTS: bool = true;
    /// Whether each row uses the whole record.
    const SMOOTHS_ALL: bool = false;
    /// The kind that does its work on a nonlinear model, which may be itself.
    const NONLINEAR: &'static str = if Self::LENGTHS.is_empty() {
        "ekf"
    } else {
        "mhe"
    };
    /// Its keys that a graph fills in.
    const INHERITS: &'static [Inherited] = &[];

    fn build(&self, basis: Basis<'_>) -> Result<Design>;

    /// Its key `lag`, if it has one.
    fn given_lag(&self) -> Option<isize> {
        None
    }

    /// Whether it counts in seconds, and so needs a `dt` even from a discrete model.
    fn needs_step(&self) -> bool {
        false
    }
}

/// A key that is the length of a window, or of one of the two parts of a window.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Length {
    Horizon,
    Primary,
    Auxiliary,
}

impl Length {
    pub fn key(self) -> &'static str {
        match self {
            Self::Horizon => "horizon",
            Self::Primary => "primary",
            Self::Auxiliary => "auxiliary",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Wrapper {
    /// `learn` and `refit`, which need a stage that can be retuned with `Q` and `R`.
    Learn,
    /// `colour`, which needs an estimator that is optimal for the differenced model.
    Colour,
    /// `gate`, which needs an input that is the model's measurements.
    Gate,
    /// `missing`, `held`, `wrap` and `counter`, which need the same.
    Readings,
    /// `measurement_sd` and `varying`, which need a stage that follows a schedule.
    Varying,
    /// `measurement_sd` on a nonlinear model alone.
    Weighted,
    /// `calm`, which needs a window that is weighted by `Q` and `R`.
    Calm,
}

impl Wrapper {
    pub const ALL: &[Self] = &[
        Self::Learn,
        Self::Colour,
        Self::Gate,
        Self::Readings,
        Self::Varying,
        Self::Calm,
    ];
    /// Those of a recursion, which has no window.
    pub const RECURSIVE: &[Self] = Self::ALL.split_at(5).0;
    /// Those of a kind that is meant for nonlinear models.
    pub const NONLINEAR: &[Self] = &[Self::Gate, Self::Readings, Self::Varying];
}

/// A key that a stage takes from the graph around it, unless it is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Inherited {
    /// `width`, the number of columns of its input.
    Width,
    /// `rate`, the sample rate of its input.
    Rate,
    /// `count`, the number of rows of every source.
    Count,
    /// `seed`, which differs from run to run.
    Seed,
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
    pub screening: Screening,
}

/// What a nonlinear estimator does itself, and a linear one leaves to wrappers.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Screening {
    /// The threshold of a gate in standard deviations, and its patience.
    pub gate: Option<(f64, usize)>,
    /// Whether each measurement comes with its standard deviation.
    pub is_weighted: bool,
}

impl<'a> Basis<'a> {
    pub fn new(kind: &'static str, model: Option<&'a Model>) -> Self {
        Self {
            kind,
            model,
            screening: Screening::default(),
        }
    }

    pub fn of<K: Kind>(model: &'a Model) -> Self {
        Self::new(K::NAME, Some(model))
    }

    pub fn model(self) -> Result<&'a Model> {
        self.model
            .ok_or_else(|| Error::setting(self.kind, "needs a model"))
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

/// Lists a type as a kind, if its `design` takes no model and gives a [`Design`]. The keys that it
/// inherits follow its example.
macro_rules! kind_without_model {
    ($kind:ident, $name:literal, $keys:literal $(, $inherited:ident)*) => {
        impl crate::stage::Kind for $kind {
            const NAME: &'static str = $name;
            const EXAMPLE: &'static str = concat!($name, ":", $keys);
            const NEEDS: crate::stage::Needs = crate::stage::Needs::Nothing;
            const INHERITS: &'static [crate::Inherited] = &[$(crate::Inherited::$inherited),*];

            fn build(&self, _: crate::stage::Basis<'_>) -> crate::Result<crate::Design> {
                self.design()
            }
        }
    };
}

pub(crate) use kind_without_model;
