//! The sum of the last few vectors, with nothing ever subtracted.

use crate::Result;
use crate::linalg::add_scaled;
use crate::values::within;

/// The most numbers that a window may hold.
const MAX_HELD: usize = 100_000_000;

/// Refuses a window that would not fit in memory.
pub(super) fn check_size(key: &str, length: usize, width: usize) -> Result<usize> {
    within(key, length, 1..=MAX_HELD / width.max(1))
}

/// Each time the ring fills, its slots become sums from there to its end. The window is then one
/// of those plus the sum of what has come since, so a vector that has left leaves no trace.
#[derive(Clone, Debug)]
pub(super) struct SlidingSum {
    ring: Vec<f64>,
    fresh: Vec<f64>,
    /// The slot that is written next.
    slot: usize,
    is_full: bool,
}

impl SlidingSum {
    pub fn new(length: usize, width: usize) -> Self {
        Self {
            ring: vec![0.0; length * width],
            fresh: vec![0.0; width],
            slot: 0,
            is_full: false,
        }
    }

    pub fn reset(&mut self) {
        self.ring.fill(0.0);
        self.fresh.fill(0.0);
        (self.slot, self.is_full) = (0, false);
    }

    pub fn is_full(&self) -> bool {
        self.is_full
    }

    /// How many vectors the sum holds.
    pub fn count(&self) -> usize {
        if self.is_full {
            self.ring.len() / self.fresh.len()
        } else {
            self.slot
        }
    }

    pub fn push(&mut self, values: impl IntoIterator<Item = f64>) {
        let width = self.fresh.len();
        let slot = &mut self.ring[self.slot * width..][..width];
        slot.iter_mut()
            .zip(values)
            .for_each(|(slot, value)| *slot = value);
        add_scaled(&mut self.fresh, 1.0, slot);
        self.slot += 1;
        if self.slot * width == self.ring.len() {
            for at in (0..self.ring.len() - width).rev() {
                self.ring[at] += self.ring[at + width];
            }
            self.fresh.fill(0.0);
            (self.slot, self.is_full) = (0, true);
        }
    }

    /// The mean of the vectors in the window.
    pub fn mean(&self) -> impl ExactSizeIterator<Item = f64> {
        let (older, count) = (
            &self.ring[self.slot * self.fresh.len()..],
            self.count() as f64,
        );
        self.fresh
            .iter()
            .zip(older)
            .map(move |(fresh, older)| (fresh + older) / count)
    }
}
