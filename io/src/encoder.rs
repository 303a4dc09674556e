//! Rows as the bytes of a format.

use std::collections::{BTreeMap, BTreeSet};

use recede::Real;

use crate::format::Encoding;
use crate::text::cell;

pub(crate) struct Encoder {
    /// `None` for CSV.
    encoding: Option<Encoding>,
    /// The values of a row whose pairs are packed, since a pair may come from two ports.
    row: Vec<f64>,
    pub bytes: Vec<u8>,
    /// How many values an integer encoding could not hold.
    pub spoiled: u64,
}

impl Encoder {
    pub fn new(encoding: Option<Encoding>) -> Self {
        Self {
            encoding,
            row: Vec::new(),
            bytes: Vec::new(),
            spoiled: 0,
        }
    }

    pub fn is_raw(&self) -> bool {
        self.encoding.is_some()
    }

    pub fn header(&mut self, names: &[String]) {
        for name in distinct(names) {
            self.stamp(name.as_bytes());
        }
        self.end_row();
    }

    /// Adds a cell of the user's text. A spreadsheet would run text that starts like a formula,
    /// so such text gains the apostrophe that marks it as text. No control character is kept.
    pub fn stamp(&mut self, text: &[u8]) {
        if self.is_raw() {
            return;
        } else if text
            .iter()
            .all(|byte| matches!(byte, b'-'..=b':' | b'A'..=b'Z' | b' '))
            && !text.starts_with(b"-")
        {
            self.bytes.extend_from_slice(text);
            return self.bytes.push(b',');
        }
        let cleaned = (!text.iter().all(|byte| (b' '..=b'~').contains(byte)))
            .then(|| cell::printable(&cell::text(text)));
        let text = cleaned.as_ref().map_or(text, String::as_bytes);
        let is_formula = text
            .first()
            .is_some_and(|first| b"=+-@\t\r".contains(first))
            && !cell::is_number(text);
        let needs_quotes = text.iter().any(|byte| b",;\"\t\r\n".contains(byte));
        self.bytes.extend(needs_quotes.then_some(b'"'));
        self.bytes.extend(is_formula.then_some(b'\''));
        for &byte in text {
            self.bytes.extend((byte == b'"').then_some(b'"'));
            self.bytes.push(byte);
        }
        self.bytes.extend(needs_quotes.then_some(b'"'));
        self.bytes.push(b',');
    }

    pub fn values<T: Real>(&mut self, items: &[T]) {
        let values = items.iter().map(|value| value.to_f64());
        match self.encoding {
            Some(Encoding { bits: 12, .. }) if values.len() % 2 == 1 || !self.row.is_empty() => {
                self.row.extend(values)
            }
            Some(encoding) => self.spoiled += encoding.encode(values, &mut self.bytes),
            None => {
                let mut buffer = zmij::Buffer::new();
                for value in values {
                    let text = match size_of::<T>() {
                        4 => buffer.format(value as f32),
                        _ => buffer.format(value),
                    };
                    self.bytes.extend_from_slice(text.as_bytes());
                    self.bytes.push(b',');
                }
            }
        }
    }

    pub fn end_row(&mut self) {
        match (self.encoding, self.bytes.last_mut()) {
            (None, Some(separator)) => *separator = b'\n',
            (Some(encoding), _) if !self.row.is_empty() => {
                self.spoiled += encoding.encode(self.row.drain(..), &mut self.bytes)
            }
            _ => {}
        }
    }
}

/// The names, each once. One that comes again gains a number: `y`, `y_2`.
pub fn distinct(names: &[String]) -> Vec<String> {
    let (taken, mut uses) = (BTreeSet::from_iter(names), BTreeMap::new());
    let numbered = |name: &String| {
        let number = uses.entry(name.clone()).or_insert(0);
        loop {
            *number += 1;
            match format!("{name}_{number}") {
                _ if *number == 1 => return name.clone(),
                new if !taken.contains(&new) => return new,
                _ => {}
            }
        }
    };
    names.iter().map(numbered).collect()
}
