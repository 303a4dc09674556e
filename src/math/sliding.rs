//! The sum of the last few vectors, with nothing ever subtracted.

use crate::Result;
use crate::base::memory::{check_memory, doubles};
use crate::base::values::within;

/// The most numbers that a window may hold.
const MAX_HELD: usize = 100_000_000;

/// Refuses a window that would not fit in memory.
pub(crate) fn check_size(key: &str, length: usize, width: usize) -> Result<usize> {
    within(key, length, 1..=MAX_HELD / width.max(1))?;
    // A design holds one, and its stage another.
    check_memory(&format!("{key} = {length}"), doubles([2, length, width])).map(|()| length)
}

/// Each time the ring fills, its slots become sums from there to its end. The window is then one
/// of those plus the sum of what has come since, so a vector that has left leaves no trace.
#[derive(Clone, Debug)]
pub(crate) struct SlidingSum {
    ring: Vec<f64>,
    fresh: Vec<f64>,
    /// The slot that is written next.
    slot: usize,
    is_full: bool,
    /// Whether it keeps the largest values, which must not be negative, in place of their sum.
    is_peak: bool,
}

impl SlidingSum {
    /// A window of `length` vectors. One of length 0 never forgets.
    pub fn new(length: usize, width: usize) -> Self {
        Self {
            ring: vec![0.0; length * width],
            fresh: vec![0.0; width],
            slot: 0,
            is_full: false,
            is_peak: false,
        }
    }

    pub fn of_peaks(length: usize, width: usize) -> Self {
        Self {
            is_peak: true,
            ..Self::new(length, width)
        }
    }

    /// That of one in a design, and of its copy in a stage.
    pub fn footprint(&self) -> u64 {
        doubles([2, self.ring.len()])
    }

    fn join(&self, a: f64, b: f64) -> f64 {
        if self.is_peak { a.max(b) } else { a + b }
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
        for (i, value) in (0..width).zip(values) {
            self.fresh[i] = self.join(self.fresh[i], value);
            if let Some(slot) = self.ring.get_mut(self.slot * width + i) {
                *slot = value;
            }
        }
        self.advance();
    }

    /// The same for a sum of wide vectors.
    pub fn push_slice(&mut self, values: &[f64]) {
        crate::math::linalg::add_scaled(&mut self.fresh, 1.0, values);
        if let Some(slot) = self.ring.chunks_exact_mut(values.len()).nth(self.slot) {
            slot.copy_from_slice(values);
        }
        self.advance();
    }

    fn advance(&mut self) {
        let width = self.fresh.len();
        self.slot += 1;
        if self.slot * width == self.ring.len() {
            for slot in (1..self.slot).rev() {
                let (earlier, later) = self.ring[(slot - 1) * width..].split_at_mut(width);
                let pairs = earlier.iter_mut().zip(&*later);
                match self.is_peak {
                    true => pairs.for_each(|(value, &later)| *value = value.max(later)),
                    false => pairs.for_each(|(value, &later)| *value += later),
                }
            }
            self.fresh.fill(0.0);
            (self.slot, self.is_full) = (0, true);
        }
    }

    pub fn total(&self, i: usize) -> f64 {
        let older = self.ring.get(self.slot * self.fresh.len() + i);
        self.join(self.fresh[i], older.copied().unwrap_or(0.0))
    }

    /// The mean of the vectors in the window.
    pub fn mean(&self) -> impl ExactSizeIterator<Item = f64> {
        let count = self.count() as f64;
        (0..self.fresh.len()).map(move |i| self.total(i) / count)
    }
}
