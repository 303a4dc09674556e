//! Saves and restores what a filter knows.

use serde::{Deserialize, Serialize};

use super::{Filter, Form};
use crate::{Error, Result};

const VERSION: u32 = 1;

/// What a [`Filter`] knows, for any format of serde. The model is not part of it.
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
    row: u64,
    /// Whether the state no longer depends on the unknown first one.
    is_initialised: bool,
    /// `[F | m]`, `[U | z]` and `S` of its segment, each row by row.
    transition: Vec<f64>,
    information_root: Vec<f64>,
    covariance_root: Vec<f64>,
}

impl Filter {
    /// What it knows now, also before the state is determined.
    pub fn snapshot(&self) -> Snapshot {
        let mut segment = self.exact.segment.clone();
        if self.form == Form::Factored {
            self.factored.clone().hand_back(&mut segment);
        }
        let [transition, information_root, covariance_root] =
            segment.parts_mut().map(|part| part.to_vec());
        Snapshot {
            version: VERSION,
            row: self.exact.row,
            is_initialised: segment.is_initialised(),
            transition,
            information_root,
            covariance_root,
        }
    }

    /// Goes on from a snapshot of a filter with as many states.
    pub fn restore(&mut self, snapshot: &Snapshot) -> Result<()> {
        let refuse = |problem: &str| Err(Error::setting("the snapshot", problem));
        let mut segment = self.exact.dynamics.empty();
        if snapshot.version != VERSION {
            return refuse("is of a later version than this release reads");
        } else if snapshot.is_initialised {
            segment.set_state(&[], &[]);
        }
        let saved = [
            &snapshot.transition,
            &snapshot.information_root,
            &snapshot.covariance_root,
        ];
        for (own, saved) in segment.parts_mut().into_iter().zip(saved) {
            if own.len() != saved.len() {
                return refuse("is of a filter with another number of states");
            } else if !saved.iter().all(|entry| entry.is_finite()) {
                return refuse("holds a number that is not finite");
            }
            own.copy_from_slice(saved);
        }
        self.step_checker.admit(None, snapshot.row, 1)?;
        self.exact.restart();
        (self.exact.segment, self.exact.row) = (segment, snapshot.row);
        self.exact.dynamics.look_at(snapshot.row);
        self.solve();
        self.last.clear();
        Ok(())
    }
}
