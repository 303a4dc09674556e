//! Reads chosen columns of a table, a batch at a time.

use std::borrow::BorrowMut;
use std::time::Duration;

use tracing::warn;

use crate::ending::is_ending;
use crate::sentinels::SentinelWatch;
use crate::source::Flow;
use crate::{Batch, Error, Result, Stamps, Table, Tag, Timing};

/// The most rows in a batch.
const BATCH: u64 = 4096;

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
    /// The messages that were no part of the stream.
    pub skipped: u64,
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
        Ok(())
    }

    /// The text of the time column, for one [`Writer`](crate::Writer).
    pub fn stamps(&mut self) -> Stamps {
        let stamps = Stamps::default();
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
        self.remaining == 0 && self.failure.is_none()
    }

    /// Up to `limit` more rows. There may be none before the end, if a live input is quiet for a moment.
    ///
    /// At a bad row it gives the rows before it, and the next call fails with the line and the cause.
    pub fn read(&mut self, limit: usize) -> Result<&Batch> {
        self.batch.clear();
        self.batch.tags.clear();
        self.failure.take().map_or(Ok(()), Err)?;
        if self.skip > 0 && self.batch.clock.is_none() {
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
        if wanted == 0 || self.remaining == 0 {
            return Ok(&self.batch);
        }
        let flow = self
            .table
            .borrow_mut()
            .read(&mut self.batch, wanted.min(BATCH) as usize);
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
                .try_for_each(|stamps| stamps.push(&self.batch.stamps))?;
            self.remaining -= rows as u64;
        }
        if !matches!(flow, Ok(Flow::Flowing | Flow::Idle)) {
            (self.remaining, self.failure) = (0, flow.err());
        }
        if let Some(sentinels) = &mut self.sentinels {
            sentinels.watch(self.table.borrow(), &self.batch, self.remaining == 0);
        }
        Ok(&self.batch)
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
