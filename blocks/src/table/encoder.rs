//! Rows as the bytes of a format.

use std::io::{self, Write};

use recede::Real;

use super::format::Precision;
use super::{Format, numeral};

pub(crate) struct Encoder {
    /// The size of a raw value, or `None` for CSV.
    precision: Option<Precision>,
    bytes: Vec<u8>,
}

impl Encoder {
    pub fn new(format: Format) -> Self {
        Self {
            precision: format.precision(),
            bytes: Vec::new(),
        }
    }

    pub fn is_raw(&self) -> bool {
        self.precision.is_some()
    }

    pub fn header(&mut self, names: &[String]) {
        for name in names {
            self.stamp(name.as_bytes());
        }
        self.end_row();
    }

    /// Adds a cell of the user's text. A spreadsheet would run text that starts like a formula,
    /// so such text gains the apostrophe that marks it as text.
    pub fn stamp(&mut self, text: &[u8]) {
        if self.is_raw() {
            return;
        }
        let is_formula = text
            .first()
            .is_some_and(|first| b"=+-@\t\r".contains(first))
            && !numeral::is_number(text);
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

    pub fn values<T: Real>(&mut self, values: &[T]) {
        let values = values.iter().map(|value| value.to_f64());
        match self.precision {
            Some(Precision::Single) => self
                .bytes
                .extend(values.flat_map(|x| (x as f32).to_le_bytes())),
            Some(Precision::Double) => self.bytes.extend(values.flat_map(f64::to_le_bytes)),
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
        if let (None, Some(separator)) = (self.precision, self.bytes.last_mut()) {
            *separator = b'\n';
        }
    }

    pub fn drain_into(&mut self, writer: &mut dyn Write) -> io::Result<()> {
        let written = writer.write_all(&self.bytes).and_then(|()| writer.flush());
        self.bytes.clear();
        written
    }
}
