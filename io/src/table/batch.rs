//! The rows that a table hands over at once.

use super::keys::Keys;
use super::summary::Summary;
use super::timeline::{Mark, Timeline};
use crate::source::TagQueue;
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
    pub(crate) timeline: Option<Timeline>,
    pub(crate) keys: Option<Keys>,
    /// The text of each row's stamp and keys, as `Stamps` holds it.
    pub(crate) labels: Vec<u8>,
    /// The stamp of each row as it is read. Once the rows are in order: how many came before each.
    pub(crate) marks: Vec<Mark>,
    pub(crate) arrivals: Vec<u64>,
    /// One for each column of the table, or none.
    pub(crate) summaries: Vec<Summary>,
    /// The columns whose text is kept, each with its cells, which end in a line feed.
    pub(crate) texts: Vec<(usize, Vec<u8>)>,
}

impl Batch {
    pub(crate) fn new(columns: Vec<usize>) -> Self {
        Self {
            columns,
            timeline: None,
            keys: None,
            marks: Vec::new(),
            arrivals: Vec::new(),
            summaries: Vec::new(),
            texts: Vec::new(),
            values: Vec::new(),
            times: Vec::new(),
            labels: Vec::new(),
            tags: Vec::new(),
        }
    }

    /// Empties it of rows. Its tags stay.
    pub(crate) fn clear(&mut self) {
        self.values.clear();
        self.times.clear();
        self.labels.clear();
        self.marks.clear();
        self.arrivals.clear();
        self.texts.iter_mut().for_each(|(_, cells)| cells.clear());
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
        self.timeline.is_some() || self.keys.is_some()
    }

    /// Whether its rows are just the frames of a table of this width.
    pub(crate) fn takes_all(&self, width: usize) -> bool {
        self.summaries.is_empty()
            && self.timeline.is_none()
            && self.columns.iter().copied().eq(0..width)
    }

    /// Takes the stamp of the next row of a series, or says what is wrong with it.
    #[inline]
    pub(super) fn stamp(&mut self, text: &[u8], line: u64, series: usize) -> Result<(), String> {
        if let Some(timeline) = &mut self.timeline {
            let stamp = timeline.read(text, line, series)?;
            self.marks.extend(stamp.map(|stamp| Mark {
                stamp,
                line,
                series,
                text: self.labels.len(),
            }));
            self.labels.extend_from_slice(text);
            self.labels.push(b'\n');
        }
        Ok(())
    }

    pub(super) fn time_column(&self) -> Option<usize> {
        self.timeline.as_ref().map(|timeline| timeline.column)
    }

    pub(super) fn tag(&mut self, tag: Tag) {
        self.tags.push((self.rows(), tag));
    }

    pub(super) fn add_missing(&mut self, rows: usize) {
        self.values
            .extend(std::iter::repeat_n(f64::NAN, rows * self.columns.len()));
        self.texts
            .iter_mut()
            .for_each(|(_, cells)| cells.extend(std::iter::repeat_n(b'\n', rows)));
    }

    /// How many rows it has.
    pub fn rows(&self) -> usize {
        self.values.len() / self.columns.len()
    }
}
