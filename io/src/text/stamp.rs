//! Time stamps as the time since the first of them.

use super::column::Content;
use super::date::{Moment, ORDERS};
use super::packed::Packing;
use super::{Column, DateOrder, Decimal, TimeUnit, cell};

pub(crate) const DAY: f64 = 86_400.0;

#[derive(Clone, Copy)]
pub(crate) struct Stamp {
    pub time: f64,
    /// The value of its last printed digit.
    pub resolution: f64,
    /// How far arithmetic in double precision may have moved it.
    pub noise: f64,
}

/// What a stamp shows of the clock that wrote it, and so of how that may jump.
#[derive(Clone, Copy)]
pub(crate) enum Face {
    /// A count of this unit.
    Ticks(f64),
    /// Minutes and seconds, which may start again each hour.
    Minutes,
    /// The seconds since midnight, and any day since 1970 under each order that is still possible.
    Wall {
        seconds: f64,
        day: Option<[Option<i32>; 3]>,
        is_local: bool,
    },
}

impl Stamp {
    pub const UNKNOWN: Self = Self {
        time: f64::NAN,
        resolution: 0.0,
        noise: 0.0,
    };

    pub fn follows(self, previous: Self, step: f64) -> bool {
        // However coarsely stamps are printed, a lost or repeated row is not rounding.
        let rounding = self.resolution.max(previous.resolution).min(0.45 * step);
        step > 0.0
            && (self.time - previous.time - step).abs() <= rounding + 1e-6 * step + self.noise
    }
}

#[derive(Clone)]
pub(crate) enum StampReader {
    Numbers {
        /// The seconds in one of them, if anything tells.
        unit: Option<f64>,
        decimal: Option<Decimal>,
        /// The first, also as a whole number if it is one, since nanoseconds outgrow a double.
        first: Option<(f64, Option<i64>)>,
    },
    Dates {
        packing: Option<Packing>,
        /// Whether `05:09` is minutes and seconds.
        is_in_minutes: bool,
        /// Under which of the orders every date so far has been one.
        possible: [bool; 3],
        first: Option<Moment>,
    },
}

impl StampReader {
    pub fn new(column: &Column) -> Self {
        let words = column.words();
        let has = |wanted: &[&str]| words.iter().any(|word| wanted.contains(&word.as_str()));
        let texts = || column.head.iter().map(|(_, text)| &text[..]);
        let stamps = texts().filter(|text| text.iter().any(u8::is_ascii_digit));
        let packing = Packing::of(stamps, has(&["date", "day", "datum"]))
            .filter(|_| column.time_unit.is_none());
        if column.content != Content::Numbers || packing.is_some() {
            let is_in_minutes =
                column.time_unit == Some(TimeUnit::Second) || (has(&["ss"]) && !has(&["h", "hh"]));
            return Self::for_dates(texts(), column.dates, packing, is_in_minutes);
        }
        // Minutes, hours and days are units of their own, unless the user asks for seconds.
        let units = words
            .iter()
            .filter_map(|word| TimeUnit::of_word(word))
            .map(TimeUnit::seconds);
        let named = column
            .time_unit
            .map(TimeUnit::seconds)
            .or(units.filter(|&unit| unit <= 1.0).reduce(f64::min));
        let unit = match texts()
            .next()
            .and_then(|text| cell::number(text, column.decimal))
            .unwrap_or(0.0)
        {
            _ if named.is_some() => named,
            // Unix time from 1985 to 2096, in smaller units.
            5e11..4e12 => Some(1e-3),
            5e14..4e15 => Some(1e-6),
            5e17..4e18 => Some(1e-9),
            _ => None,
        };
        Self::Numbers {
            unit,
            decimal: column.decimal,
            first: None,
        }
    }

    /// Leaves the orders under which the dates are valid, and of those any that never go back.
    fn for_dates<'a>(
        texts: impl Iterator<Item = &'a [u8]>,
        given: Option<DateOrder>,
        packing: Option<Packing>,
        is_in_minutes: bool,
    ) -> Self {
        let days: Vec<_> = texts.filter_map(|text| Moment::parse(text)?.days).collect();
        let under = |order: usize| days.iter().map(move |days| days[order]);
        let valid = [0, 1, 2].map(|order| under(order).all(|day| day.is_some()));
        let sorted = [0, 1, 2].map(|order| valid[order] && under(order).is_sorted());
        let possible = match given {
            Some(given) => ORDERS.map(|order| order == given),
            None => [sorted, valid]
                .into_iter()
                .find(|orders| orders.contains(&true))
                .unwrap_or([true; 3]),
        };
        Self::Dates {
            packing,
            is_in_minutes,
            possible,
            first: None,
        }
    }

    /// The seconds in one unit of the stamps, if they are numbers.
    pub fn unit(&self) -> Option<f64> {
        match self {
            Self::Numbers { unit, .. } => Some(unit.unwrap_or(1.0)),
            Self::Dates { .. } => None,
        }
    }

    pub fn is_in_seconds(&self) -> bool {
        !matches!(self, Self::Numbers { unit: None, .. })
    }

    /// Takes the next stamp, or says what is wrong with it.
    #[inline]
    pub fn read(&mut self, text: &[u8]) -> Result<(Stamp, Face), String> {
        let unreadable = || match cell::is_missing(text) {
            true => "the time is missing; give a sample rate to do without the stamps".into(),
            false => format!(
                "the time {} is neither a number nor a date; give a sample rate instead",
                cell::shown(text)
            ),
        };
        match self {
            Self::Numbers {
                unit,
                decimal,
                first,
            } => {
                let number = cell::number(text, *decimal)
                    .filter(|time| time.is_finite())
                    .ok_or_else(unreadable)?;
                let unit = unit.unwrap_or(1.0);
                let exact = (number.abs() > 1e15)
                    .then(|| std::str::from_utf8(text).ok()?.parse().ok())
                    .flatten();
                let (start, exact_start) = *first.get_or_insert((number, exact));
                let since = exact
                    .zip(exact_start)
                    .and_then(|(now, start): (i64, i64)| now.checked_sub(start));
                Ok((
                    Stamp {
                        time: since.map_or(number - start, |since| since as f64) * unit,
                        resolution: last_digit(text, *decimal) * unit,
                        noise: 4.0 * f64::EPSILON * number.abs() * unit,
                    },
                    Face::Ticks(unit),
                ))
            }
            Self::Dates {
                packing,
                is_in_minutes,
                possible,
                first,
            } => {
                let mut moment = packing
                    .map_or_else(|| Moment::parse(text), |packing| packing.parse(text))
                    .ok_or_else(unreadable)?;
                let has_two_parts =
                    moment.days.is_none() && memchr::memchr_iter(b':', text).count() == 1;
                if has_two_parts && *is_in_minutes && moment.decimals == 0 {
                    moment.seconds = moment.seconds.map(|seconds| seconds / 60.0);
                }
                let (start, seconds) =
                    (*first.get_or_insert(moment), moment.seconds.unwrap_or(0.0));
                let days = match (moment.days, start.days) {
                    (Some(now), Some(start)) => days_between(start, now, possible, text)?,
                    (None, None) => 0.0,
                    _ => return Err(unreadable()),
                };
                let time = days * DAY + (seconds - start.seconds.unwrap_or(0.0));
                let resolution = 0.1_f64.powi(moment.decimals as i32);
                let day = moment
                    .days
                    .map(|days| [0, 1, 2].map(|order| days[order].filter(|_| possible[order])));
                let stamp = Stamp {
                    time,
                    resolution,
                    noise: 4.0 * f64::EPSILON * (time.abs() + DAY),
                };
                if has_two_parts && (*is_in_minutes || moment.decimals > 0) {
                    return Ok((stamp, Face::Minutes));
                }
                Ok((
                    stamp,
                    Face::Wall {
                        seconds,
                        day,
                        is_local: !moment.has_offset,
                    },
                ))
            }
        }
    }
}

/// The days between two dates, if every order that is still possible agrees on them.
fn days_between(
    start: [Option<i32>; 3],
    now: [Option<i32>; 3],
    possible: &mut [bool; 3],
    text: &[u8],
) -> Result<f64, String> {
    let counts =
        [0, 1, 2].map(|order| Some(now[order]? - start[order]?).filter(|_| possible[order]));
    *possible = counts.map(|count| count.is_some());
    let mut counts = counts.into_iter().flatten();
    let problem = match counts.next() {
        Some(days) if counts.all(|other| other == days) => return Ok(days.into()),
        Some(_) => "could have its day or its month first",
        None => "does not have its day and its month in the order of the others",
    };
    Err(format!(
        "the date {} {problem}; settle it with --dates dmy, mdy or ymd",
        cell::shown(text)
    ))
}

fn last_digit(text: &[u8], decimal: Option<Decimal>) -> f64 {
    const TENTHS: [f64; 10] = [1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9];
    let mark = if decimal == Some(Decimal::Comma) {
        b','
    } else {
        b'.'
    };
    let digits = text
        .iter()
        .rev()
        .take_while(|byte| byte.is_ascii_digit())
        .count();
    let rest = &text[..text.len() - digits];
    if rest.ends_with(&[mark]) {
        return TENTHS
            .get(digits)
            .copied()
            .unwrap_or_else(|| 10.0_f64.powi(-(digits as i32)));
    }
    match rest.iter().position(|byte| matches!(byte, b'e' | b'E')) {
        Some(at) => {
            let exponent = fast_float2::parse(&text[at + 1..])
                .unwrap_or(0.0_f64)
                .clamp(-300.0, 300.0);
            last_digit(&text[..at], decimal) * 10.0_f64.powi(exponent as i32)
        }
        None => 1.0,
    }
}
