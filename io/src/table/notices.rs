//! The warnings about one input. Each sort is given once, and none while it is only looking ahead.

use std::fmt::Display;
use std::panic::Location;

use tracing::warn;

#[derive(Clone)]
pub(crate) struct Notices {
    pub name: String,
    pub is_quiet: bool,
    /// The places in the code that have given their warning.
    given: Vec<&'static Location<'static>>,
}

impl Notices {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            is_quiet: false,
            given: Vec::new(),
        }
    }

    pub fn warn(&self, line: u64, warning: impl Display) {
        if !self.is_quiet {
            warn!("{}, line {line}: {warning}", self.name);
        }
    }

    /// Warns, unless the caller has done so before.
    #[track_caller]
    pub fn once(&mut self, line: u64, warning: impl Display) {
        if !self.is_quiet && !self.given.contains(&Location::caller()) {
            self.given.push(Location::caller());
            self.warn(line, warning);
        }
    }
}
