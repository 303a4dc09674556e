//! A [`Kind`] without its type, so that it can stand in a list.

use crate::base::settings::keys_of;
use crate::stage::{Basis, Kind, Length, Needs, Wrapper};
use crate::wrappers::Readings;
use crate::{Design, Inherited, Result, Settings};

#[derive(Debug)]
pub(super) struct Entry {
    pub name: &'static str,
    pub about: &'static str,
    pub example: &'static str,
    pub needs: Needs,
    pub lengths: &'static [Length],
    pub inherits: &'static [Inherited],
    pub wrappers: &'static [Wrapper],
    pub restarts: bool,
    pub smooths_all: bool,
    pub nonlinear: &'static str,
    keys: fn() -> &'static [&'static str],
    /// Reads the keys, and gives them back with their defaults.
    pub complete: fn(&Settings) -> Result<Settings>,
    pub timing: fn(&Settings) -> Result<Timing>,
    pub design: fn(&Settings, Basis<'_>) -> Result<Design>,
}

/// What the keys of a kind say of time.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Timing {
    pub lag: Option<isize>,
    pub needs_step: bool,
}

impl Entry {
    pub const fn of<K: Kind>(about: &'static str) -> Self {
        Self {
            name: K::NAME,
            about,
            example: K::EXAMPLE,
            needs: K::NEEDS,
            lengths: K::LENGTHS,
            inherits: K::INHERITS,
            wrappers: K::WRAPPERS,
            restarts: K::RESTARTS,
            smooths_all: K::SMOOTHS_ALL,
            nonlinear: K::NONLINEAR,
            keys: keys_of::<K>,
            complete: |keys| Settings::of(&keys.pick::<K>()?),
            timing: |keys| {
                let kind: K = keys.pick()?;
                Ok(Timing {
                    lag: kind.given_lag(),
                    needs_step: kind.needs_step(),
                })
            },
            design: |keys, basis| keys.pick::<K>()?.build(basis),
        }
    }

    /// Its own keys, and those that choose its lengths or wrap it.
    pub fn known_keys(&self) -> Vec<&'static str> {
        let margin = (self.needs == Needs::Noise && !self.lengths.is_empty()).then_some("margin");
        let wrapping = self.wrappers.iter().flat_map(|wrapper| match wrapper {
            Wrapper::Learn => &["learn", "refit"][..],
            Wrapper::Calm => &["calm"],
            Wrapper::Colour => &["colour"],
            Wrapper::Gate => &["gate", "patience"],
            Wrapper::Readings => &Readings::KEYS,
            Wrapper::Weighted => &["measurement_sd"],
            Wrapper::Varying => &["measurement_sd", "varying"],
        });
        (self.keys)()
            .iter()
            .copied()
            .chain(margin)
            .chain(wrapping.copied())
            .collect()
    }
}
