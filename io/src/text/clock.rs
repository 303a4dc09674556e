//! The pace of a time column: its usual step, and the time of each row.

use super::stamp::{Stamp, StampReader};
use super::{Column, cell};

/// What the stamps of a time column are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Timing {
    /// They only label the rows.
    Labels,
    /// The rows are taken as evenly spaced. A warning is logged if the stamps show otherwise.
    Even,
    /// They give the time of each row. One that cannot be read, or that runs backwards, is an error.
    Followed,
}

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

/// A step this many times the usual one is worth a word.
const GAP: f64 = 10.0;

/// Follows the stamps of one column.
#[derive(Clone)]
pub(crate) struct Clock {
    pub column: usize,
    pub timing: Timing,
    /// Whether the column holds numbers or dates, and not labels of some other form.
    holds_times: bool,
    reader: StampReader,
    pace: Option<Pace>,
    previous: Option<Stamp>,
    /// The time of the last row that came after an uneven step, and the even steps since.
    run: (f64, f64),
    /// What the user has yet to be told.
    pub warning: Option<String>,
    has_met_a_gap: bool,
}

impl Clock {
    pub fn new(index: usize, column: &Column, timing: Timing) -> Self {
        Self {
            column: index,

            timing,
            holds_times: column.is_numeric() || column.is_time(),
            reader: StampReader::new(column),
            pace: pace(column).ok().flatten(),
            previous: None,
            run: (0.0, 0.0),
            warning: None,
            has_met_a_gap: false,
        }
    }

    /// Takes the next stamp. If the stamps are followed, it returns the time since the first, in
    /// which a step that is even up to their rounding is exactly the usual one.
    pub fn tick(&mut self, text: &[u8]) -> Result<Option<f64>, String> {
        self.check_form(text)?;
        let stamp = match self.timing {
            Timing::Followed => Some(self.reader.read(text)?),
            Timing::Even => self.reader.read(text).ok(),
            Timing::Labels => None,
        };
        let Some(stamp) = stamp else { return Ok(None) };
        let (previous, step) = (self.previous, self.pace.map(|pace| pace.step));
        let is_even = |previous| {
            self.pace
                .is_some_and(|pace| pace.is_even && stamp.follows(previous, pace.step))
        };
        let time = |(start, steps): (f64, f64)| start + steps * step.unwrap_or(0.0);
        match previous {
            None => {}
            Some(previous) if is_even(previous) => self.run.1 += 1.0,
            Some(previous) if self.timing == Timing::Even => {
                let is_regular = match step {
                    Some(step) => stamp.follows(previous, step),
                    None => stamp.time > previous.time,
                };
                if !is_regular {
                    self.warning = Some(format!(
                        "the time {} is not one even step after the one before it, but this estimator \
                         steps once a row; a continuous model would follow the stamps",
                        cell::shown(text)
                    ));
                    self.timing = Timing::Labels;
                }
            }
            Some(previous) if stamp.time < previous.time => return Err(backwards(text)),
            Some(previous) => {
                self.run = (time(self.run) + (stamp.time - previous.time), 0.0);
                self.note_gap(text, stamp.time - previous.time);
            }
        }
        self.previous = Some(stamp);
        Ok((self.timing == Timing::Followed).then(|| time(self.run)))
    }

    /// The first long gap among even steps, which may be a dropout or a stamp that is misread.
    fn note_gap(&mut self, text: &[u8], gap: f64) {
        let steps = self
            .pace
            .filter(|pace| pace.is_even)
            .map_or(0.0, |pace| gap / pace.step);
        if steps >= GAP && !std::mem::replace(&mut self.has_met_a_gap, true) {
            self.warning = Some(format!(
                "the time {} comes {} steps after the one before it, and such gaps are followed; \
                 a sample rate would close them",
                cell::shown(text),
                steps.round()
            ));
        }
    }

    /// A word among the times marks a row that is no sample, such as a total.
    fn check_form(&self, text: &[u8]) -> Result<(), String> {
        let is_word = !text.iter().any(u8::is_ascii_digit) && !cell::is_missing(text);
        match self.holds_times && is_word {
            true => Err(format!(
                "{} in the time column is not a time",
                cell::shown(text)
            )),
            false => Ok(()),
        }
    }
}

fn backwards(text: &[u8]) -> String {
    format!(
        "time runs backwards at {}; sort the rows, or give a sample rate to take them as they come",
        cell::shown(text)
    )
}

/// The pace of a column's first stamps, or a line and what is wrong there.
pub(crate) fn pace(column: &Column) -> Result<Option<Pace>, (u64, String)> {
    let (mut reader, mut stamps) = (StampReader::new(column), Vec::<Stamp>::new());
    for (line, text) in &column.head {
        match reader.read(text) {
            Ok(stamp) if stamps.last().is_some_and(|last| stamp.time < last.time) => break,
            Ok(stamp) => stamps.push(stamp),
            Err(problem) if stamps.len() < 2 => return Err((*line, problem)),
            // The run reports a later fault when it gets there, and keeps the rows before it.
            Err(_) => break,
        }
    }
    let mut gaps: Vec<f64> = stamps
        .windows(2)
        .map(|pair| pair[1].time - pair[0].time)
        .filter(|&gap| gap > 0.0)
        .collect();
    gaps.sort_by(f64::total_cmp);
    let (Some(&last), Some(&usual)) = (stamps.last(), gaps.get(gaps.len().saturating_sub(1) / 2))
    else {
        return match column.head.get(stamps.len()).or(column.head.get(1)) {
            None => Ok(None),
            Some((line, text)) => Err((
                *line,
                match reader.read(text) {
                    Err(problem) => problem,
                    Ok(stamp) if stamp.time < 0.0 => backwards(text),
                    Ok(_) => "the time stands still; give a sample rate instead".into(),
                },
            )),
        };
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
pub(crate) fn axis(column: &Column) -> Option<Axis> {
    let (Pace { step, .. }, first) = (pace(column).ok()??, &column.head.first()?.1);
    let mut reader = StampReader::new(column);
    let stamps: Vec<Stamp> = column
        .head
        .iter()
        .map_while(|(_, text)| reader.read(text).ok())
        .collect();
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
            .all(|pair| pair[1].follows(pair[0], step))
            .then_some(step),
    })
}
