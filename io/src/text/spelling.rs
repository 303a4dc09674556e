//! The stamp of a time that no row has, in the terms of a table's time column.

use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};

use super::Column;
use super::date::Moment;
use super::stamp::{DAY, StampReader};

/// Spells a time, counted from the first row as a [`Batch`](crate::Batch) counts it. Numbers keep their unit and their
/// origin, and dates are written as ISO 8601, with a blank for its `T` if they had one.
#[derive(Clone, Copy, Debug, Default)]
pub struct StampFormat(Form);

#[derive(Clone, Copy, Debug)]
enum Form {
    Number {
        first: f64,
        exact: Option<i64>,
        unit: f64,
    },
    /// The days since 1970, and the seconds since midnight.
    Date {
        days: Option<i32>,
        seconds: Option<f64>,
        is_utc: bool,
        /// Whether a blank parts the day from the time, in place of a `T`.
        has_blank: bool,
    },
}

impl Default for Form {
    fn default() -> Self {
        Self::Number {
            first: 0.0,
            exact: None,
            unit: 1.0,
        }
    }
}

impl StampFormat {
    pub(crate) fn of(column: &Column) -> Option<Self> {
        let mut reader = StampReader::new(column);
        reader.read(&column.head.first()?.1).ok()?;
        Some(Self(match reader {
            StampReader::Numbers { unit, first, .. } => Form::Number {
                first: first?.0,
                exact: first?.1,
                unit: unit.unwrap_or(1.0),
            },
            StampReader::Dates {
                possible, first, ..
            } => {
                let Moment {
                    days,
                    seconds,
                    has_offset,
                    ..
                } = first?;
                let days = days.and_then(|days| {
                    (0..3).find_map(|order| days[order].filter(|_| possible[order]))
                });
                Form::Date {
                    days,
                    seconds,
                    is_utc: has_offset,
                    has_blank: column.head[0].1.contains(&b' '),
                }
            }
        }))
    }

    /// If the stamps are dates or times of day: the seconds from 1970, or from midnight, to the first.
    pub fn first_second(self) -> Option<f64> {
        match self.0 {
            Form::Number { .. } => None,
            Form::Date { days, seconds, .. } => {
                Some(DAY * f64::from(days.unwrap_or(0)) + seconds.unwrap_or(0.0))
            }
        }
    }

    /// Whether the stamps name their day.
    pub fn has_dates(self) -> bool {
        matches!(self.0, Form::Date { days: Some(_), .. })
    }

    /// Whether the stamps name UTC or an offset from it, so that times are spelled in UTC.
    pub fn is_utc(self) -> bool {
        matches!(self.0, Form::Date { is_utc: true, .. })
    }

    /// The time so many steps after another. Among dates, a `step` of about some months is that many of the calendar's.
    pub fn later(self, time: f64, step: f64, steps: u64) -> f64 {
        const MONTH: f64 = 30.44 * DAY;
        let months = (step / MONTH).round();
        let by_calendar = || {
            let first = self.first_second().filter(|_| {
                self.has_dates() && months >= 1.0 && (step - months * MONTH).abs() < 1.7 * DAY
            })?;
            let last = TimeZone::UTC
                .to_datetime(Timestamp::from_second((first + time).round() as i64).ok()?)
                .date();
            let origin = TimeZone::UTC
                .to_datetime(Timestamp::from_second(first.round() as i64).ok()?)
                .date();
            let is_at_ends = last == last.last_of_month() && origin == origin.last_of_month();
            let date = last
                .checked_add(
                    Span::new()
                        .try_months(months as i64 * i64::try_from(steps).ok()?)
                        .ok()?,
                )
                .ok()?;
            let date = Some(if is_at_ends {
                date.last_of_month()
            } else {
                date
            })
            .filter(|_| is_at_ends || last.day() == origin.day())?;
            Some(time + DAY * f64::from(date.since(last).ok()?.get_days()))
        };
        by_calendar().unwrap_or(time + steps as f64 * step)
    }

    /// The stamp of a time. Dates with no time of day gain one unless the `step` between such times is whole days.
    pub fn spell(self, time: f64, step: f64) -> String {
        match self.0 {
            Form::Number {
                exact: Some(first),
                unit,
                ..
            } => first
                .saturating_add((time / unit).round() as i64)
                .to_string(),
            Form::Number { first, unit, .. } => {
                // So that three steps of 0.1 are 0.3.
                let decimals = (9.0 - (step / unit).log10())
                    .min(14.0 - first.abs().max((time / unit).abs()).log10());
                let text = format!(
                    "{:.*}",
                    decimals.clamp(0.0, 300.0) as usize,
                    first + time / unit
                );
                text.parse()
                    .map_or(text, |number: f64| (number + 0.0).to_string())
            }
            Form::Date {
                days,
                seconds,
                is_utc,
                has_blank,
            } => {
                let micros = i64::from(days.unwrap_or(0)) * 86_400_000_000;
                let moment = Timestamp::from_microsecond(
                    micros.saturating_add(((seconds.unwrap_or(0.0) + time) * 1e6).round() as i64),
                );
                let pattern = match (days, seconds) {
                    (None, _) => "%H:%M:%S%.f",
                    (_, None) if step % DAY == 0.0 && time % DAY == 0.0 => "%Y-%m-%d",
                    _ if is_utc => "%Y-%m-%dT%H:%M:%S%.fZ",
                    _ => "%Y-%m-%dT%H:%M:%S%.f",
                };
                moment
                    .map(|moment| {
                        moment
                            .strftime(pattern)
                            .to_string()
                            .replace('T', if has_blank { " " } else { "T" })
                    })
                    .unwrap_or_default()
            }
        }
    }
}
