//! Messages of JSON as rows of CSV: which of them are wanted, and which fields are their columns.

use serde_json::Value;

use super::Address;
use crate::{Result, json};

/// What becomes of a message.
pub(super) enum Outcome {
    /// Lines of CSV, and any warning.
    Lines(Vec<String>, Option<String>),
    /// It fails the filter.
    Filtered,
    /// It is no part of the stream, for this reason.
    Foreign(String),
}

pub(super) struct Records {
    /// If none were given, those of the first object.
    fields: Vec<String>,
    /// The fields that must have these values.
    filter: Vec<(String, String)>,
    has_started: bool,
    /// Whether objects go on whole, so that the table gets the fields of all its series.
    passes_objects: bool,
}

impl Records {
    pub fn of(address: &Address, has_series: bool) -> Result<Self> {
        let list = |key| {
            address
                .text(key)
                .into_iter()
                .flat_map(|list| list.split(','))
        };
        let condition = |text: &str| match text.split_once('=') {
            Some((field, value)) => Ok((field.into(), value.into())),
            None => Err(address.refuse("where must be a field and its value, as in where=id=7")),
        };
        Ok(Self {
            fields: list("fields").map(String::from).collect(),
            filter: list("where").map(condition).collect::<Result<_>>()?,
            has_started: false,
            passes_objects: has_series && address.text("fields").is_none(),
        })
    }

    /// Whether only JSON with fields can be a row.
    pub fn is_selective(&self) -> bool {
        self.has_started || !(self.fields.is_empty() && self.filter.is_empty())
    }

    pub fn has_started(&self) -> bool {
        self.has_started
    }

    pub fn take(&mut self, value: &Value) -> Outcome {
        let leaves = match json::leaves(value) {
            Ok(leaves) => leaves,
            Err(problem) => return Outcome::Foreign(format!("a message is {problem}")),
        };
        let find = |field: &String| {
            leaves
                .iter()
                .find(|(name, _)| name == field)
                .map(|(_, leaf)| *leaf)
        };
        let holds = |(field, wanted): &(String, String)| {
            find(field).is_some_and(|leaf| equals(leaf, wanted))
        };
        if !self.filter.iter().all(holds) {
            return Outcome::Filtered;
        } else if value.is_array() && self.fields.is_empty() {
            return Outcome::Lines(vec![line(leaves.iter().map(|(_, leaf)| cell(leaf)))], None);
        } else if leaves.is_empty() {
            return Outcome::Foreign("a message has no fields".into());
        } else if self.passes_objects {
            self.has_started = true;
            return Outcome::Lines(vec![value.to_string()], None);
        }
        let names = || leaves.iter().map(|(name, _)| name.clone());
        if self.fields.is_empty() {
            self.fields = names().collect();
        }
        let lack = || {
            let absent = self.fields.iter().find(|field| find(field).is_none())?;
            let known = Vec::from_iter(names().take(20)).join(", ");
            Some(format!(
                "a message has no field `{}`, only {}",
                absent.escape_debug(),
                known.escape_debug()
            ))
        };
        if self.fields.iter().all(|field| find(field).is_none()) {
            return Outcome::Foreign(lack().unwrap_or_default());
        }
        let cells = self
            .fields
            .iter()
            .map(|field| cell(find(field).unwrap_or(&Value::Null)));
        if std::mem::replace(&mut self.has_started, true) {
            return Outcome::Lines(vec![line(cells)], None);
        }
        let header = (!value.is_array()).then(|| line(self.fields.iter().map(|name| quoted(name))));
        Outcome::Lines(header.into_iter().chain([line(cells)]).collect(), lack())
    }
}

fn equals(leaf: &Value, wanted: &str) -> bool {
    match leaf {
        Value::String(text) => text == wanted,
        // Two long serial numbers can be one float.
        Value::Number(number) if !number.is_f64() => number.as_i128() == wanted.parse().ok(),
        Value::Number(number) => number.as_f64() == wanted.parse().ok(),
        Value::Bool(flag) => wanted.parse() == Ok(*flag),
        _ => wanted == "null",
    }
}

fn line(cells: impl Iterator<Item = String>) -> String {
    Vec::from_iter(cells).join(",")
}

fn cell(leaf: &Value) -> String {
    match leaf {
        Value::Number(number) => number.to_string(),
        Value::Bool(flag) => u8::from(*flag).to_string(),
        Value::String(text) => quoted(text),
        _ => "NaN".into(),
    }
}

fn quoted(text: &str) -> String {
    format!(
        "\"{}\"",
        text.replace('"', "\"\"").replace(char::is_control, " ")
    )
}
