//! What a nonlinear estimator does for the stage that they all share.

use std::fmt::Debug;

use super::{Estimate, Row};
use crate::{Error, Event, Model, Result};

/// A row is NaN, since a formula had no value or the integration failed.
pub(crate) const DOMAIN: &str = "domain";
/// A row is NaN, since the search for the most likely path did not settle.
pub(crate) const UNCONVERGED: &str = "unconverged";

pub(crate) trait Engine: Clone + Debug + Send + Sync + 'static {
    /// See [`Stage::delay`](crate::Stage::delay).
    fn delay(&self) -> Option<usize>;

    /// Takes the next row, and gives any that it completes to `write`.
    fn push(&mut self, row: Row<'_>, sink: &mut impl Sink) -> Result<()>;

    /// After the last row: writes the next of those that it holds, and returns whether there was one.
    fn drain(&mut self, _sink: &mut impl Sink) -> Result<bool> {
        Ok(false)
    }

    fn reset(&mut self);

    /// Goes on with the `Q` and `R` of this model.
    fn retune(&mut self, _model: &Model) -> Result<()> {
        Err(Error::setting(
            "this stage",
            "has no settings that can change while it runs",
        ))
    }
}

/// Where the results of an engine go.
pub(crate) trait Sink {
    fn wants_covariance(&self) -> bool;

    /// Takes the estimate of the next row, if there is one.
    fn write(&mut self, row: Row<'_>, estimate: Option<&Estimate>);

    fn take(&mut self, event: Event);

    fn report(&mut self, row: usize, name: &'static str, value: f64) {
        self.take(Event {
            row: row as u64,
            name,
            value,
            is_warning: false,
        });
    }
}

/// For an estimator whose rows and events nobody reads.
pub(super) struct Unread;

impl Sink for Unread {
    fn wants_covariance(&self) -> bool {
        false
    }

    fn write(&mut self, _: Row<'_>, _: Option<&Estimate>) {}

    fn take(&mut self, _: Event) {}
}
