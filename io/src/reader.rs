//! Reads chosen columns of a table, a batch at a time.

use std::borrow::BorrowMut;
use std::time::Duration;

use recede::Real;
use tracing::warn;

use crate::ending::is_ending;
use crate::sentinels::SentinelWatch;
use crate::source::Flow;
use crate::table::Sorter;
use crate::{Batch, Error, Result, Stamps, Summary, Table, Tag, Timing};

/// The most rows in a batch of text, and of binary samples.
const BATCH: [u64; 2] = [4096, 16_384];

/// Streams some columns of a [`Table`], as soon as its rows can be read.
///
/// Lost rows come as missing ones, with a [`Tag::Lost`] on the first. It owns the table, or borrows it.
pub struct Reader<T = Table> {
    table: T,
    batch: Batch,
    /// The tags that wait for the next row.
    waiting: Vec<Tag>,
    stamps: Vec<Stamps>,
    losses: Losses,
    sentinels: Option<SentinelWatch>,
    sorter: Option<Sorter>,
    /// Whether a live input had nothing more when it was last read.
    is_idle: bool,
    skip: u64,
    remaining: u64,
    /// What went wrong after the rows that were last given.
    failure: Option<Error>,
}

/// What has been left out of an input so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Losses {
    /// The rows that were lost.
    pub rows: u64,
    /// The losses of unknown length.
    pub gaps: u64,
    /// The lines and messages that were no part of the stream.
    pub skipped: u64,
    /// The rows that came late, and were put in their place.
    pub late: u64,
    /// The rows that came too late for that.
    pub too_late: u64,
}

impl<T: BorrowMut<Table>> Reader<T> {
    /// A reader of these columns, counted from 0.
    pub fn new(table: T, columns: Vec<usize>) -> Result<Self> {
        Ok(Self {
            batch: table.borrow().batch(columns, None)?,
            sentinels: table.borrow().layout().map(|_| SentinelWatch::default()),
            table,
            waiting: Vec::new(),
            stamps: Vec::new(),
            losses: Losses::default(),
            sorter: None,
            is_idle: false,
            skip: 0,
            remaining: u64::MAX,
            failure: None,
        })
    }

    /// Gives only `count` rows, from row `start` on. In a binary file it seeks to them.
    #[must_use]
    pub fn with_rows(self, start: u64, count: u64) -> Self {
        Self {
            skip: start,
            remaining: count,
            ..self
        }
    }

    /// Says which column is the time, and what its stamps are for.
    pub fn set_time(&mut self, column: usize, timing: Timing) -> Result<()> {
        self.batch = self
            .table
            .borrow()
            .batch(self.batch.columns.clone(), Some((column, timing)))?;
        self.sorter = Sorter::of(&self.batch);
        if self
            .batch
            .timeline
            .as_ref()
            .is_some_and(|timeline| timeline.sign < 0.0)
        {
            warn!(
                "{}: its newest row is first, so it is estimated from its last row up, and written as it came; --rate does without the stamps",
                self.table.borrow().name()
            );
        }
        self.stamps.iter().for_each(|stamps| self.describe(stamps));
        Ok(())
    }

    fn describe(&self, stamps: &Stamps) {
        let (keys, columns) = (
            self.batch.keys.iter().flat_map(|keys| &keys.columns),
            self.table.borrow().columns(),
        );
        stamps.describe(
            keys.map(|&key| columns[key].name().into()).collect(),
            self.batch.timeline.is_some(),
        );
    }

    /// The text of the time column and of any series' names, for one [`Writer`](crate::Writer).
    pub fn stamps(&mut self) -> Stamps {
        let stamps = Stamps::default();
        self.describe(&stamps);
        self.stamps.push(stamps.clone());
        stamps
    }

    /// The table that it reads.
    pub fn table(&self) -> &T {
        &self.table
    }

    /// What has been left out so far. The first loss of each sort is also logged.
    pub fn losses(&self) -> Losses {
        self.losses
    }

    /// As [`Table::peek`], for its own columns.
    pub fn peek(&mut self, rows: usize, patience: Duration) -> Result<Batch> {
        let mut batch = self.batch.clone();
        self.table
            .borrow_mut()
            .look_ahead(&mut batch, rows, patience)
            .map(|()| batch)
    }

    /// Changes the settings of a radio, such as `frequency=100e6,gain=29.7`, or says why not. A new
    /// frequency tags the next row, though rows from before it may still be queued.
    pub fn retune(&mut self, settings: &str) -> Result<(), String> {
        self.waiting.extend(
            self.table
                .borrow_mut()
                .retune(settings)?
                .map(Tag::of_frequency),
        );
        Ok(())
    }

    /// Whether it has given its last row.
    pub fn is_finished(&self) -> bool {
        self.remaining == 0
            && self.failure.is_none()
            && self.sorter.as_ref().is_none_or(Sorter::is_empty)
    }

    /// Makes it keep a [`Summary`] of every column of the table. A cell that is no number is then missing, and no error.
    pub fn summarize(&mut self) {
        self.batch.summaries = vec![Summary::default(); self.table.borrow().columns().len()];
    }

    /// Makes each batch keep the text of these columns.
    pub(crate) fn keep_texts(&mut self, columns: &[usize]) {
        self.batch.texts = columns.iter().map(|&column| (column, Vec::new())).collect();
    }

    /// Those summaries, of the rows so far.
    pub fn summaries(&self) -> &[Summary] {
        &self.batch.summaries
    }

    /// Up to `limit` more rows. There may be none before the end, if a live input is quiet for a moment, or
    /// while rows wait to be [put in order](Table::sort_by_time).
    ///
    /// At a bad row it gives the rows before it, and the next call fails with the line and the cause.
    pub fn read(&mut self, limit: usize) -> Result<&Batch> {
        self.batch.clear();
        self.batch.tags.clear();
        if self.sorter.as_ref().is_none_or(Sorter::is_empty) {
            self.failure.take().map_or(Ok(()), Err)?;
        }
        if self.remaining > 0
            && limit > 0
            && !self
                .sorter
                .as_ref()
                .is_some_and(|sorter| sorter.has_due(false))
        {
            self.is_idle = self.read_arrivals(limit)? == Flow::Idle;
        }
        if let Some(sorter) = &mut self.sorter {
            sorter.take(&mut self.batch);
            if self.remaining == 0 || sorter.failure.is_some() {
                sorter.end();
                (self.remaining, self.failure) = (0, sorter.failure.take().or(self.failure.take()));
            }
            sorter.give(&mut self.batch, limit, self.is_idle);
            let absent = std::mem::take(&mut sorter.too_late);
            self.losses.late = sorter.late;
            self.losses.too_late += absent.len() as u64;
            self.stamps
                .iter()
                .for_each(|stamps| stamps.push_order(&self.batch.arrivals, &absent));
        }
        Ok(&self.batch)
    }

    /// A short cut for all the columns of a binary file of floats: it fills whole frames, and returns how many. Where that is
    /// none, the next rows are for [`read`](Self::read).
    #[doc(hidden)]
    pub fn read_plain<R: Real>(&mut self, frames: &mut [R]) -> usize {
        let (table, width) = (self.table.borrow_mut(), self.batch.columns.len());
        let is_plain = self.batch.takes_all(table.columns().len()) && !self.batch.has_labels();
        if !is_plain || self.skip > 0 || !self.waiting.is_empty() || is_ending() {
            return 0;
        }
        let wanted = self.remaining.min((frames.len() / width) as u64) as usize;
        let rows = table.read_plain(&mut frames[..wanted * width]);
        self.remaining -= rows as u64;
        rows
    }

    /// Fills the batch with rows in the order that they come in.
    fn read_arrivals(&mut self, limit: usize) -> Result<Flow> {
        if self.skip > 0 && !self.batch.has_labels() {
            self.skip -= self.table.borrow_mut().seek(self.skip)?;
        }
        if is_ending() {
            self.table.borrow_mut().cut()?;
        }
        let wanted = if self.skip > 0 {
            self.skip
        } else {
            self.remaining.min(limit as u64)
        };
        let most = BATCH[usize::from(self.table.borrow().layout().is_none())];
        let flow = self
            .table
            .borrow_mut()
            .read(&mut self.batch, wanted.min(most) as usize);
        let rows = self.batch.rows();
        self.count_losses();
        self.batch
            .tags
            .splice(..0, self.waiting.drain(..).map(|tag| (0, tag)));
        let later = self.batch.tags.partition_point(|(row, _)| *row < rows);
        self.waiting
            .extend(self.batch.tags.drain(later..).map(|(_, tag)| tag));
        if self.skip > 0 {
            self.skip -= rows as u64;
            // Of the rows that are passed over, only the last frequency still holds.
            let tuned = self
                .batch
                .tags
                .drain(..)
                .rfind(|(_, tag)| tag.frequency().is_some());
            self.waiting.splice(..0, tuned.map(|(_, tag)| tag));
            self.batch.clear();
        } else {
            self.stamps
                .iter()
                .try_for_each(|stamps| stamps.push_labels(&self.batch.labels))?;
            self.remaining -= rows as u64;
        }
        let flow = flow.unwrap_or_else(|failure| {
            self.failure = Some(failure);
            Flow::Ended
        });
        if flow == Flow::Ended {
            self.remaining = 0;
        }
        if let Some(sentinels) = &mut self.sentinels {
            sentinels.watch(self.table.borrow(), &self.batch, self.remaining == 0);
        }
        Ok(flow)
    }

    fn count_losses(&mut self) {
        for (_, tag) in &self.batch.tags {
            let (count, more, rows) = match *tag {
                Tag::Lost(rows) => (&mut self.losses.rows, rows, Some(rows.to_string())),
                Tag::Gap => (
                    &mut self.losses.gaps,
                    1,
                    Some("an unknown number of".into()),
                ),
                Tag::Skipped(messages) => (&mut self.losses.skipped, messages, None),
                Tag::Fields(_) => continue,
            };
            if let Some(rows) = rows.filter(|_| *count == 0) {
                warn!(
                    "{}: {rows} row(s) were lost; any more losses are only counted",
                    self.table.borrow().name()
                );
            }
            *count = count.saturating_add(more);
        }
    }
}
