//! The samples of a frame's table, and the order, the times and the series of its rows.

use std::sync::Arc;

use crate::frame::Values;
use crate::table::not_a_number;
use crate::text::column::Origin;
use crate::{Error, Losses, Reader, Result, Table, Timing, sentinels};

/// The rows of one series, in the order of time.
#[derive(Default)]
pub struct Series {
    /// The number of each in the frame, unless they are all its rows as they stand.
    pub rows: Option<Vec<usize>>,
    /// The time of each, if the stamps are followed.
    pub times: Vec<f64>,
}

/// The column of a frame that a table has at this place.
fn values(table: &Table, column: usize) -> Option<&Values> {
    match table.columns().get(column)?.origin {
        Origin::Cell(index) => Some(&table.frame()?.columns[index].values),
        _ => None,
    }
}

/// The numbers of a column. A missing one is NaN.
pub fn samples(table: &Table, column: usize) -> Result<Arc<Vec<f64>>> {
    let own = table.column(column)?;
    let filter = |number: f64| own.missing.filter(number);
    Ok(match values(table, column) {
        Some(Values::Numbers(numbers)) if own.missing.has_no_numbers() => numbers.clone(),
        Some(Values::Numbers(numbers)) => Arc::new(numbers.iter().copied().map(filter).collect()),
        Some(Values::Integers(integers)) => Arc::new(
            integers
                .iter()
                .map(|&integer| filter(integer as f64))
                .collect(),
        ),
        Some(Values::Words { numbers, words }) => {
            let word = |number: usize| {
                words
                    .get(number)
                    .map_or(&[][..], |word| word.trim().as_bytes())
            };
            let value = |(row, &number)| {
                own.value(word(number))
                    .ok_or_else(|| table.fault(row, not_a_number(word(number), own)))
            };
            Arc::new((0..).zip(numbers).map(value).collect::<Result<_>>()?)
        }
        _ => {
            return Err(Error::input(
                table.name(),
                format!("`{}` holds dates, which cannot be measured", own.name()),
            ));
        }
    })
}

/// Warns if a column has numbers that seem to stand for a missing value.
pub fn watch_sentinels(table: &Table, column: usize, samples: &[f64]) {
    sentinels::watch_column(table, column, samples);
}

/// Reads the stamps and the keys of a table as a run on a file would, and gives its series by their numbers.
pub fn arrange(
    table: &mut Table,
    time: Option<usize>,
    timing: Timing,
) -> Result<(Vec<Series>, Losses)> {
    let (count, is_split) = (
        table.frame().map_or(0, |frame| frame.rows()),
        table.series().is_some(),
    );
    let time = time.filter(|_| timing != Timing::Labels && count > 0);
    let step = time.map_or(Some(0.0), |time| even_step(table, time));
    if let Some(step) = step.filter(|_| !is_split) {
        let timed = if time.is_some() && timing == Timing::Followed {
            count
        } else {
            0
        };
        return Ok((
            vec![Series {
                rows: None,
                times: (0..timed).map(|row| row as f64 * step).collect(),
            }],
            Losses::default(),
        ));
    }
    let (mut reader, mut all, mut read) = (
        Reader::new(table, vec![0])?,
        Vec::<(Vec<usize>, Vec<f64>)>::new(),
        0,
    );
    time.map(|time| reader.set_time(time, timing)).transpose()?;
    while !reader.is_finished() {
        let batch = reader.read(usize::MAX)?;
        for (at, &series) in batch.values.iter().enumerate() {
            all.resize_with(all.len().max(series as usize + 1), Default::default);
            let (rows, times) = &mut all[series as usize];
            rows.push(
                batch
                    .arrivals
                    .get(at)
                    .map_or(read + at, |&row| row as usize),
            );
            times.extend(batch.times.get(at));
        }
        read += batch.values.len();
    }
    all.resize_with(all.len().max(1), Default::default);
    let series = |(rows, times): (Vec<usize>, _)| Series {
        rows: Some(rows).filter(|rows| !rows.iter().copied().eq(0..count)),
        times,
    };
    Ok((all.into_iter().map(series).collect(), reader.losses()))
}

/// The step, if every stamp plainly follows the one before by that. They then need not be spelled and read.
fn even_step(table: &Table, time: usize) -> Option<f64> {
    let step = table.pace(time).ok()?.filter(|pace| pace.is_even)?.step;
    let follows = |gap: f64| (gap - step).abs() <= 1e-6 * step;
    let counts = |ticks: &[i64], unit: f64| {
        ticks
            .windows(2)
            .all(|pair| follows(pair[1].saturating_sub(pair[0]) as f64 * unit))
    };
    let unit = || (!table.holds_dates(time)).then(|| table.time_unit(time).unwrap_or(1.0));
    let is_even = match values(table, time)? {
        Values::Numbers(numbers) => unit().is_some_and(|unit| {
            numbers
                .windows(2)
                .all(|pair| follows((pair[1] - pair[0]) * unit))
        }),
        Values::Integers(integers) => counts(integers, unit()?),
        Values::Dates {
            ticks, decimals, ..
        } => counts(ticks, 0.1_f64.powi(*decimals as i32)),
        Values::Words { .. } => false,
    };
    is_even.then_some(step)
}
