//! What an input has to say between its rows: losses and tags.

use std::collections::VecDeque;

use futuresdr::runtime::dev::prelude::Tag;

use super::Batch;

/// The most missing rows that stand in for one loss. A longer one is only counted and tagged, so
/// that a wild sequence number cannot stall the run.
pub(crate) const MAX_FILL: u64 = 1 << 22;

#[derive(Clone, Debug)]
pub(crate) enum Mark {
    /// So many rows were lost.
    Lost(u64),
    /// Rows may have been lost, and nothing tells how many.
    Gap,
    /// So many messages were no part of the stream.
    Skipped(u64),
    Tag(Tag),
}

/// Marks in order, each with the number of frames or lines of the input that come before it.
#[derive(Default)]
pub(super) struct Marks {
    queue: VecDeque<(u64, Mark)>,
    /// How many have been applied, and are kept to be applied again.
    kept: Option<usize>,
    /// The missing rows that are still to be sent.
    owed: u64,
}

impl Marks {
    pub fn push(&mut self, position: u64, mark: Mark) {
        self.queue.push_back((position, mark));
    }

    /// Keeps the marks that are applied from now on.
    pub fn keep(&mut self) {
        self.kept = Some(0);
    }

    pub fn rewind(&mut self) {
        (self.kept, self.owed) = (None, 0);
    }

    /// How many rows may be read from `position` before the next mark is due.
    pub fn clear_run(&self, position: u64) -> usize {
        if self.owed > 0 {
            return 0;
        }
        let next = self.queue.get(self.kept.unwrap_or(0));
        next.map_or(usize::MAX, |(at, _)| {
            usize::try_from(at - position).unwrap_or(usize::MAX)
        })
    }

    /// Gives the batch the marks up to `position`, and up to `limit` missing rows. Returns whether
    /// it gave any rows. Rows with time stamps need none to keep their time.
    pub fn apply(&mut self, position: u64, batch: &mut Batch, limit: usize) -> bool {
        while self.owed == 0
            && let Some((_, mark)) = self
                .queue
                .get(self.kept.unwrap_or(0))
                .filter(|(at, _)| *at <= position)
        {
            if let (Mark::Lost(rows @ ..=MAX_FILL), None) = (mark, &batch.clock) {
                self.owed = *rows;
            }
            batch.mark(mark.clone());
            match &mut self.kept {
                Some(kept) => *kept += 1,
                None => drop(self.queue.pop_front()),
            }
        }
        let rows = self.owed.min(limit as u64);
        batch.add_missing(rows as usize);
        self.owed -= rows;
        rows > 0
    }
}
