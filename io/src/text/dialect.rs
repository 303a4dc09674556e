//! What a table cannot always say about itself.

use std::fmt;
use std::str::FromStr;

/// Settles what is ambiguous in a CSV table. By default the table's own first lines decide, and
/// where they cannot, reading stops with a message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dialect {
    /// Whether `1,234` is a little more than one, or more than a thousand.
    pub decimal: Option<Decimal>,
    /// Whether `01/02/2024` is in February or in January.
    pub dates: Option<DateOrder>,
}

/// How a table of text is read. Each setting overrides a guess.
///
/// ```
/// use recede_io::{Format, Table, TableOptions};
///
/// let mut options = TableOptions::default();
/// (options.delimiter, options.missing) = (Some(b'!'), vec!["-127".into()]);
/// let mut table = Table::from_reader("the log", &b"t!y\n0!21.5\n1!-127\n"[..], Format::CSV, 1, options)?;
/// assert!(table.peek(&[1], None, 2, std::time::Duration::MAX)?.values[1].is_nan());
/// # Ok::<(), recede_io::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TableOptions {
    /// The decimal mark, and the order of dates.
    pub dialect: Dialect,
    /// What stands between cells. A space stands for any run of blanks.
    pub delimiter: Option<u8>,
    /// The line of the names, counted from 1, or 0 if there is none.
    pub header_line: Option<u64>,
    /// Whether a line that is no row is counted and passed over. Otherwise it is an error.
    pub skip_bad_lines: bool,
    /// Numbers and words that mean a missing value, beside the usual words.
    pub missing: Vec<String>,
    /// The columns whose values tell the series of the table apart. See [`Table::split_by`](crate::Table::split_by).
    pub by: Vec<String>,
    /// The sheet of a workbook, by its name or its number from 1.
    pub sheet: Option<String>,
    /// The unit of time stamps that are numbers.
    pub time_unit: Option<TimeUnit>,
}

impl From<Dialect> for TableOptions {
    fn from(dialect: Dialect) -> Self {
        Self {
            dialect,
            ..Self::default()
        }
    }
}

/// An enum whose values are read and written as these words.
macro_rules! named {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $value:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name { $($(#[$about])* $value,)* }

        impl FromStr for $name {
            type Err = recede::Error;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                match text {
                    $($word => Ok(Self::$value),)*
                    _ => Err(recede::Error::unknown("value", text, &[$($word),*])),
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$value => $word,)* })
            }
        }
    };
}

named! {
    /// The mark between the whole part of a number and its fraction.
    Decimal {
        /// `1,234.5`
        Point = "point",
        /// `1.234,5`
        Comma = "comma",
    }
}

named! {
    /// The order of the numbers in a date.
    DateOrder {
        /// `31/01/24`
        DayFirst = "dmy",
        /// `01/31/24`
        MonthFirst = "mdy",
        /// `24-01-31`
        YearFirst = "ymd",
    }
}

named! {
    /// The unit of time stamps that are numbers.
    TimeUnit {
        /// A billionth of a second.
        Nanosecond = "ns",
        /// A millionth of a second.
        Microsecond = "us",
        /// A thousandth of a second.
        Millisecond = "ms",
        /// A second.
        Second = "s",
        /// 60 seconds.
        Minute = "min",
        /// 3600 seconds.
        Hour = "h",
        /// 86,400 seconds.
        Day = "d",
    }
}

impl TimeUnit {
    /// Its length.
    pub fn seconds(self) -> f64 {
        match self {
            Self::Nanosecond => 1e-9,
            Self::Microsecond => 1e-6,
            Self::Millisecond => 1e-3,
            Self::Second => 1.0,
            Self::Minute => 60.0,
            Self::Hour => 3600.0,
            Self::Day => 86_400.0,
        }
    }

    /// The unit that a word in lower case names.
    pub(crate) fn of_word(word: &str) -> Option<Self> {
        Some(match word {
            "ns" | "nanos" | "nsec" | "nanoseconds" => Self::Nanosecond,
            "us" | "µs" | "μs" | "micros" | "usec" | "microseconds" => Self::Microsecond,
            "ms" | "millis" | "msec" | "milliseconds" => Self::Millisecond,
            "s" | "sec" | "secs" | "second" | "seconds" => Self::Second,
            "min" | "mins" | "minute" | "minutes" => Self::Minute,
            "h" | "hr" | "hrs" | "hour" | "hours" => Self::Hour,
            "d" | "day" | "days" => Self::Day,
            _ => return None,
        })
    }
}
