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
