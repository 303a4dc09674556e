//! The ways in which a table can be stored.

use std::path::Path;
use std::str::FromStr;

/// How a table is stored. Raw formats are little-endian, frame after frame, with no header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Text, with a line for each row.
    Csv,
    /// Raw `f32`.
    F32,
    /// Raw `f64`.
    F64,
    /// Raw pairs of `f32`: I, then Q.
    Cf32,
    /// Raw pairs of `f64`: I, then Q.
    Cf64,
}

const NAMES: [(&str, Format); 5] = [
    ("csv", Format::Csv),
    ("f32", Format::F32),
    ("f64", Format::F64),
    ("cf32", Format::Cf32),
    ("cf64", Format::Cf64),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Precision {
    Single,
    Double,
}

impl Format {
    /// The format that a file's extension names, if it names one.
    pub fn of_path(path: impl AsRef<Path>) -> Option<Self> {
        path.as_ref().extension()?.to_str()?.parse().ok()
    }

    /// Whether its values come in pairs of I and Q.
    pub fn is_complex(self) -> bool {
        matches!(self, Self::Cf32 | Self::Cf64)
    }

    /// The size of a raw value, or `None` for text.
    pub(super) fn precision(self) -> Option<Precision> {
        match self {
            Self::Csv => None,
            Self::F32 | Self::Cf32 => Some(Precision::Single),
            Self::F64 | Self::Cf64 => Some(Precision::Double),
        }
    }
}

impl FromStr for Format {
    type Err = recede::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let found = NAMES
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(text));
        found.map(|(_, format)| *format).ok_or_else(|| {
            let names = NAMES.map(|(name, _)| name).join(", ");
            recede::Error::setting(format!("`{text}`"), format!("is not one of {names}"))
        })
    }
}

impl std::fmt::Display for Format {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let found = NAMES.iter().find(|(_, format)| format == self);
        f.write_str(found.map_or("", |(name, _)| name))
    }
}
