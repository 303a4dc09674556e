//! The warnings about one input. Each sort is given once, and none while it is only looking ahead.

use std::fmt::Display;

use tracing::warn;

#[derive(Clone)]
pub(crate) struct Notices {
    pub name: String,
    /// What the numbers of its places count.
    pub unit: &'static str,
    pub is_quiet: bool,
    /// The sorts that have been given.
    given: Vec<&'static str>,
}

impl Notices {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            unit: "line",
            is_quiet: false,
            given: Vec::new(),
        }
    }

    pub fn warn(&self, line: u64, warning: impl Display) {
        if !self.is_quiet {
            warn!("{}, {} {line}: {warning}", self.name, self.unit);
        }
    }

    pub fn has_given(&self, sort: &str) -> bool {
        self.is_quiet || self.given.contains(&sort)
    }

    /// Warns, unless there has been a warning of this sort.
    pub fn once(&mut self, sort: &'static str, line: u64, warning: impl Display) {
        if !self.has_given(sort) {
            self.given.push(sort);
            self.warn(line, warning);
        }
    }
}
