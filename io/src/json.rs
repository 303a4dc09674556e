//! JSON as sensors and Python write it, with numbers that the standard has no spelling for.

use serde::de::DeserializeOwned;
use serde_json::Value;

/// The most values in a record, and the most bytes in the name of one.
pub(crate) const MAX_FIELDS: usize = 4096;
const MAX_NAME: usize = 1024;

pub(crate) const DOCUMENT: &str = "this is one JSON document, and a table needs JSON Lines, with an object on each line; \
    `jq -c '.[]'`, or `jq -c '.NAME[]'` for a list in it, makes those";

/// The values of a record, each under the names that lead to it, joined by points.
type Leaves<'a> = Vec<(String, &'a Value)>;

pub(crate) fn leaves(value: &Value) -> Result<Leaves<'_>, String> {
    let mut leaves = Leaves::new();
    match gather("", value, &mut leaves) {
        Some(()) => Ok(leaves),
        None => Err(format!(
            "above the limit of {MAX_FIELDS} fields, or of {MAX_NAME} bytes in a name"
        )),
    }
}

fn gather<'a>(path: &str, value: &'a Value, leaves: &mut Leaves<'a>) -> Option<()> {
    if leaves.len() == MAX_FIELDS || path.len() > MAX_NAME {
        return None;
    }
    let mut descend = |name: &str, inner| match path {
        "" => gather(name, inner, leaves),
        _ => gather(&format!("{path}.{name}"), inner, leaves),
    };
    match value {
        Value::Object(map) => map
            .iter()
            .try_for_each(|(name, inner)| descend(name, inner))?,
        Value::Array(list) => (list.iter().enumerate())
            .try_for_each(|(index, inner)| descend(&index.to_string(), inner))?,
        leaf => leaves.push((path.into(), leaf)),
    }
    Some(())
}

/// Parses JSON, in which `NaN`, an infinity or a number out of range stands for `null`.
pub(crate) fn parse<T: DeserializeOwned>(text: &[u8]) -> serde_json::Result<T> {
    serde_json::from_slice(text).or_else(|error| match with_nulls(text) {
        mended if mended == text => Err(error),
        mended => serde_json::from_slice(&mended),
    })
}

fn with_nulls(mut text: &[u8]) -> Vec<u8> {
    let mut mended = Vec::with_capacity(text.len());
    while let Some(&first) = text.first() {
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
        let length = match first {
            b'"' => string_length(text),
            _ => text.iter().take_while(|byte| is_word(byte)).count().max(1),
        };
        let (token, rest) = text.split_at(length);
        // An Arduino prints `ovf` for a number that is too large.
        let is_missing = token == b"ovf"
            || fast_float2::parse::<f64, _>(token).is_ok_and(|number| !number.is_finite());
        mended.extend_from_slice(if is_missing { b"null" } else { token });
        text = rest;
    }
    mended
}

/// The bytes of the string that a text starts with, and of its quotes.
fn string_length(text: &[u8]) -> usize {
    let mut at = 1;
    while let Some(&byte) = text.get(at) {
        at += if byte == b'\\' { 2 } else { 1 };
        if byte == b'"' {
            break;
        }
    }
    at.min(text.len())
}
