//! The rows that a table hands over at once.

use crate::source::TagQueue;
use crate::text::clock::Clock;
use crate::{Result, Tag};

/// Some rows of the chosen columns of a table.
#[derive(Clone)]
pub struct Batch {
    /// Their values, row after row. A missing one is NaN.
    pub values: Vec<f64>,
    /// The time of each row since the first of the table, if the stamps are followed.
    pub times: Vec<f64>,
    /// Each with the number of its row in this batch.
    pub tags: Vec<(usize, Tag)>,
    pub(crate) columns: Vec<usize>,
    pub(crate) clock: Option<Clock>,
    /// The text of each row's stamp, as `Stamps` holds it.
    pub(crate) stamps: Vec<u8>,
}

impl Batch {
    pub(crate) fn new(columns: Vec<usize>) -> Self {
        Self {
            columns,
            clock: None,
            values: Vec::new(),
            times: Vec::new(),
            stamps: Vec::new(),
            tags: Vec::new(),
        }
    }

    /// Empties it of rows. Its tags stay.
    pub(crate) fn clear(&mut self) {
        self.values.clear();
        self.times.clear();
        self.stamps.clear();
    }

    /// Takes the tags up to `position`, and up to `limit` missing rows. Returns whether it took any rows.
    /// Rows with time stamps need none to keep their time.
    pub(super) fn take_tags(&mut self, queue: &mut TagQueue, position: u64, limit: usize) -> bool {
        while let Some(tag) = queue.next_due(position, !self.has_labels()) {
            self.tag(tag);
        }
        let rows = queue.take_owed(limit);
        self.add_missing(rows);
        rows > 0
    }

    /// Whether each row carries text, which a row that was lost would lack.
    pub(crate) fn has_labels(&self) -> bool {
        self.clock.is_some()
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

    pub(super) fn tag(&mut self, tag: Tag) {
        self.tags.push((self.rows(), tag));
    }

    pub(super) fn add_missing(&mut self, rows: usize) {
        self.values
            .extend(std::iter::repeat_n(f64::NAN, rows * self.columns.len()));
    }

    /// How many rows it has.
    pub fn rows(&self) -> usize {
        self.values.len() / self.columns.len()
    }
}
