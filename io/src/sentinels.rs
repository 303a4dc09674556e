//! Warns of numbers that seem to stand for a missing value, such as 999 among temperatures.

use recede::auto::is_sentinel;
use tracing::warn;

use crate::{Batch, Table};

/// A stream is judged once it has so many rows, and a file at its end.
const ENOUGH: usize = 30;
/// A sentinel lies beyond the other values by so many times their range.
const FAR: f64 = 1.5;
/// The most different sentinels that are watched in one column.
const WATCHED: usize = 8;

#[derive(Default)]
pub(crate) struct SentinelWatch {
    /// Each is gone once it has given its warning.
    columns: Vec<Option<Sentinels>>,
    rows: usize,
}

impl SentinelWatch {
    pub fn watch(&mut self, table: &Table, batch: &Batch, is_last: bool) {
        let width = batch.columns.len();
        self.columns.resize(width, Some(Sentinels::default()));
        self.rows += batch.rows();
        for (at, slot) in self.columns.iter_mut().enumerate() {
            let Some(sentinels) = slot.as_mut().filter(|_| {
                table.columns()[batch.columns[at]].is_numeric()
                    && !table.forewarned.contains(&batch.columns[at])
            }) else {
                continue;
            };
            batch
                .values
                .iter()
                .skip(at)
                .step_by(width)
                .for_each(|&value| sentinels.watch(value));
            if (is_last || (table.is_live() && self.rows >= ENOUGH))
                && sentinels.far().next().is_some()
            {
                sentinels.warn(table, batch.columns[at]);
                *slot = None;
            }
        }
    }
}

/// The same for all the values of a column at once.
pub(crate) fn watch_column(table: &Table, column: usize, values: &[f64]) {
    let mut sentinels = Sentinels::default();
    values.iter().for_each(|&value| sentinels.watch(value));
    if sentinels.far().next().is_some() {
        sentinels.warn(table, column);
    }
}

/// Looks in one column for the numbers that instruments write for a missing value.
#[derive(Clone)]
struct Sentinels {
    /// The range of the other values.
    low: f64,
    high: f64,
    /// Each with how often it lay outside that range.
    seen: Vec<(f64, u64)>,
}

impl Default for Sentinels {
    fn default() -> Self {
        Self {
            low: f64::INFINITY,
            high: f64::NEG_INFINITY,
            seen: Vec::new(),
        }
    }
}

impl Sentinels {
    #[inline]
    fn watch(&mut self, value: f64) {
        if value < self.low || value > self.high {
            self.widen(value);
        }
    }

    fn widen(&mut self, value: f64) {
        if !is_sentinel(value) {
            if value.is_finite() {
                (self.low, self.high) = (self.low.min(value), self.high.max(value));
            }
        } else if let Some((_, count)) = self.seen.iter_mut().find(|(known, _)| *known == value) {
            *count += 1;
        } else {
            self.seen
                .retain(|(known, _)| !(self.low..=self.high).contains(known));
            self.seen
                .extend((self.seen.len() < WATCHED).then_some((value, 1)));
        }
    }

    fn warn(&self, table: &Table, column: usize) {
        let spelled = |(value, _): (f64, u64)| {
            if value.abs() < 1e15 {
                value.to_string()
            } else {
                format!("{value:e}")
            }
        };
        let (values, count) = (
            Vec::from_iter(self.far().map(spelled)).join(","),
            self.far().map(|far| far.1).sum::<u64>(),
        );
        warn!(
            "{}: `{}` has {values} in {count} row(s), far from its other values; if that means a missing value, give --missing={values}",
            table.name(),
            table.columns()[column].name()
        );
    }

    /// Those that lie far from the other values, each with its count.
    fn far(&self) -> impl Iterator<Item = (f64, u64)> {
        let margin = FAR * (self.high - self.low);
        let is_far = move |value: f64| {
            margin >= 0.0 && (value < self.low - margin || value > self.high + margin)
        };
        self.seen
            .iter()
            .copied()
            .filter(move |(value, _)| is_far(*value))
    }
}

#[cfg(test)]
mod tests {
    use super::Sentinels;

    #[test]
    fn only_a_usual_number_far_from_the_rest_is_a_sentinel() {
        for (values, far) in [
            (&[999.0, 8.0, 999.0, 9.0][..], &[(999.0, 2)][..]),
            (&[0.0, 360.0, 999.0], &[(999.0, 1)]),
            (&[21.0, -127.0, 22.0, -9999.9], &[(-127.0, 1), (-9999.9, 1)]),
            (&[999.0, 1013.0, 1001.0], &[]),
            (&[20.0, 21.0, 777.0], &[]),
            (&[99.0, 99.0], &[]),
        ] {
            let mut sentinels = Sentinels::default();
            values.iter().for_each(|&value| sentinels.watch(value));
            assert_eq!(Vec::from_iter(sentinels.far()), far, "{values:?}");
        }
    }
}
