//! Live text as whole lines of CSV. A line of JSON becomes one of CSV.

use std::io;

use serde_json::Value;

use crate::error::invalid;
use crate::table::MAX_LINE;

/// The most values in a message of JSON, and the most bytes in the name of one.
const MAX_FIELDS: usize = 4096;
const MAX_NAME: usize = 1024;

/// A number of whole lines, and their text.
type Lines = (u64, Vec<u8>);

pub(super) struct Text {
    partial: Vec<u8>,
    /// Whether the start of the line in hand is missing.
    is_torn: bool,
    /// The fields of a JSON object, each as names joined by points.
    fields: Vec<String>,
    has_header: bool,
}

impl Text {
    /// With no `fields`, those of the first object are taken.
    pub fn new(fields: Option<&str>) -> Self {
        let fields = fields
            .iter()
            .flat_map(|list| list.split(','))
            .map(String::from)
            .collect();
        Self {
            partial: Vec::new(),
            is_torn: false,
            fields,
            has_header: false,
        }
    }

    pub fn restart(&mut self, is_torn: bool) {
        (self.partial, self.is_torn) = (Vec::new(), is_torn);
    }

    pub fn unended(&self) -> &[u8] {
        if self.is_torn { &[] } else { &self.partial }
    }

    pub fn stream(&mut self, mut bytes: &[u8]) -> io::Result<Lines> {
        let mut lines = Lines::default();
        while let Some(end) = memchr::memchr2(b'\n', b'\r', bytes) {
            let line = [&std::mem::take(&mut self.partial), &bytes[..end]].concat();
            if !std::mem::take(&mut self.is_torn) {
                self.add(line.trim_ascii(), &mut lines)?;
            }
            bytes = &bytes[end + 1..];
        }
        self.partial.extend_from_slice(bytes);
        match self.partial.len() > MAX_LINE {
            true => Err(invalid(
                "a line is longer than 1 MiB; if this is not text, give its format",
            )),
            false => Ok(lines),
        }
    }

    pub fn message(&mut self, bytes: &[u8]) -> io::Result<Lines> {
        // JSON may be spread over several lines.
        let Some(value) = json(bytes.trim_ascii()) else {
            return self.stream(&[bytes, b"\n"].concat());
        };
        let mut lines = Lines::default();
        self.add_json(&value, &mut lines).map(|()| lines)
    }

    fn add(&mut self, line: &[u8], lines: &mut Lines) -> io::Result<()> {
        if let Some(value) = json(line) {
            return self.add_json(&value, lines);
        }
        // Noise must spoil only its own line, so it may not open a quote.
        let is_open = memchr::memchr_iter(b'"', line).count() % 2 == 1;
        let clean = |&byte: &u8| {
            if byte == 0 || (byte == b'"' && is_open) {
                b'?'
            } else {
                byte
            }
        };
        if !line.is_empty() {
            lines.1.extend(line.iter().map(clean).chain([b'\n']));
            lines.0 += 1;
        }
        Ok(())
    }

    fn add_json(&mut self, value: &Value, lines: &mut Lines) -> io::Result<()> {
        let mut leaves = Vec::new();
        gather("", value, &mut leaves)?;
        let mut row = |cells: Vec<String>| {
            lines.1.extend((cells.join(",") + "\n").bytes());
            lines.0 += 1;
        };
        if value.is_array() && self.fields.is_empty() {
            row(leaves.iter().map(|(_, leaf)| cell(leaf)).collect());
            return Ok(());
        }
        let find = |field: &String| {
            leaves
                .iter()
                .find(|(name, _)| name == field)
                .map(|(_, leaf)| *leaf)
        };
        if !std::mem::replace(&mut self.has_header, true) {
            let names: Vec<String> = leaves.iter().map(|(name, _)| name.clone()).collect();
            if self.fields.is_empty() {
                self.fields = names;
            } else if let Some(absent) = self.fields.iter().find(|field| find(field).is_none()) {
                let known = names.join(", ");
                return Err(invalid(format!(
                    "the first message has no field `{absent}`, only {}",
                    known.escape_debug()
                )));
            }
            if !value.is_array() {
                row(self.fields.iter().map(|name| quoted(name)).collect());
            }
        }
        row(self
            .fields
            .iter()
            .map(|field| cell(find(field).unwrap_or(&Value::Null)))
            .collect());
        Ok(())
    }
}

fn json(text: &[u8]) -> Option<Value> {
    text.first().filter(|first| b"{[".contains(first))?;
    serde_json::from_slice(text).ok()
}

fn gather<'a>(
    path: &str,
    value: &'a Value,
    leaves: &mut Vec<(String, &'a Value)>,
) -> io::Result<()> {
    if leaves.len() == MAX_FIELDS || path.len() > MAX_NAME {
        return Err(invalid(format!(
            "a message is above the limit of {MAX_FIELDS} fields, or of {MAX_NAME} bytes in a name"
        )));
    }
    let mut descend = |name: &str, inner| match path {
        "" => gather(name, inner, leaves),
        _ => gather(&format!("{path}.{name}"), inner, leaves),
    };
    match value {
        Value::Object(map) => map
            .iter()
            .try_for_each(|(name, inner)| descend(name, inner))?,
        Value::Array(list) => list
            .iter()
            .enumerate()
            .try_for_each(|(index, inner)| descend(&index.to_string(), inner))?,
        leaf => leaves.push((path.into(), leaf)),
    }
    Ok(())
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
