//! Writes SigMF. Tags become captures and annotations.

use std::fs::File;
use std::io::{self, Seek, Write};

use jiff::Timestamp;
use serde_json::{Value, json};
use std::collections::BTreeMap;
use tracing::warn;

use super::Archive;
use crate::Tag;
use crate::error::invalid;
use crate::format::Number;
use crate::outlet::{Encoded, Outlet, Shape};
use crate::source::MAX_FILL;

/// The most tags that are written, since they wait in memory for the end.
const MAX_TAGS: usize = 100_000;
const START: &str = "core:sample_start";

pub(crate) enum Medium {
    Pair { data: File, meta: File },
    Archive(Archive),
}

/// Writes the metadata at the start, and again with the annotations at the end.
pub(crate) struct Writer {
    medium: Medium,
    metadata: Value,
    /// The metadata as it was last written.
    text: String,
    captures: Vec<Value>,
    annotations: Vec<Value>,
    tags: usize,
    /// Whether the rows have time stamps, so that none stand in for lost ones.
    is_stamped: bool,
    /// The lost samples that have no row, once there has been a loss.
    absent: Option<u64>,
}

impl Writer {
    pub fn new(medium: Medium) -> Self {
        Self {
            medium,
            metadata: Value::Null,
            text: String::new(),
            captures: vec![json!({ START: 0 })],
            annotations: Vec::new(),
            tags: 0,
            is_stamped: false,
            absent: None,
        }
    }

    fn describe(&mut self) -> io::Result<()> {
        self.metadata["captures"] = self.captures.clone().into();
        self.metadata["annotations"] = std::mem::take(&mut self.annotations).into();
        self.text = format!("{:#}\n", self.metadata);
        match &mut self.medium {
            Medium::Archive(archive) => archive.append(&[], self.text.as_bytes()),
            Medium::Pair { meta, .. } => {
                meta.rewind()?;
                meta.write_all(self.text.as_bytes())?;
                meta.set_len(self.text.len() as u64)
            }
        }
    }

    /// The capture that starts at this row. A new one keeps the frequency of the one before it.
    fn capture(&mut self, row: u64) -> &mut Value {
        let mut capture = json!({ START: row });
        if let Some(hertz) = self
            .captures
            .last()
            .and_then(|last| last.get("core:frequency"))
        {
            capture["core:frequency"] = hertz.clone();
        }
        let mut capture = self
            .captures
            .pop_if(|last| last[START] == row)
            .unwrap_or(capture);
        if let Some(absent) = self.absent {
            capture["core:global_index"] = row.saturating_add(absent).into();
        }
        self.captures.push(capture);
        let last = self.captures.len() - 1;
        &mut self.captures[last]
    }

    fn note(&mut self, row: u64, tag: &Tag) {
        if let Some(hertz) = tag.frequency() {
            self.capture(row)["core:frequency"] = hertz.into();
            return;
        }
        let mut annotation = annotation(row, tag.fields());
        if let Tag::Lost(lost) = *tag {
            let is_filled = lost <= MAX_FILL && !self.is_stamped;
            let absent = self.absent.get_or_insert(0);
            match is_filled {
                true => annotation["core:sample_count"] = lost.into(),
                false => *absent = absent.saturating_add(lost),
            }
            self.capture(row);
        }
        self.annotations.push(annotation);
    }
}

impl Outlet for Writer {
    fn start(&mut self, shape: &Shape) -> io::Result<()> {
        let encoding = shape
            .encoding
            .ok_or_else(|| invalid("SigMF cannot hold text"))?;
        let letter = match encoding.number {
            Number::Float => 'f',
            Number::Signed => 'i',
            Number::Unsigned | Number::Centred => 'u',
        };
        let order = match (encoding.bits, encoding.is_big_endian) {
            (8, _) => "",
            (_, true) => "_be",
            (_, false) => "_le",
        };
        let sort = if encoding.is_complex { 'c' } else { 'r' };
        self.metadata = json!({
            "global": {
                "core:datatype": format!("{sort}{letter}{}{order}", encoding.bits),
                "core:version": "1.2.0",
                "core:num_channels": shape.width / encoding.parts(),
                "core:recorder": "recede",
                "core:description": shape.names.join(", "),
            },
        });
        if let Some(rate) = shape.signal.rate {
            self.metadata["global"]["core:sample_rate"] = rate.into();
        }
        if let Some(hertz) = shape.signal.frequency {
            self.capture(0)["core:frequency"] = hertz.into();
        }
        if let Some(time) = shape
            .signal
            .start
            .and_then(|time| Timestamp::try_from(time).ok())
        {
            self.capture(0)["core:datetime"] = time.to_string().into();
        }
        self.is_stamped = shape.is_stamped;
        self.describe()
    }

    fn write(&mut self, rows: Encoded<'_>) -> io::Result<()> {
        for (row, tag) in rows.tags {
            match self.tags {
                ..MAX_TAGS => self.note(*row, tag),
                MAX_TAGS => warn!("SigMF: tags after the first {MAX_TAGS} are not written"),
                _ => break,
            }
            self.tags += 1;
        }
        match &mut self.medium {
            Medium::Pair { data, .. } => data.write_all(rows.bytes),
            Medium::Archive(archive) => archive.append(rows.bytes, self.text.as_bytes()),
        }
    }

    fn finish(&mut self) -> io::Result<()> {
        self.describe()
    }
}

/// SigMF's own fields stay as they are. Any others become the label and the comment.
fn annotation(row: u64, fields: BTreeMap<String, crate::Value>) -> Value {
    // An annotation that was read with no count stays open. Any other tag marks one sample.
    let was_annotation = fields.iter().all(|(key, _)| key.contains(':'));
    let (own, others): (Vec<_>, Vec<_>) = fields
        .into_iter()
        .partition(|(key, _)| key.starts_with("core:"));
    let mut annotation = if was_annotation {
        json!({})
    } else {
        json!({ "core:sample_count": 1 })
    };
    if let Some((key, _)) = others.first() {
        let texts = others
            .iter()
            .map(|(key, value)| format!("{key} = {}", json!(value)));
        annotation["core:label"] = key.as_str().into();
        annotation["core:comment"] = texts.collect::<Vec<_>>().join(", ").into();
    }
    own.iter()
        .for_each(|(key, value)| annotation[key] = json!(value));
    annotation[START] = row.into();
    annotation
}
