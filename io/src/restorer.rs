//! Puts rows that were estimated in the order of time back into the order that they came in.

use std::collections::{BTreeMap, VecDeque};

use recede::Real;

use crate::Tag;

#[derive(Default)]
pub(crate) struct Restorer {
    /// The arrival of the next row to be written. The rows from there on wait, and some are not there yet.
    next: u64,
    values: VecDeque<f64>,
    is_there: VecDeque<bool>,
    tags: BTreeMap<u64, Vec<Tag>>,
}

impl Restorer {
    /// Lets rows pass if they are the next ones in order.
    pub fn passes(&mut self, arrivals: &[u64], absent: &[u64]) -> bool {
        let passes = self.is_there.is_empty()
            && absent.is_empty()
            && arrivals.iter().zip(self.next..).all(|(a, b)| *a == b);
        self.next += if passes { arrivals.len() as u64 } else { 0 };
        passes
    }

    /// Keeps a row of so many values. Those that it lacks are NaN.
    pub fn keep(&mut self, arrival: u64, width: usize, row: impl Iterator<Item = f64>) {
        let at = (arrival - self.next) as usize;
        if at >= self.is_there.len() {
            self.is_there.resize(at + 1, false);
            self.values.resize((at + 1) * width, f64::NAN);
        }
        self.is_there[at] = true;
        self.values
            .range_mut(at * width..)
            .zip(row)
            .for_each(|(slot, value)| *slot = value);
    }

    pub fn tag(&mut self, arrival: u64, tag: Tag) {
        self.tags.entry(arrival).or_default().push(tag);
    }

    /// Up to `limit` of the next rows, as far as none is lacking, and their tags.
    pub fn take<T: Real>(&mut self, width: usize, limit: usize) -> (Vec<T>, Vec<(usize, Tag)>) {
        let (first, rows) = (
            self.next,
            self.is_there
                .iter()
                .take(limit)
                .take_while(|&&is_there| is_there)
                .count(),
        );
        self.next += rows as u64;
        self.is_there.drain(..rows);
        let later = self.tags.split_off(&self.next);
        let due = std::mem::replace(&mut self.tags, later).into_iter();
        let tags = due.flat_map(|(arrival, tags)| {
            tags.into_iter()
                .map(move |tag| ((arrival - first) as usize, tag))
        });
        (
            self.values.drain(..rows * width).map(T::from_f64).collect(),
            tags.collect(),
        )
    }
}
