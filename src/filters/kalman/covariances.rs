//! The covariances of the Rauch-Tung-Striebel smoother, as `L` and `D` in one triangle, from the last row to the first.
//!
//! Each is `J P J'` of the next, plus what is left given that row's state. Under a constant gain they settle, and
//! one set of factors then stands for all the rows until the gain changes.

use std::ops::Range;

use super::factored::{UdFilter, WhitenedModel};

/// They have settled once at least so many rows change no factor by more than this share of its size.
const FEWEST_ROWS: usize = 64;
const SETTLED: f64 = 1e-13;

#[derive(Clone, Debug)]
pub(super) struct Covariances {
    states: usize,
    /// That of the earliest row so far.
    filter: UdFilter,
    factors: Vec<f64>,
    /// The latest first: some rows, and where the factors of each are, or the one set for all.
    spans: Vec<(Range<usize>, Range<usize>)>,
    /// The gain at which they have settled, if they have.
    settled_gain: Vec<f64>,
}

impl Covariances {
    /// Starts from the filter's `factors` at the `last` row.
    pub fn new(states: usize, last: usize, factors: &[f64]) -> Self {
        let mut filter = UdFilter::new(states, 0);
        filter.factors.copy_from_slice(factors);
        Self {
            states,
            filter,
            factors: factors.into(),
            spans: vec![(last..last + 1, 0..factors.len())],
            settled_gain: Vec::new(),
        }
    }

    /// Takes the `rows` before those so far, whose `gains` are `stride` apart. Returns `None` if that loses the digits.
    pub fn step_back(
        &mut self,
        model: &WhitenedModel,
        rows: Range<usize>,
        gains: &[f64],
        stride: usize,
    ) -> Option<()> {
        let (size, start) = (self.states * self.states, self.factors.len());
        if stride == 0 && self.settled_gain == gains[..2 * size] {
            self.spans.last_mut()?.0.start = rows.start;
            return Some(());
        }
        self.factors.resize(start + rows.len() * size, 0.0);
        for (at, factors) in self.factors[start..]
            .chunks_exact_mut(size)
            .enumerate()
            .rev()
        {
            self.filter
                .propagate(model, &gains[at * stride..])
                .then_some(())?;
            factors.copy_from_slice(&self.filter.factors);
        }
        self.spans.push((rows.clone(), start..self.factors.len()));
        self.settled_gain.clear();
        if stride == 0
            && rows.len() >= FEWEST_ROWS
            && self.is_near(&self.factors[self.factors.len() - size..])
        {
            self.settled_gain.extend_from_slice(&gains[..2 * size]);
            self.spans
                .push((rows.start..rows.start, start..start + size));
        }
        Some(())
    }

    /// Whether these factors are the earliest but for rounding. An entry of `L` counts by what it adds to its state.
    fn is_near(&self, other: &[f64]) -> bool {
        let (n, own) = (self.states, self.earliest());
        let pivot = |i: usize| own[i * n + i];
        (0..n * n).all(|at| {
            let (i, j) = ((at / n).max(at % n), (at / n).min(at % n));
            let size = if i == j {
                pivot(i)
            } else {
                own[at].abs().max((pivot(i) / pivot(j)).sqrt())
            };
            own[at] == other[at] || (own[at] - other[at]).abs() <= SETTLED * size
        })
    }

    pub fn earliest(&self) -> &[f64] {
        &self.filter.factors
    }

    /// Some rows in parts, each with the factors of its rows, or with one set for all.
    pub fn of(&self, rows: Range<usize>) -> impl Iterator<Item = (Range<usize>, &[f64])> {
        let (size, count) = (
            self.states * self.states,
            self.spans.partition_point(|(own, _)| own.end > rows.start),
        );
        let spans = self.spans[..count]
            .iter()
            .rev()
            .take_while(move |(own, _)| own.start < rows.end);
        spans
            .filter(|(own, _)| !own.is_empty())
            .map(move |(own, places)| {
                let (part, factors) = (
                    own.start.max(rows.start)..own.end.min(rows.end),
                    &self.factors[places.clone()],
                );
                let own = if factors.len() > size {
                    &factors[(part.start - own.start) * size..][..part.len() * size]
                } else {
                    factors
                };
                (part, own)
            })
    }
}
