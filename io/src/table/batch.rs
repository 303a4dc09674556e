//! The rows that a table hands over at once.

use super::{Clock, Mark};
use crate::Result;

/// Some rows of the chosen columns.
#[derive(Clone)]
pub(crate) struct Batch {
    pub columns: Vec<usize>,
    pub clock: Option<Clock>,
    pub values: Vec<f64>,
    /// The time of each row, if the clock is followed.
    pub times: Vec<f64>,
    /// The text of each row's stamp, as `Stamps` holds it.
    pub stamps: Vec<u8>,
    /// Each with the row that it comes before.
    pub marks: Vec<(usize, Mark)>,
}

impl Batch {
    pub fn new(columns: Vec<usize>) -> Self {
        Self {
            columns,
            clock: None,
            values: Vec::new(),
            times: Vec::new(),
            stamps: Vec::new(),
            marks: Vec::new(),
        }
    }

    /// Takes the stamp of the next row, or says what is wrong with it.
    pub(super) fn stamp(&mut self, text: &[u8]) -> Result<(), String> {
        if let Some(clock) = &mut self.clock {
            self.times.extend(clock.tick(text)?);
            self.stamps.extend_from_slice(text);
            self.stamps.push(b'\n');
        }
        Ok(())
    }

    pub(super) fn mark(&mut self, mark: Mark) {
        self.marks.push((self.rows(), mark));
    }

    pub(super) fn add_missing(&mut self, rows: usize) {
        self.values
            .extend(std::iter::repeat_n(f64::NAN, rows * self.columns.len()));
    }

    pub fn rows(&self) -> usize {
        self.values.len() / self.columns.len()
    }
}
