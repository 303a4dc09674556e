//! The tags of an input that wait for their rows, and the missing rows that stand in for a loss.

use std::collections::VecDeque;

use crate::Tag;

/// The most missing rows that stand in for one loss. A longer one is only counted and tagged, so
/// that a wild sequence number cannot stall the run.
pub(crate) const MAX_FILL: u64 = 1 << 22;

/// Tags in order, each with the number of frames or lines of the input that come before it.
#[derive(Default)]
pub(crate) struct TagQueue {
    queue: VecDeque<(u64, Tag)>,
    /// How many have been applied, and are kept to be applied again.
    kept: Option<usize>,
    /// The missing rows that are still to be sent.
    owed: u64,
}

impl TagQueue {
    pub fn push(&mut self, position: u64, mark: Tag) {
        self.queue.push_back((position, mark));
    }

    /// How many rows of time lie before a row, with the losses that no rows stand in for. `None` after a gap.
    pub fn elapsed(&self, row: u64) -> Option<u64> {
        let (mut filled, mut elapsed) = (0_u64, row);
        for (position, tag) in &self.queue {
            match *tag {
                _ if position.saturating_add(filled) > row => break,
                Tag::Lost(rows @ ..=MAX_FILL) => filled += rows,
                Tag::Lost(rows) => elapsed = elapsed.checked_add(rows)?,
                Tag::Gap => return None,
                _ => {}
            }
        }
        Some(elapsed)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.owed == 0 && self.queue.is_empty()
    }

    /// Keeps the tags that are applied from now on.
    pub fn keep(&mut self) {
        self.kept = Some(0);
    }

    pub fn rewind(&mut self) {
        (self.kept, self.owed) = (None, 0);
    }

    /// How many rows may be read from `position` before the next tag is due.
    pub fn clear_run(&self, position: u64) -> usize {
        if self.owed > 0 {
            return 0;
        }
        let next = self.queue.get(self.kept.unwrap_or(0));
        next.map_or(usize::MAX, |(at, _)| {
            usize::try_from(at - position).unwrap_or(usize::MAX)
        })
    }

    /// The next tag up to `position`, unless missing rows come first. With `fills`, a loss is owed as those.
    pub fn next_due(&mut self, position: u64, fills: bool) -> Option<Tag> {
        let due = self
            .queue
            .get(self.kept.unwrap_or(0))
            .filter(|(at, _)| self.owed == 0 && *at <= position);
        let tag = due?.1.clone();
        if let (Tag::Lost(rows @ ..=MAX_FILL), true) = (&tag, fills) {
            self.owed = *rows;
        }
        match &mut self.kept {
            Some(kept) => *kept += 1,
            None => drop(self.queue.pop_front()),
        }
        Some(tag)
    }

    /// Takes up to `limit` of the missing rows that are owed.
    pub fn take_owed(&mut self, limit: usize) -> usize {
        let rows = self.owed.min(limit as u64);
        self.owed -= rows;
        rows as usize
    }
}
