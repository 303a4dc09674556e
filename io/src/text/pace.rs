//! What the first stamps of a time column show: their direction, their usual step, and an axis for a plot.

use super::rollover::Rollovers;
use super::stamp::{Stamp, StampReader};
use super::{Column, cell};

/// How far apart the first rows of a table are.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pace {
    /// The usual step. It is in seconds for dates, for Unix time, and for numbers whose name or
    /// unit is `ms`, `us` or `ns`.
    pub step: f64,
    /// Whether nearly every step is that one, up to the printed rounding of the stamps.
    pub is_even: bool,
    /// How many rows have one stamp, on average.
    pub rows_per_stamp: f64,
    /// Whether the step is known to be in seconds.
    pub is_in_seconds: bool,
    /// Whether the newest row is first.
    pub is_reversed: bool,
}

/// How a plot shows a time column.
pub struct Axis {
    /// What it is called.
    pub name: String,
    /// Where the first row lies.
    pub origin: f64,
    /// How far a unit of time moves along it.
    pub scale: f64,
    /// The time between the first rows, if they are even.
    pub step: Option<f64>,
}

/// A line, and what is wrong there.
type Fault = (u64, String);

/// The stamps of these rows of a column's head, as far as they can be read, and whether the newest is first.
fn stamps(
    column: &Column,
    rows: &[usize],
    reader: &mut StampReader,
) -> Result<(Vec<Stamp>, bool), Fault> {
    let mut read = Vec::new();
    for (line, text) in rows.iter().map(|&row| &column.head[row]) {
        match reader.read(text) {
            Ok(stamp) => read.push(stamp),
            Err(problem) if read.len() < 2 => return Err((*line, problem)),
            // The run reports a later fault when it gets there, and keeps the rows before it.
            Err(_) => break,
        }
    }
    let followed = |sign: f64| {
        let mut rollovers = Rollovers::new(sign);
        Vec::from_iter(
            read.iter()
                .map(|&(stamp, face)| rollovers.follow(stamp, face).0),
        )
    };
    let forward = followed(1.0);
    let count = |sign: f64| {
        forward
            .windows(2)
            .filter(|pair| sign * (pair[1].time - pair[0].time) > 0.0)
            .count()
    };
    let turned = Vec::from_iter(followed(-1.0).into_iter().rev());
    Ok(
        match count(-1.0) > 2 * count(1.0)
            && count(-1.0) > 1
            && turned[0].time < turned[turned.len() - 1].time
        {
            true => (turned, true),
            false => (forward, false),
        },
    )
}

/// The pace of these rows of a column's head.
pub(crate) fn pace(column: &Column, rows: &[usize]) -> Result<Option<Pace>, Fault> {
    let mut reader = StampReader::new(column);
    let (stamps, is_reversed) = stamps(column, rows, &mut reader)?;
    let mut gaps: Vec<f64> = stamps
        .windows(2)
        .map(|pair| pair[1].time - pair[0].time)
        .filter(|&gap| gap > 0.0)
        .collect();
    gaps.sort_by(f64::total_cmp);
    let (Some(&last), Some(&usual)) = (stamps.last(), gaps.get(gaps.len().saturating_sub(1) / 2))
    else {
        let Some((line, text)) = rows
            .get(stamps.len())
            .or(rows.get(1))
            .map(|&row| &column.head[row])
        else {
            return Ok(None);
        };
        let problem = match reader.read(text) {
            Err(problem) => problem,
            Ok((stamp, _)) if stamp.time < 0.0 => backwards(text),
            Ok(_) => "the time stands still; give a sample rate instead".into(),
        };
        return Err((*line, problem));
    };
    // A few lost or repeated rows leave the others on an even grid.
    let even: Vec<f64> = stamps
        .windows(2)
        .filter(|pair| pair[1].follows(pair[0], usual))
        .map(|pair| pair[1].time - pair[0].time)
        .collect();
    let faults = stamps.len() - 1 - even.len();
    let uneven = Pace {
        step: usual,
        is_even: false,
        rows_per_stamp: rows_per_stamp(&stamps),
        is_in_seconds: reader.is_in_seconds(),
        is_reversed,
    };
    if 10 * faults > even.len() {
        return Ok(Some(uneven));
    }
    // Rounded stamps leave a range of steps open. The roundest step or rate in it is the one meant.
    let (count, spread) = (
        even.len() as f64,
        even.iter()
            .fold(0.0, |most: f64, gap| most.max((gap - usual).abs())),
    );
    let mean = even.iter().sum::<f64>() / count;
    let doubt = (faults + 1) as f64 * (spread + last.noise) / count + f64::EPSILON * count * mean;
    let rounded = |value: f64, digits: usize| format!("{value:.digits$e}").parse().unwrap_or(value);
    let mut candidates =
        (0..15).flat_map(|digits| [rounded(mean, digits), 1.0 / rounded(1.0 / mean, digits)]);
    let step = candidates
        .find(|step| (step - mean).abs() <= doubt)
        .unwrap_or(mean);
    Ok(Some(Pace {
        step,
        is_even: true,
        ..uneven
    }))
}

pub(crate) fn backwards(text: &[u8]) -> String {
    format!(
        "time runs backwards at {}; --reorder puts late rows in order, --by tells series apart, \
         and --rate takes the rows as they come",
        cell::shown(text)
    )
}

/// The first and the last stamp may have lost some of their rows, so they count only if they must.
fn rows_per_stamp(stamps: &[Stamp]) -> f64 {
    let ties = Vec::from_iter(stamps.chunk_by(|a, b| a.time == b.time).map(<[Stamp]>::len));
    let whole = if ties.len() > 2 {
        &ties[1..ties.len() - 1]
    } else {
        &ties
    };
    whole.iter().sum::<usize>() as f64 / whole.len() as f64
}

/// See [`Table::time_axis`](crate::Table::time_axis).
pub(crate) fn axis(column: &Column, rows: &[usize]) -> Option<Axis> {
    let (
        Pace {
            step, is_reversed, ..
        },
        first,
    ) = (pace(column, rows).ok()??, &column.head.first()?.1);
    let mut reader = StampReader::new(column);
    let (stamps, _) = stamps(column, rows, &mut reader).ok()?;
    let (name, origin, unit) = match reader.unit() {
        Some(unit) => (
            column.name().into(),
            cell::number(first, column.decimal)?,
            unit,
        ),
        None if step < 3600.0 => (format!("seconds since {}", cell::text(first)), 0.0, 1.0),
        None => (format!("days since {}", cell::text(first)), 0.0, 86_400.0),
    };
    Some(Axis {
        name,
        origin,
        scale: unit.recip(),
        step: stamps
            .windows(2)
            .all(|pair| pair[1].follows(pair[0], step) && !is_reversed)
            .then_some(step),
    })
}
