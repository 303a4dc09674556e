//! Time stamps: the step between them, and whether they keep it.

use jiff::civil::DateTime;
use jiff::{SignedDuration, Timestamp};

use super::{Column, cell};

/// Follows the stamps of one column.
#[derive(Clone)]
pub(crate) struct Clock {
    pub column: usize,
    /// Whether the column holds numbers or dates, and not labels of some other form.
    holds_times: bool,
    reader: Reader,
    /// The step that they must keep, if any.
    step: Option<f64>,
    previous: Option<Stamp>,
}

impl Clock {
    pub fn new(index: usize, column: &Column, step: Option<f64>) -> Self {
        Self {
            column: index,
            holds_times: column.is_numeric() || column.is_time(),
            reader: Reader::new(column),
            step,
            previous: None,
        }
    }

    /// Takes the next stamp, or says what is wrong with it.
    pub fn tick(&mut self, text: &[u8]) -> Result<(), String> {
        let Some(step) = self.step else {
            return self.check_form(text);
        };
        let stamp = self.reader.read(text)?;
        match self.previous.replace(stamp) {
            Some(previous) if !stamp.follows(previous, step) => {
                Err(uneven(text, stamp.time - previous.time, step))
            }
            _ => Ok(()),
        }
    }

    /// A word among the times marks a row that is no sample, such as a total.
    fn check_form(&self, text: &[u8]) -> Result<(), String> {
        match text.first() {
            Some(first)
                if self.holds_times && !first.is_ascii_digit() && cell::number(text).is_none() =>
            {
                Err(format!(
                    "{} in the time column is not a time",
                    cell::shown(text)
                ))
            }
            _ => Ok(()),
        }
    }
}

fn uneven(text: &[u8], actual: f64, step: f64) -> String {
    format!(
        "the time {} is {} after the one before it, but the step is {}. A continuous model needs \
         even steps; give a sample rate to take the rows as evenly spaced",
        cell::shown(text),
        actual as f32,
        step as f32
    )
}

/// The step of a column's first stamps, or a line and what is wrong there.
pub(super) fn step(column: &Column) -> Result<Option<f64>, (u64, String)> {
    let mut reader = Reader::new(column);
    let stamps: Vec<Stamp> = (column.head.iter())
        .map(|(line, text)| reader.read(text).map_err(|problem| (*line, problem)))
        .collect::<Result<_, _>>()?;
    let [first, .., last] = stamps[..] else {
        return Ok(None);
    };
    let mut gaps: Vec<f64> = stamps
        .windows(2)
        .map(|pair| pair[1].time - pair[0].time)
        .collect();
    gaps.sort_by(f64::total_cmp);
    let usual = gaps[(gaps.len() - 1) / 2];
    let odd = (1..stamps.len()).find(|&row| !stamps[row].follows(stamps[row - 1], usual));
    if let Some(row) = odd {
        let (line, text) = &column.head[row];
        return Err((
            *line,
            uneven(text, stamps[row].time - stamps[row - 1].time, usual),
        ));
    }
    // Rounded stamps leave a range of steps open. The roundest step or rate in it is the one meant.
    let count = gaps.len() as f64;
    let mean = (last.time - first.time) / count;
    let doubt = (gaps[gaps.len() - 1] - gaps[0] + last.noise()) / count;
    let rounded = |value: f64, digits: usize| format!("{value:.digits$e}").parse().unwrap_or(value);
    let mut candidates =
        (0..15).flat_map(|digits| [rounded(mean, digits), 1.0 / rounded(1.0 / mean, digits)]);
    Ok(Some(
        candidates
            .find(|step| (step - mean).abs() <= doubt)
            .unwrap_or(mean),
    ))
}

/// See [`Table::time_axis`](crate::Table::time_axis).
pub(super) fn axis(column: &Column) -> Option<(String, f64, f64)> {
    let (step, first) = (step(column).ok()??, &column.head.first()?.1);
    if let Some(unit) = Reader::new(column).unit {
        return Some((column.name().into(), cell::number(first)?, step / unit));
    }
    let (unit, seconds) = if step < 3600.0 {
        ("seconds", 1.0)
    } else {
        ("days", 86_400.0)
    };
    Some((
        format!("{unit} since {}", String::from_utf8_lossy(first)),
        0.0,
        step / seconds,
    ))
}

#[derive(Clone, Copy)]
struct Stamp {
    time: f64,
    /// The value of its last printed digit.
    resolution: f64,
}

impl Stamp {
    /// How far arithmetic in double precision may have moved it.
    fn noise(self) -> f64 {
        4.0 * f64::EPSILON * self.time.abs()
    }

    fn follows(self, previous: Self, step: f64) -> bool {
        // However coarsely stamps are printed, a lost or repeated row is not rounding.
        let rounding = self.resolution.max(previous.resolution).min(0.45 * step);
        step > 0.0
            && (self.time - previous.time - step).abs() <= rounding + 1e-6 * step + self.noise()
    }
}

#[derive(Clone)]
struct Reader {
    /// The seconds in one unit of a number, or `None` if the stamps are dates.
    unit: Option<f64>,
    /// The first date, from which the others are counted so that they keep their digits.
    origin: Option<SignedDuration>,
}

impl Reader {
    fn new(column: &Column) -> Self {
        let words = column.words();
        let has = |wanted: &[&str]| words.iter().any(|word| wanted.contains(&word.as_str()));
        let is_compact_date = |(_, text): &(u64, Vec<u8>)| text.len() == 8 && date(text).is_some();
        let unit = match () {
            () if !column.is_numeric() => None,
            () if has(&["date"]) && column.head.iter().all(is_compact_date) => None,
            () if has(&["ms", "millis"]) => Some(1e-3),
            () if has(&["us", "µs", "μs", "micros"]) => Some(1e-6),
            () if has(&["ns", "nanos"]) => Some(1e-9),
            () => Some(1.0),
        };
        Self { unit, origin: None }
    }

    fn read(&mut self, text: &[u8]) -> Result<Stamp, String> {
        let time = match self.unit {
            Some(unit) => cell::number(text)
                .filter(|time| time.is_finite())
                .map(|time| time * unit),
            None => date(text).map(|date| (date - *self.origin.get_or_insert(date)).as_secs_f64()),
        };
        let time = time.ok_or_else(|| {
            let shown = cell::shown(text);
            format!("the time {shown} is neither a number nor an ISO 8601 date; give a sample rate instead")
        })?;
        let after = |marks: &[u8]| {
            text.iter()
                .position(|byte| marks.contains(byte))
                .map_or(&[][..], |at| &text[at + 1..])
        };
        let decimals = after(b".")
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        let exponent = cell::number(after(b"eE"))
            .filter(|x| x.is_finite())
            .unwrap_or(0.0);
        let resolution =
            self.unit.unwrap_or(1.0) * 10.0_f64.powi(exponent as i32 - decimals as i32);
        Ok(Stamp { time, resolution })
    }
}

/// An ISO 8601 date as the time since 1970. One with no offset is taken as UTC.
fn date(text: &[u8]) -> Option<SignedDuration> {
    let text = std::str::from_utf8(text).ok()?;
    let civil = || {
        Some(
            text.parse::<DateTime>()
                .ok()?
                .duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)),
        )
    };
    text.parse::<Timestamp>()
        .map(Timestamp::as_duration)
        .ok()
        .or_else(civil)
}
