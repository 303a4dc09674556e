//! A time in several columns, joined into one stamp.

use std::fmt::Write;

use jiff::civil::Date;

use super::cell;

/// A part of a time, from the year down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
    /// A whole date.
    Date,
    Year,
    Month,
    Day,
    DayOfYear,
    /// A time of day, as `13:05`, `1305` or `130509`.
    Clock,
    Hour,
    Minute,
    Second,
    Millisecond,
    /// A count of whole seconds, and its fraction in so many digits.
    Seconds,
    Fraction(usize),
}

impl Part {
    /// The part that a name in lower case stands for. `mm` is the minute once there has been an hour.
    pub fn named(name: &str, is_after_the_hour: bool) -> Option<Self> {
        Some(match name {
            "yy" | "yyyy" | "yr" | "year" | "jahr" => Self::Year,
            "mm" if is_after_the_hour => Self::Minute,
            "mm" | "mo" | "mon" | "month" | "monat" => Self::Month,
            "dd" | "dy" | "da" | "day" | "tag" => Self::Day,
            "doy" | "jday" | "yday" | "dayofyear" | "julianday" => Self::DayOfYear,
            "hhmm" | "hrmn" | "hourminute" => Self::Clock,
            "hh" | "hr" | "hour" | "stunde" => Self::Hour,
            "mn" | "mi" | "min" | "minute" => Self::Minute,
            "ss" | "sec" | "second" | "sekunde" => Self::Second,
            "msec" | "millisecond" => Self::Millisecond,
            _ => return None,
        })
    }

    /// The part that comes next, unless a name or a cell says otherwise.
    pub fn next(self) -> Option<Self> {
        match self {
            Self::Year => Some(Self::Month),
            Self::Month => Some(Self::Day),
            Self::Date | Self::Day | Self::DayOfYear => Some(Self::Hour),
            Self::Hour => Some(Self::Minute),
            Self::Minute => Some(Self::Second),
            Self::Second | Self::Clock => Some(Self::Millisecond),
            Self::Millisecond | Self::Seconds | Self::Fraction(_) => None,
        }
    }

    /// Whether it may come right after another.
    pub fn follows(self, last: Self) -> bool {
        last.next() == Some(self)
            || (last, self) == (Self::Year, Self::DayOfYear)
            || (last.next(), self) == (Some(Self::Hour), Self::Clock)
    }

    /// Whether a column of it can hold this number.
    pub fn admits(self, number: f64) -> bool {
        let (low, high) = match self {
            Self::Year | Self::Date => (0.0, 9999.0),
            Self::Month => (1.0, 12.0),
            Self::Day => (1.0, 31.0),
            Self::DayOfYear => (1.0, 366.0),
            Self::Clock => (0.0, 2400.0),
            Self::Hour => (0.0, 24.0),
            Self::Minute => (0.0, 59.0),
            Self::Second => return (0.0..61.0).contains(&number),
            Self::Millisecond => (0.0, 999.0),
            Self::Seconds => (0.0, 1e11),
            Self::Fraction(digits) => (0.0, 10_f64.powi(digits as i32) - 1.0),
        };
        number.fract() == 0.0 && (low..=high).contains(&number)
    }
}

/// The parts of a time from the largest down, each with its column.
#[derive(Clone, Debug)]
pub(crate) struct Calendar(pub Vec<(Part, usize)>);

impl Calendar {
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|(_, column)| *column)
    }

    /// The stamp of one row, such as `2024-01-31 13:05`. Cells that make no time are joined by `|`.
    pub fn text<'a>(&self, cell: impl Fn(usize) -> &'a [u8]) -> Vec<u8> {
        let joined = |mark: u8| Vec::from_iter(self.columns().map(&cell)).join(&mark);
        match self.0[..] {
            [(Part::Date, _), (Part::Clock, clock)] if cell(clock).contains(&b':') => joined(b' '),
            [(Part::Seconds, whole), (Part::Fraction(digits), fraction)] => format!(
                "{}.{:0>digits$}",
                cell::text(cell(whole)),
                cell::text(cell(fraction))
            )
            .into(),
            _ => self
                .spell(&cell)
                .map_or_else(|| joined(b'|'), String::into_bytes),
        }
    }

    fn spell<'a>(&self, cell: impl Fn(usize) -> &'a [u8]) -> Option<String> {
        let (mut stamp, mut year) = (String::new(), 0);
        for &(part, column) in &self.0 {
            let text = cell::text(cell(column));
            let number = cell::number(cell(column), None).filter(|&number| part.admits(number));
            let written = match (part, number.map(|number| number as i16)) {
                (Part::Date, _) => write!(stamp, "{text}"),
                (Part::Year, Some(number)) => {
                    year = number
                        + if number < 70 {
                            2000
                        } else if number < 100 {
                            1900
                        } else {
                            0
                        };
                    write!(stamp, "{year}")
                }
                (Part::Month, None) if text.starts_with(char::is_alphabetic) => {
                    write!(stamp, "-{text}")
                }
                (Part::Month | Part::Day, Some(number)) => write!(stamp, "-{number:02}"),
                (Part::DayOfYear, Some(day)) => {
                    let date = Date::new(year, 1, 1)
                        .ok()?
                        .with()
                        .day_of_year(day)
                        .build()
                        .ok()?;
                    write!(stamp, "-{:02}-{:02}", date.month(), date.day())
                }
                (Part::Clock, _)
                    if text.len() == 6 && text.bytes().all(|byte| byte.is_ascii_digit()) =>
                {
                    write!(stamp, " {}:{}:{}", &text[..2], &text[2..4], &text[4..])
                }
                (Part::Clock, None) => write!(stamp, " {text}"),
                (Part::Clock, Some(number)) => {
                    write!(stamp, " {:02}:{:02}", number / 100, number % 100)
                }
                (Part::Hour, Some(hour)) => write!(stamp, " {hour:02}"),
                (Part::Minute, Some(minute)) => write!(stamp, ":{minute:02}"),
                (Part::Second, Some(whole)) => {
                    write!(stamp, ":{}{}", if whole < 10 { "0" } else { "" }, number?)
                }
                (Part::Millisecond, Some(number)) => write!(stamp, ".{number:03}"),
                _ => return None,
            };
            written.ok()?;
        }
        let minutes = if self.0.last()?.0 == Part::Hour {
            ":00"
        } else {
            ""
        };
        Some(format!("{}{minutes}", stamp.trim_start()))
    }
}

#[cfg(test)]
mod tests {
    use super::{Calendar, Part::*};

    #[test]
    fn parts_are_joined_as_iso_8601() {
        for (parts, cells, stamp) in [
            (
                &[Year, Month, Day, Hour][..],
                "98 3 1 7",
                "1998-03-01 07:00",
            ),
            (&[Year, Month], "2024.0 12.0", "2024-12"),
            (&[Year, DayOfYear, Clock], "2024 61 905", "2024-03-01 09:05"),
            (&[Hour, Minute, Second], "9 5 1,25", "09:05:01.25"),
            (
                &[Date, Clock, Millisecond],
                "1.2.2024 09:05:01 7",
                "1.2.2024 09:05:01.007",
            ),
            (&[Year, Month, Day], "2024 13 1", "2024|13|1"),
        ] {
            let cells = Vec::from_iter(cells.split(' '));
            let calendar = Calendar(parts.iter().copied().zip(0..).collect());
            assert_eq!(
                calendar.text(|index| cells[index].as_bytes()),
                stamp.as_bytes()
            );
        }
    }
}
