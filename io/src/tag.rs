//! Losses and tags, each attached to a row.

use std::collections::BTreeMap;

use serde::Serialize;

/// GNU Radio's name for the centre frequency.
const FREQUENCY: &str = "rx_freq";

/// What an input says of the row that follows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Tag {
    /// So many rows were lost.
    Lost(u64),
    /// Rows may have been lost, and nothing tells how many.
    Gap,
    /// So many messages were no part of the stream.
    Skipped(u64),
    /// Named values, such as a SigMF annotation or a tag of GNU Radio.
    Fields(BTreeMap<String, Value>),
}

/// A value in a tag. It is one of JSON's, or one that GNU Radio has beside those.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// No value.
    Null,
    /// True or false.
    Bool(bool),
    /// A whole number that may be negative.
    Signed(i64),
    /// A whole number.
    Unsigned(u64),
    /// A real number.
    Float(f64),
    /// Text.
    Text(String),
    /// Bytes.
    Bytes(Vec<u8>),
    /// Real numbers in single precision.
    Floats(Vec<f32>),
    /// Any values in order.
    List(Vec<Value>),
    /// Any values by name.
    Map(BTreeMap<String, Value>),
}

impl Tag {
    /// One named value.
    pub fn named(name: impl Into<String>, value: Value) -> Self {
        Self::Fields([(name.into(), value)].into())
    }

    /// The centre frequency from this row on.
    pub fn of_frequency(hertz: f64) -> Self {
        Self::named(FREQUENCY, Value::Float(hertz))
    }

    /// The centre frequency, if that is what it tells.
    pub fn frequency(&self) -> Option<f64> {
        match self {
            Self::Fields(fields) if fields.len() == 1 => match fields.get(FREQUENCY)? {
                Value::Float(hertz) => Some(*hertz),
                _ => None,
            },
            _ => None,
        }
    }

    /// Itself as named values, which is how SigMF and GNU Radio see it.
    pub(crate) fn fields(&self) -> BTreeMap<String, Value> {
        let (name, count) = match self {
            Self::Lost(rows) => ("lost", *rows),
            Self::Gap => ("gap", 0),
            Self::Skipped(messages) => ("skipped", *messages),
            Self::Fields(fields) => return fields.clone(),
        };
        [(name.into(), Value::Unsigned(count))].into()
    }
}

impl Value {
    pub(crate) fn from_json(value: serde_json::Value) -> Self {
        use serde_json::Value as Json;
        match value {
            Json::Null => Self::Null,
            Json::Bool(flag) => Self::Bool(flag),
            Json::Number(number) => number.as_u64().map_or(
                Self::Float(number.as_f64().unwrap_or(f64::NAN)),
                Self::Unsigned,
            ),
            Json::String(text) => Self::Text(text),
            Json::Array(values) => Self::List(values.into_iter().map(Self::from_json).collect()),
            Json::Object(map) => Self::Map(
                map.into_iter()
                    .map(|(key, value)| (key, Self::from_json(value)))
                    .collect(),
            ),
        }
    }
}
