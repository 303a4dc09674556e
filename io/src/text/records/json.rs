//! JSON Lines: an object or an array on each line.

use serde_json::Value;

use super::{Outcome, Record};
use crate::json::{leaves, parse};
use crate::text::cell;
use crate::text::split::Line;

/// Words before an object, such as the topic of its message, and the rest.
fn split(line: &[u8]) -> (&[u8], &[u8]) {
    let start = memchr::memchr(b'{', line)
        .filter(|&at| !line[..at].iter().any(|byte| b",;\t\"[".contains(byte)));
    let (prefix, rest) = line.split_at(start.unwrap_or(0));
    (prefix.trim_ascii(), rest.trim_ascii())
}

/// A line of a list of records may end in a comma.
fn value(line: &[u8]) -> Option<Value> {
    let line = split(line).1;
    line.first().filter(|first| b"{[".contains(first))?;
    parse(line.strip_suffix(b",").unwrap_or(line)).ok()
}

pub(super) fn is_record(line: &[u8]) -> bool {
    value(line).is_some_and(|value| value.as_array().is_none_or(|list| list.len() > 1))
}

/// Whether the lines start a value that is spread over many, or are one line that holds a list of records.
pub(super) fn is_document(head: &[Line]) -> bool {
    fn has_list(value: &Value) -> bool {
        match value {
            Value::Array(list) => {
                list.len() > 16
                    || list
                        .iter()
                        .any(|inner| inner.is_object() || inner.is_array())
            }
            Value::Object(map) => map.values().any(has_list),
            _ => false,
        }
    }
    let mut lines = head
        .iter()
        .map(|(_, text)| text.trim_ascii())
        .filter(|text| !text.is_empty());
    match (lines.next(), lines.next()) {
        (Some(b"["), Some(second)) => !is_record(second),
        (Some(only), None) if value(only).is_some() => {
            value(only).is_some_and(|value| has_list(&value))
        }
        (Some(first @ [b'{' | b'[', ..]), second) => {
            let is_open = |text: &[u8]| parse::<Value>(text).is_err_and(|error| error.is_eof());
            is_open(first)
                && (first.starts_with(b"[")
                    || second.is_none_or(|second| !is_record(second) || first.ends_with(b"[")))
        }
        _ => false,
    }
}

pub(super) fn take(line: u64, text: &[u8]) -> Outcome {
    let Some(value) = value(text) else {
        return match text.trim_ascii() {
            b"[" | b"]" => Outcome::Nothing,
            _ => Outcome::Bad("the line is not an object of JSON".into()),
        };
    };
    let field = |(at, (name, leaf)): (usize, (String, &Value))| {
        let text = match leaf {
            Value::String(text) => text.clone(),
            Value::Bool(flag) => u8::from(*flag).to_string(),
            other => other.to_string(),
        };
        (
            if value.is_array() {
                format!("column{}", at + 1)
            } else {
                name
            },
            text,
        )
    };
    let prefix = Some(split(text).0)
        .filter(|prefix| !prefix.is_empty())
        .map(|prefix| ("prefix".into(), cell::text(prefix).into()));
    match leaves(&value) {
        Ok(leaves) => Outcome::Record(Record {
            line,
            fields: leaves
                .into_iter()
                .enumerate()
                .map(field)
                .chain(prefix)
                .collect(),
        }),
        Err(problem) => Outcome::Bad(format!("the line is {problem}")),
    }
}
