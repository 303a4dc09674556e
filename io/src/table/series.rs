//! Finds the columns that split a table into series, from a sample of its rows.
//!
//! They do so plainly if their series cover the same stretch of time, and one of these holds:
//!
//! - the time goes back or stands still where they change, and hardly ever within a series;
//! - they change on many rows, and are named like an identity, or the values jump or go missing with them.

use std::collections::{BTreeSet, HashMap};

use crate::text::column::{Content, words};
use crate::text::stamp::StampReader;
use crate::text::{Column, cell};

const IDENTITIES: &str = "id sensor device room topic station channel node series field entity probe meter serial \
    symbol ticker register variable parameter location site";
/// The names and the values of labels and of flags of quality.
const FLAGS: &str = "quality flag flags qc qa status state mode label valid note notes comment remark unit units \
    event class activity ok good bad true false yes no suspect estimated";

/// A sample of rows. Each has the text of the `keys`, of the time if there is one, and of the `values`.
pub(super) struct Sample {
    pub keys: Vec<usize>,
    pub time: Option<usize>,
    pub values: Vec<usize>,
    pub rows: Vec<Vec<Vec<u8>>>,
}

fn has_word(list: &str, text: &str) -> bool {
    words(text)
        .iter()
        .any(|word| list.split_whitespace().any(|listed| listed == word))
}

pub(super) fn is_identity(column: &Column) -> bool {
    has_word(IDENTITIES, column.name()) && !has_word(FLAGS, column.name())
}

fn is_flag(column: &Column) -> bool {
    !is_identity(column)
        && (has_word(FLAGS, column.name())
            || column
                .texts()
                .any(|text| has_word(FLAGS, &cell::text(text))))
}

impl Sample {
    /// The head of a table. Its likeliest keys come first, and none is among those `taken`.
    pub fn of_head(columns: &[Column], time: Option<usize>, taken: &[usize]) -> Self {
        let is_key = |column: &Column| {
            // A number is a key only under a name such as `id` or `channel`, and not under `channel 1`.
            let is_numbered = || {
                words(column.name())
                    .last()
                    .is_some_and(|last| has_word("id channel node station", last))
                    && column
                        .numbers()
                        .all(|number| number.is_some_and(|number| number.fract() == 0.0))
            };
            (column.content == Content::Text && !column.is_blank() && !column.is_part_of_time())
                || (column.is_numeric() && is_numbered())
        };
        let free = (0..columns.len()).filter(|at| Some(*at) != time);
        let mut keys = Vec::from_iter(
            free.clone()
                .filter(|at| !taken.contains(at) && is_key(&columns[*at]))
                .take(16),
        );
        keys.sort_by_key(|&at| {
            (
                columns[at].is_numeric(),
                !is_identity(&columns[at]),
                is_flag(&columns[at]),
            )
        });
        let values = free
            .filter(|at| columns[*at].is_numeric() && !keys.contains(at))
            .take(8)
            .collect();
        let mut sample = Self {
            keys,
            time,
            values,
            rows: Vec::new(),
        };
        let row = |row: usize| {
            sample
                .columns()
                .map(|at| columns[at].head[row].1.clone())
                .collect()
        };
        sample.rows = (0..columns[0].head.len()).map(row).collect();
        sample
    }

    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.keys
            .iter()
            .chain(&self.time)
            .chain(&self.values)
            .copied()
    }

    /// The columns that split it, if any do.
    pub fn split(&self, columns: &[Column]) -> Vec<usize> {
        let evidence = Evidence::new(self, columns);
        let is_usable =
            |&key: &usize| (2..=self.rows.len() / 2).contains(&count(&self.numbered(&[key])));
        let usable = Vec::from_iter((0..self.keys.len()).filter(is_usable));
        let stalls = |keys: &[usize]| evidence.stalls(&self.numbered(keys));
        let column = |key: usize| &columns[self.keys[key]];

        let mut chosen = Vec::new();
        while let Some(&best) = usable
            .iter()
            .min_by_key(|&&key| stalls(&[&chosen[..], &[key]].concat()))
        {
            let (before, after) = (stalls(&chosen), stalls(&[&chosen[..], &[best]].concat()));
            let is_done = !chosen.is_empty()
                && 10 * before <= stalls(&[])
                && (after > 0 || is_flag(column(best)));
            if after >= before || is_done {
                break;
            }
            chosen.push(best);
        }
        if chosen.is_empty() || !evidence.repeats_time(&self.numbered(&chosen)) {
            let takes_turns = |&key: &usize| {
                !is_flag(column(key))
                    && evidence.takes_turns(
                        &self.numbered(&[key]),
                        is_identity(column(key)) && !column(key).is_numeric(),
                    )
            };
            chosen = Vec::from_iter(usable.iter().copied().filter(takes_turns));
            // A second key counts only if it splits the series of the first.
            let mut kept: Vec<usize> = Vec::new();
            for key in chosen {
                let is_finer = count(&self.numbered(&[&kept[..], &[key]].concat()))
                    > count(&self.numbered(&kept));
                kept.extend(
                    (kept.is_empty() || (is_finer && is_identity(column(key)))).then_some(key),
                );
            }
            chosen = kept;
        }
        let mut found = Vec::from_iter(chosen.into_iter().map(|key| self.keys[key]));
        found.sort_unstable();
        found
    }

    /// The series of each row under these keys.
    fn numbered(&self, keys: &[usize]) -> Vec<usize> {
        let mut numbers = HashMap::new();
        let number = |row: &'_ Vec<Vec<u8>>| {
            let next = numbers.len();
            *numbers
                .entry(Vec::from_iter(keys.iter().map(|&key| row[key].clone())))
                .or_insert(next)
        };
        self.rows.iter().map(number).collect()
    }
}

fn count(series: &[usize]) -> usize {
    series.iter().max().map_or(0, |last| last + 1)
}

/// The steps within each series of a column, in which NaN is missing.
fn steps(series: &[usize], values: &[f64]) -> Vec<f64> {
    let mut last = vec![f64::NAN; count(series)];
    let present = series
        .iter()
        .zip(values)
        .filter(|(_, value)| value.is_finite());
    present
        .map(|(&series, &value)| value - std::mem::replace(&mut last[series], value))
        .filter(|step| !step.is_nan())
        .collect()
}

struct Evidence {
    /// In the direction of most rows. It is empty if there is no time.
    times: Vec<f64>,
    values: Vec<Vec<f64>>,
    /// All rows as one series.
    whole: Vec<usize>,
}

impl Evidence {
    fn new(sample: &Sample, columns: &[Column]) -> Self {
        let (cells, whole) = (
            |at: usize| {
                sample
                    .rows
                    .iter()
                    .map(move |row| &row[sample.keys.len() + at])
            },
            vec![0; sample.rows.len()],
        );
        let mut times = Vec::new();
        if let Some(mut reader) = sample.time.map(|time| StampReader::new(&columns[time])) {
            times.extend(
                cells(0).map(|text| reader.read(text).map_or(f64::NAN, |(stamp, _)| stamp.time)),
            );
            let moves = steps(&whole, &times)
                .into_iter()
                .filter(|&step| step != 0.0);
            let sign = if moves.map(f64::signum).sum::<f64>() < 0.0 {
                -1.0
            } else {
                1.0
            };
            times.iter_mut().for_each(|time| *time *= sign);
        }
        let numbers = |(at, &column): (usize, &usize)| {
            cells(at)
                .map(|text| columns[column].value(text).unwrap_or(f64::NAN))
                .collect()
        };
        Self {
            times,
            values: (sample.time.iter().len()..)
                .zip(&sample.values)
                .map(numbers)
                .collect(),
            whole,
        }
    }

    /// How often the time fails to move on within a series.
    fn stalls(&self, series: &[usize]) -> usize {
        steps(series, &self.times)
            .into_iter()
            .filter(|&step| step <= 0.0)
            .count()
    }

    /// Whether the series cover the same stretch of time, to half of the second longest.
    fn overlaps(&self, series: &[usize]) -> bool {
        let spans = |series: &[usize]| {
            let mut ends = vec![(f64::NAN, f64::NAN); count(series)];
            series
                .iter()
                .zip(&self.times)
                .for_each(|(&at, &time)| ends[at] = (ends[at].0.min(time), ends[at].1.max(time)));
            let mut spans =
                Vec::from_iter(ends.into_iter().map(|(low, high)| (high - low).max(0.0)));
            spans.sort_by(|a, b| b.total_cmp(a));
            spans
        };
        let own = spans(series);
        let shared = own.iter().sum::<f64>() - spans(&self.whole)[0];
        shared > 0.0 && own.get(1).is_some_and(|second| 2.0 * shared >= *second)
    }

    fn repeats_time(&self, series: &[usize]) -> bool {
        let (moves, stalls) = (steps(&self.whole, &self.times), self.stalls(&self.whole));
        let mut rises = Vec::from_iter(
            steps(series, &self.times)
                .into_iter()
                .filter(|&step| step > 0.0),
        );
        rises.sort_by(f64::total_cmp);
        let usual = rises.get(rises.len() / 2).copied().unwrap_or(0.0);
        // A label may change at a row that is a little late, or between two rows of one instant.
        let returns = moves
            .iter()
            .filter(|&&step| step <= -usual * 1.5_f64.min(rises.len() as f64 / 4.0))
            .count();
        let is_marked = 3 * returns >= changes(series) || 5 * stalls >= series.len();
        is_marked && 10 * self.stalls(series) <= stalls && self.overlaps(series)
    }

    fn takes_turns(&self, series: &[usize], is_identity: bool) -> bool {
        let roughness = |series: &[usize], values: &[f64]| {
            steps(series, values).into_iter().map(f64::abs).sum::<f64>()
        };
        // Where they change on nearly every row, a smaller jump will do.
        let factor = if 10 * changes(series) >= 9 * series.len() {
            1.5
        } else {
            3.0
        };
        let jumps =
            |values: &Vec<f64>| roughness(&self.whole, values) > factor * roughness(series, values);
        // Devices of several sorts fill different columns.
        let filled = |values: &Vec<f64>| {
            BTreeSet::from_iter(
                series
                    .iter()
                    .zip(values)
                    .filter(|(_, value)| value.is_finite())
                    .map(|(series, _)| *series),
            )
        };
        let fillers = Vec::from_iter(self.values.iter().map(filled));
        let differ = fillers
            .iter()
            .any(|own| (1..count(series)).contains(&own.len()))
            && BTreeSet::from_iter(fillers.iter().flatten()).len() == count(series);
        let is_plain = is_identity
            || (series.len() >= 4 * count(series) && (differ || self.values.iter().any(jumps)));
        4 * changes(series) >= series.len()
            && changes(series) >= count(series)
            && (self.times.is_empty() || self.overlaps(series))
            && is_plain
    }
}

fn changes(series: &[usize]) -> usize {
    series.windows(2).filter(|pair| pair[0] != pair[1]).count()
}
