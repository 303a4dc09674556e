//! Live text as whole lines of CSV. A line of JSON becomes one of CSV.

use std::io;

use serde_json::Value;

use super::Address;
use super::record::{Outcome, Records};
use crate::Result;
use crate::error::invalid;
use crate::text::lines::MAX_LINE;

/// So many messages that all fail the filter suggest that it is misspelt.
const UNMATCHED: u64 = 100;

/// What some bytes held.
#[derive(Default)]
pub(super) struct Lines {
    pub count: u64,
    pub text: Vec<u8>,
    /// Why each message that is no part of the stream is not.
    pub foreign: Vec<String>,
    pub warning: Option<String>,
}

impl Lines {
    fn push(&mut self, line: impl IntoIterator<Item = u8>) {
        self.text.extend(line.into_iter().chain([b'\n']));
        self.count += 1;
    }
}

pub(super) struct Text {
    partial: Vec<u8>,
    /// Whether the start of the line in hand is missing.
    is_torn: bool,
    records: Records,
    /// Whether a message has been a plain row of numbers.
    is_plain: bool,
    /// While there has been no row: how many messages failed the filter, and why the last was no row.
    refusal: Option<(u64, String)>,
    has_rows: bool,
}

impl Text {
    pub fn of(address: &Address, has_series: bool) -> Result<Self> {
        Ok(Self {
            partial: Vec::new(),
            is_torn: false,
            records: Records::of(address, has_series)?,
            is_plain: false,
            refusal: None,
            has_rows: false,
        })
    }

    pub fn restart(&mut self, is_torn: bool) {
        (self.partial, self.is_torn) = (Vec::new(), is_torn);
    }

    /// Takes a last line with no end if it is whole JSON.
    pub fn flush(&mut self) -> io::Result<Lines> {
        match json(self.partial.trim_ascii()) {
            Some(_) => self.stream(b"\n"),
            None => Ok(Lines::default()),
        }
    }

    /// The last line if it has no end, or why there was no row at all.
    pub fn unended(&self) -> io::Result<&[u8]> {
        match self.refusal.as_ref().filter(|_| !self.has_rows) {
            Some((_, why)) => Err(invalid(why)),
            None if self.is_torn => Ok(&[]),
            None => Ok(&self.partial),
        }
    }

    pub fn stream(&mut self, mut bytes: &[u8]) -> io::Result<Lines> {
        let mut lines = Lines::default();
        while let Some(end) = memchr::memchr2(b'\n', b'\r', bytes) {
            let line = [&std::mem::take(&mut self.partial), &bytes[..end]].concat();
            if !std::mem::take(&mut self.is_torn) {
                self.add(line.trim_ascii(), &mut lines);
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

    /// Several devices may share a topic or a port. A stream is either JSON objects or plain rows,
    /// and a message of the other sort is another device's.
    pub fn message(&mut self, bytes: &[u8]) -> io::Result<Lines> {
        let (bytes, mut lines) = (bytes.trim_ascii(), Lines::default());
        let is_json = bytes.first().is_some_and(|first| b"{[".contains(first));
        if self.is_plain && bytes.starts_with(b"{") {
            lines
                .foreign
                .push("a message is JSON, unlike the first rows".into());
        } else if self.records.is_selective() && !is_json && !bytes.is_empty() {
            self.refuse(
                "a message is not JSON, so it has no fields".into(),
                &mut lines,
            );
        } else if let Some(value) = json(bytes) {
            // It may be spread over several lines.
            self.add_json(&value, &mut lines);
            self.is_plain |= !self.records.is_selective() && lines.count > 0;
        } else {
            let last = bytes.rsplit(|byte| b",; \t\n".contains(byte)).next();
            self.is_plain |=
                !is_json && last.is_some_and(|cell| fast_float2::parse::<f64, _>(cell).is_ok());
            return self.stream(&[bytes, b"\n"].concat());
        }
        Ok(lines)
    }

    fn add(&mut self, line: &[u8], lines: &mut Lines) {
        if let Some(value) = json(line) {
            return self.add_json(&value, lines);
        } else if line.is_empty() {
            return;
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
        // Among JSON, a bare number is what is left of a line, and must not be read.
        let is_remnant =
            self.records.has_started() && !matches!(line[0], b'{' | b'#' | b'/' | b'%');
        lines.push(
            is_remnant
                .then_some(b'?')
                .into_iter()
                .chain(line.iter().map(clean)),
        );
    }

    fn add_json(&mut self, value: &Value, lines: &mut Lines) {
        match self.records.take(value) {
            Outcome::Lines(rows, warning) => {
                rows.into_iter()
                    .for_each(|row| lines.push(row.into_bytes()));
                (self.has_rows, lines.warning) = (true, lines.warning.take().or(warning));
            }
            Outcome::Foreign(why) => self.refuse(why, lines),
            Outcome::Filtered => {
                let (count, _) = self
                    .refusal
                    .get_or_insert_with(|| (0, "no message matches `where`".into()));
                *count += 1;
                if *count == UNMATCHED && !self.has_rows {
                    lines.warning = Some(format!(
                        "none of the first {UNMATCHED} messages matches `where`"
                    ));
                }
            }
        }
    }

    fn refuse(&mut self, why: String, lines: &mut Lines) {
        self.refusal.get_or_insert_default().1.clone_from(&why);
        lines.foreign.push(why);
    }
}

fn json(text: &[u8]) -> Option<Value> {
    text.first().filter(|first| b"{[".contains(first))?;
    crate::json::parse(text).ok()
}
