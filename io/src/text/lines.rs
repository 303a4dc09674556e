//! Text cut into lines, and lines cut into cells.

use std::collections::VecDeque;
use std::io::Read;
use std::ops::Range;
use std::time::Duration;

use csv_core::{ReadFieldResult, ReaderBuilder};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::cell;
use crate::json::DOCUMENT;
use crate::source::{ByteSource, Flow};
use crate::{Error, Result};

/// The longest line, in bytes. It keeps a file that is not text from filling the memory.
pub(crate) const MAX_LINE: usize = 1 << 20;

/// The most lines that a quoted cell may go on for.
pub(crate) const MAX_QUOTED_LINES: usize = 100;

/// Removes a byte-order mark, and turns UTF-16 into UTF-8. Other bytes pass.
pub(crate) fn decoded(reader: Box<dyn Read + Send>) -> Box<dyn Read + Send> {
    let mut builder = DecodeReaderBytesBuilder::new();
    Box::new(builder.utf8_passthru(true).strip_bom(true).build(Marked {
        reader,
        start: None,
    }))
}

/// Gives UTF-16 its byte-order mark if it has none. It shows by the zero in its first character.
struct Marked {
    reader: Box<dyn Read + Send>,
    /// What is left of the first bytes, once they have been read.
    start: Option<VecDeque<u8>>,
}

impl Read for Marked {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        if self.start.is_none() {
            let mut first = Vec::new();
            self.reader.by_ref().take(2).read_to_end(&mut first)?;
            let mark: &[u8] = match first[..] {
                [b' '..=b'~', 0] => &[0xff, 0xfe],
                [0, b' '..=b'~'] => &[0xfe, 0xff],
                _ => &[],
            };
            self.start = Some([mark, &first].concat().into());
        }
        match self.start.as_mut().filter(|start| !start.is_empty()) {
            Some(start) => start.read(buffer),
            None => self.reader.read(buffer),
        }
    }
}

/// Lines that end in LF, CRLF or CR.
pub(crate) struct Lines {
    pub source: ByteSource,
    /// The number of the last line, from 1.
    pub number: u64,
    after_return: bool,
    /// The number of the last line of all, if it has no line end.
    pub unended: Option<u64>,
}

impl Lines {
    pub fn new(source: ByteSource) -> Self {
        Self {
            source,
            number: 0,
            after_return: false,
            unended: None,
        }
    }

    /// Marks the present place, and returns the way back to it.
    pub fn mark(&mut self) -> impl FnOnce(&mut Self) + use<> {
        self.source.mark();
        let place = (self.number, self.after_return);
        move |lines| {
            lines.source.rewind();
            (lines.number, lines.after_return) = place;
        }
    }

    /// The next line and its number, or why there is none.
    #[inline]
    pub fn next(&mut self, patience: Duration) -> Result<Result<(u64, &[u8]), Flow>> {
        let (length, ending) = loop {
            if let Some(&first) = self.source.bytes().first()
                && std::mem::take(&mut self.after_return)
                && first == b'\n'
            {
                self.source.take(1);
            }
            let bytes = self.source.bytes();
            if let Some(length @ ..=MAX_LINE) = memchr::memchr2(b'\n', b'\r', bytes) {
                self.after_return = bytes[length] == b'\r';
                break (length, 1);
            }
            if bytes.len() > MAX_LINE {
                let problem = match bytes[0] {
                    b'{' | b'[' if self.number == 0 => DOCUMENT,
                    _ => "the line is longer than 1 MiB; if this is not text, give its format",
                };
                return Err(self.error(self.number + 1, problem));
            }
            match (self.source.refill(patience)?, self.source.bytes().len()) {
                (Flow::Flowing, _) => {}
                (Flow::Ended, length @ 1..) if !self.source.is_cut() => break (length, 0),
                (flow, _) => return Ok(Err(flow)),
            }
        };
        self.number += 1;
        if ending == 0 {
            self.unended = Some(self.number);
        }
        Ok(Ok((
            self.number,
            &self.source.take(length + ending)[..length],
        )))
    }

    pub fn error(&self, line: u64, problem: impl Into<String>) -> Error {
        Error::input(format!("{}, line {line}", self.source.name), problem)
    }
}

#[inline]
pub(crate) fn is_comment(line: &[u8]) -> bool {
    // Most lines start with a digit or a minus.
    !matches!(line.first(), Some(b'0'..=b'9' | b'-')) && starts_a_comment(line)
}

fn starts_a_comment(line: &[u8]) -> bool {
    let line = line.trim_ascii_start();
    let is_cell = || {
        line.split(|byte| b",;|\t ".contains(byte))
            .next()
            .is_some_and(cell::is_spreadsheet_error)
    };
    (line.starts_with(b"#") && !is_cell()) || line.starts_with(b"//") || line.starts_with(b"% ")
}

/// The cells of one line, without their quotes and the blanks around them.
pub(crate) struct Cells {
    /// A space stands for any run of blanks.
    delimiter: u8,
    quoted: csv_core::Reader,
    text: Vec<u8>,
    spans: Vec<Range<usize>>,
    /// What stood before the line, and how many rows came before it.
    pub margin: Vec<u8>,
    pub row: u64,
}

impl Cells {
    pub fn new(delimiter: u8) -> Self {
        Self {
            delimiter,
            quoted: ReaderBuilder::new().delimiter(delimiter).build(),
            text: Vec::new(),
            spans: Vec::new(),
            margin: Vec::new(),
            row: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// A cell beyond the last is empty.
    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        self.spans
            .get(index)
            .map_or(&[], |span| self.text[span.clone()].trim_ascii())
    }

    pub fn copy(&mut self, other: &Self) {
        self.text.clone_from(&other.text);
        self.spans.clone_from(&other.spans);
        self.margin.clone_from(&other.margin);
        self.row = other.row;
    }

    /// Takes cells that are already cut.
    pub fn set(&mut self, cells: impl IntoIterator<Item = impl AsRef<[u8]>>) {
        self.text.clear();
        self.spans.clear();
        for cell in cells {
            let start = self.text.len();
            self.text.extend(
                cell.as_ref()
                    .iter()
                    .map(|&byte| if byte == b'\n' { b' ' } else { byte }),
            );
            self.spans.push(start..self.text.len());
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Returns false if a quote is still open at the end of the line.
    #[inline]
    pub fn split(&mut self, line: &[u8]) -> bool {
        self.text.clear();
        self.spans.clear();
        let mut is_closed = true;
        if memchr::memchr(b'"', line).is_some() {
            is_closed = self.split_quoted(line);
        } else {
            let (mut start, delimiter) = (0, self.delimiter);
            let other = if delimiter == b' ' { b'\t' } else { delimiter };
            for at in memchr::memchr2_iter(delimiter, other, line) {
                self.spans.push(start..at);
                start = at + 1;
            }
            self.text.extend_from_slice(line);
            self.spans.push(start..line.len());
        }
        if self.delimiter == b' ' {
            self.spans.retain(|span| !span.is_empty());
        }
        is_closed
    }

    fn split_quoted(&mut self, line: &[u8]) -> bool {
        self.quoted.reset();
        self.text.resize(line.len() + 1, 0);
        let (mut start, mut end) = (0, 0);
        for mut rest in [line, b"\n"] {
            while !rest.is_empty() {
                if start == end && self.delimiter != b' ' {
                    // A quote opens a cell even after blanks.
                    rest = &rest[rest.iter().take_while(|&&byte| byte == b' ').count()..];
                    if rest.is_empty() {
                        break;
                    }
                }
                let (result, read, written) = self.quoted.read_field(rest, &mut self.text[end..]);
                (rest, end) = (&rest[read..], end + written);
                if let ReadFieldResult::Field { record_end } = result {
                    self.spans.push(start..end);
                    start = end;
                    if record_end {
                        return true;
                    }
                }
            }
        }
        false
    }
}
