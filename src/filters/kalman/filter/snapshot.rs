//! Saves and restores what a filter knows.

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const VERSION: u32 = 1;

/// What a [`Filter`](crate::Filter) knows, for any format of serde. The model is not part of it.
///
/// ```
/// use recede::{Filter, Model, nalgebra::vector};
///
/// let model: Model = "A=1,C=1,Q=1,R=1".parse()?;
/// let mut filter = Filter::new(&model)?;
/// filter.update(&vector![7.0])?;
/// let text = toml::to_string(&filter.snapshot())?;
///
/// let mut later = Filter::new(&model)?;
/// later.restore(&toml::from_str(&text)?)?;
/// assert_eq!(later.state(), filter.state());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    version: u32,
    /// How many predictions it has made.
    pub(super) row: u64,
    /// Whether the state no longer depends on the unknown first one.
    pub(super) is_initialised: bool,
    /// `[F | m]`, `[U | z]` and `S` of its segment, each row by row. For equations: the state, `D` and `L`.
    transition: Vec<f64>,
    information_root: Vec<f64>,
    covariance_root: Vec<f64>,
}

impl Snapshot {
    pub(super) fn new(
        row: u64,
        is_initialised: bool,
        [transition, information_root, covariance_root]: [Vec<f64>; 3],
    ) -> Self {
        Self {
            version: VERSION,
            row,
            is_initialised,
            transition,
            information_root,
            covariance_root,
        }
    }

    /// Copies its three parts, if they are of these sizes.
    pub(super) fn copy_to(&self, parts: [&mut [f64]; 3]) -> Result<()> {
        let refuse = |problem: &str| Err(Error::setting("the snapshot", problem));
        if self.version != VERSION {
            return refuse("is of a later version than this release reads");
        }
        for (own, saved) in parts.into_iter().zip([
            &self.transition,
            &self.information_root,
            &self.covariance_root,
        ]) {
            if own.len() != saved.len() {
                return refuse(
                    "is of a filter with another number of states, or another kind of model",
                );
            } else if !saved.iter().all(|entry| entry.is_finite()) {
                return refuse("holds a number that is not finite");
            }
            own.copy_from_slice(saved);
        }
        Ok(())
    }
}
