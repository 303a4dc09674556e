//! The states that a chain has passed through, in a ring, and the entries that make up a state.

use std::ops::RangeInclusive;

use crate::math::vector::{QUAD, Quad};

/// The sizes of `[F | m]`, of the covariance and of the information, which make up the state of a chain.
#[inline(always)]
pub(super) fn parts(n: usize) -> [usize; 3] {
    [n * (n + 1), n * n, n * (n + 1)]
}

/// Calls `each` with the place of every entry of `[F | m]` and the covariance.
#[inline(always)]
pub(super) fn estimate_entries(n: usize, mut each: impl FnMut(usize)) {
    for i in 0..n {
        for j in 0..n + 1 {
            each(i * (n + 1) + j);
        }
        for j in 0..i + 1 {
            each(n * (n + 1) + i * n + j);
        }
    }
}

/// The same for the information.
#[inline(always)]
pub(super) fn information_entries(n: usize, mut each: impl FnMut(usize)) {
    for i in 0..n {
        for j in i..n + 1 {
            each(n * (2 * n + 1) + i * (n + 1) + j);
        }
    }
}

/// For each entry of a state, its value at each place of the ring.
#[derive(Clone, Debug)]
pub(super) struct Table {
    values: Vec<f64>,
    stride: usize,
}

impl Table {
    pub fn new(entries: usize, places: usize) -> Self {
        // An odd number of cache lines, so that the entries do not share one set of the cache.
        let stride = 8 * ((places + QUAD).div_ceil(8) | 1);
        Self {
            values: vec![0.0; entries * stride],
            stride,
        }
    }

    pub fn get(&self, entry: usize, place: usize) -> f64 {
        self.values[entry * self.stride + place]
    }

    /// An entry at four places in a row.
    #[inline(always)]
    pub fn quad(&self, entry: usize, place: usize) -> Quad {
        let values = &self.values[entry * self.stride + place..][..QUAD];
        [values[0], values[1], values[2], values[3]]
    }

    /// Puts one state at all these places.
    pub fn fill(&mut self, places: RangeInclusive<usize>, state: &[f64]) {
        for (values, &entry) in self.values.chunks_exact_mut(self.stride).zip(state) {
            values[places.clone()].fill(entry);
        }
    }

    /// Writes a state of `n` variables at each of `K` places in a row: its information, and the rest if it `is_whole`.
    #[inline(always)]
    pub fn write<const K: usize>(
        &mut self,
        n: usize,
        place: usize,
        is_whole: bool,
        values: impl Fn(usize) -> [f64; K],
    ) {
        let (slots, stride) = (&mut self.values[place..], self.stride);
        information_entries(
            n,
            #[inline(always)]
            |entry| slots[entry * stride..][..K].copy_from_slice(&values(entry)),
        );
        if is_whole {
            estimate_entries(
                n,
                #[inline(always)]
                |entry| slots[entry * stride..][..K].copy_from_slice(&values(entry)),
            );
        }
    }
}
