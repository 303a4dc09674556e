//! The forward pass of the Rauch-Tung-Striebel smoother: the filter's states over a stretch of the record, and its factors
//! wherever they have not settled.

use std::ops::Range;

use super::fast::Wants;
use super::forward::ForwardFilter;
use crate::Real;
use crate::stage::{Frames, History};

/// The room is checked each time so many more numbers are kept.
const CHECKED: usize = 1 << 20;

#[derive(Clone, Debug)]
pub(super) struct Filtered {
    filter: ForwardFilter,
    /// The number of states.
    n: usize,
    pub first: u64,
    pub states: Vec<f64>,
    pub factors: Vec<f64>,
    /// For each piece: its rows, counted from `first`, and where its factors are.
    pub pieces: Vec<(Range<usize>, Range<usize>)>,
}

impl Filtered {
    /// It runs a copy of the `filter` from the first row.
    pub fn new(filter: &ForwardFilter, states: usize) -> Self {
        let mut filter = filter.clone();
        filter.reset();
        Self {
            filter,
            n: states,
            first: 0,
            states: Vec::new(),
            factors: Vec::new(),
            pieces: Vec::new(),
        }
    }

    /// One past its last row.
    pub fn end(&self) -> u64 {
        self.filter.next()
    }

    /// Goes on until it has so many rows, or the record ends. It starts afresh after a row whose state the filter does not know.
    ///
    /// Returns `None` if it has no row then, or if there is no room for its numbers.
    pub fn extend<T: Real>(
        &mut self,
        history: &History<T>,
        rows: usize,
        has_room: impl Fn(usize) -> bool,
    ) -> Option<()> {
        let wants = Wants {
            factors: true,
            predictions: false,
        };
        while self.end() < history.end().min(self.first + rows as u64) {
            let piece = match self.filter.run_fast(history, history.end(), wants) {
                None => self.filter.run_exact(history),
                piece => piece,
            };
            let Some(piece) = piece else {
                self.first = self.filter.next();
                self.states.clear();
                self.factors.clear();
                self.pieces.clear();
                continue;
            };
            let (row, place) = ((piece.first - self.first) as usize, self.factors.len());
            let before = self.states.len() + place;
            self.states.extend_from_slice(piece.states);
            self.factors.extend_from_slice(piece.factors);
            let kept = self.states.len() + self.factors.len();
            if kept / CHECKED > before / CHECKED && !has_room(kept + CHECKED) {
                return None;
            }
            // The step that leaves the last row of a steady piece may be uneven.
            let (last, end) = (row + piece.rows - 1, self.factors.len());
            if piece.is_steady && history.step_to(piece.first + piece.rows as u64).is_some() {
                self.pieces
                    .extend([(row..last, place..end), (last..last + 1, place..end)]);
            } else {
                self.pieces.push((row..last + 1, place..end));
            }
        }
        (!self.pieces.is_empty()).then_some(())
    }

    /// Lets go of its first `rows`, which end where a piece starts.
    pub fn discard(&mut self, rows: usize) {
        self.pieces.retain(|(own, _)| own.start >= rows);
        let first_kept = self.pieces.first();
        let place = first_kept.map_or(self.factors.len(), |(_, places)| places.start);
        for (own, places) in &mut self.pieces {
            *own = own.start - rows..own.end - rows;
            *places = places.start - place..places.end - place;
        }
        self.states.drain(..rows * self.n);
        self.factors.drain(..place);
        self.first += rows as u64;
    }
}
