//! The segment of a stretch that moves along the stream, in constant amortised time a row.
//!
//! The stretch is cut at a pivot. The part after the pivot grows by one row at a time. The part
//! before it comes from a table that was built backwards from the pivot. Nothing is ever
//! subtracted, so a sample that has left the stretch leaves no trace.
//!
//! Pivots are multiples of the usual length, so a result depends on its own rows alone. Only
//! every `stride`th entry of the table is kept, and the others are rebuilt when their turn comes,
//! so memory grows with the square root of the length.

use std::ops::Range;

use super::{Dynamics, Segment};
use crate::stage::Frames;

/// Where a stretch lies, as seen from the row being estimated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    /// Before the row. At the start of the stream it grows forwards from the pivot.
    Earlier,
    /// From the row on. If it is the whole record, all of it is built backwards, which is the
    /// stable direction for information.
    Later,
    /// Between the last sample and a predicted row, where measurements are ignored.
    Blind,
}

#[derive(Clone, Debug)]
pub(crate) struct SlidingSegment {
    length: u64,
    role: Role,
    /// The rows that `tail` covers, from the pivot on.
    tail_rows: Option<Range<u64>>,
    tail: Segment,
    /// Entry `i` covers the `i * stride` rows before the pivot.
    coarse: Vec<Segment>,
    /// Entry `j` covers `j` rows more than the entry `refined` of `coarse`.
    fine: Vec<Segment>,
    refined: Option<usize>,
    joined: Segment,
}

impl SlidingSegment {
    /// One for stretches of about `length` rows. No more may lie before the pivot.
    pub fn new(dynamics: &Dynamics, role: Role, length: usize) -> Self {
        let empty = dynamics.empty();
        let stride = length.isqrt() + 1;
        Self {
            length: length.max(1) as u64,
            role,
            tail_rows: None,
            tail: empty.clone(),
            coarse: vec![empty.clone(); length / stride + 1],
            fine: vec![empty.clone(); stride],
            refined: None,
            joined: empty,
        }
    }

    pub fn reset(&mut self) {
        self.tail_rows = None;
    }

    /// The segment of `rows`. Neither end may move backwards from one call to the next.
    pub fn cover(
        &mut self,
        rows: Range<u64>,
        dynamics: &mut Dynamics,
        frames: &dyn Frames,
    ) -> &Segment {
        let mut stream = Stream {
            dynamics,
            frames,
            blind: self.role == Role::Blind,
        };
        let earliest = rows.start + u64::from(self.role == Role::Later);
        let pivot = earliest.next_multiple_of(self.length).min(rows.end);
        let (depth, stride) = ((pivot - rows.start) as usize, self.fine.len());

        let covered = match &self.tail_rows {
            Some(covered) if covered.start == pivot => covered.end,
            _ => {
                self.tail.clear();
                for i in 1..=depth / stride {
                    self.refine(i - 1, stride - 1, pivot, &mut stream);
                    let row = pivot - (i * stride) as u64;
                    stream.prepend(row, &self.fine[stride - 1], &mut self.coarse[i]);
                }
                self.refined = None;
                pivot
            }
        };
        for row in covered..rows.end {
            stream.extend(&mut self.tail, row);
        }
        self.tail_rows = Some(pivot..rows.end);
        if depth == 0 {
            return &self.tail;
        }

        if self.refined != Some(depth / stride) {
            self.refine(depth / stride, depth % stride, pivot, &mut stream);
        }
        let head = &self.fine[depth % stride];
        if pivot == rows.end {
            return head;
        }
        self.joined.copy_from(head);
        self.joined.append(&self.tail);
        &self.joined
    }

    /// Fills `fine` up to its entry `last`, from the entry `index` of `coarse`.
    fn refine(&mut self, index: usize, last: usize, pivot: u64, stream: &mut Stream<'_>) {
        let start = pivot - (index * self.fine.len()) as u64;
        self.fine[0].copy_from(&self.coarse[index]);
        for j in 1..=last {
            let (done, rest) = self.fine.split_at_mut(j);
            stream.prepend(start - j as u64, &done[j - 1], &mut rest[0]);
        }
        self.refined = Some(index);
    }
}

struct Stream<'a> {
    dynamics: &'a mut Dynamics,
    frames: &'a dyn Frames,
    blind: bool,
}

impl Stream<'_> {
    fn extend(&mut self, segment: &mut Segment, row: u64) {
        self.dynamics.load(self.frames, row);
        if !self.blind {
            self.dynamics.update(segment);
        }
        self.dynamics.predict(segment);
    }

    fn prepend(&mut self, row: u64, rest: &Segment, result: &mut Segment) {
        result.clear();
        self.extend(result, row);
        result.append(rest);
    }
}
