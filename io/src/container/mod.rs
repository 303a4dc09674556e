//! What a file holds, by its first bytes, and that as text: gzip is unpacked, and a workbook or a track is converted.

mod foreign;
mod gpx;
mod workbook;

use std::io::{self, Cursor, Read};
use std::sync::{Arc, OnceLock};

use flate2::read::MultiGzDecoder;

use crate::error::invalid;
use crate::text::lines::decoded;

type Bytes = Box<dyn Read + Send>;

const GZIP: &[u8] = b"\x1f\x8b";
const ZIP: &[u8] = b"PK\x03\x04";

/// What was found on the way to the text.
#[derive(Clone, Default)]
pub(crate) struct Contents {
    is_compressed: bool,
    /// The format that the text was converted from.
    converted: Option<String>,
    /// The delimiter of that text, if it has one.
    pub delimiter: Option<u8>,
    /// What was chosen that the user should know.
    pub doubt: Option<String>,
}

impl Contents {
    /// The format in words, given the notation of the text.
    pub fn describe(&self, notation: &str) -> String {
        let suffix = if self.is_compressed { " in gzip" } else { "" };
        format!("{}{suffix}", self.converted.as_deref().unwrap_or(notation))
    }
}

/// The text in some bytes. They are first looked at when it is read, since a pipe may keep its reader waiting.
pub(crate) struct Unpacked {
    reader: Bytes,
    sheet: Option<String>,
    pub contents: Arc<OnceLock<Contents>>,
}

impl Unpacked {
    pub fn new(reader: Bytes, sheet: Option<String>) -> Self {
        Self {
            reader,
            sheet,
            contents: Arc::default(),
        }
    }

    fn open(&mut self) -> io::Result<Contents> {
        let mut contents = Contents::default();
        let (mut start, mut reader) =
            peek(std::mem::replace(&mut self.reader, Box::new(io::empty())))?;
        if start.starts_with(GZIP) {
            (start, reader) = peek(Box::new(Gunzip::new(reader)))?;
            contents.is_compressed = true;
        }
        if start.starts_with(ZIP) {
            let sheet = workbook::read(reader, self.sheet.as_deref())?;
            contents.converted = Some(format!("the sheet {} of a workbook", sheet.name));
            (contents.delimiter, contents.doubt, self.reader) =
                (Some(b','), sheet.doubt, Box::new(Cursor::new(sheet.text)));
            return Ok(contents);
        } else if let Some(problem) = foreign::refusal(&start) {
            return Err(invalid(problem));
        } else if self.sheet.is_some() {
            return Err(invalid("it is no workbook, so it has no sheets"));
        }
        (start, self.reader) = peek(decoded(reader))?;
        if gpx::may_start(&start) {
            contents.converted = Some("GPX".into());
            self.reader = Box::new(gpx::Points::new(std::mem::replace(
                &mut self.reader,
                Box::new(io::empty()),
            )));
        }
        Ok(contents)
    }
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.contents.get().is_none() {
            let contents = self.open()?;
            self.contents.get_or_init(|| contents);
        }
        self.reader.read(buffer)
    }
}

/// The first bytes, as far as they are there at once or are needed to tell a format, and all the bytes.
fn peek(mut reader: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
    let (mut start, mut length) = (vec![0; 512], 0);
    while length < 8 && !start[..length].contains(&b'\n') && !start[..length].contains(&b'\r') {
        match reader.read(&mut start[length..]) {
            Ok(0) => break,
            Ok(more) => length += more,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    start.truncate(length);
    Ok((start.clone(), Box::new(Cursor::new(start).chain(reader))))
}

/// gzip of one or more members, with errors that say so.
pub(crate) struct Gunzip<R>(MultiGzDecoder<R>);

impl<R: Read> Gunzip<R> {
    pub fn new(reader: R) -> Self {
        Self(MultiGzDecoder::new(reader))
    }
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::Interrupted => error,
            _ => invalid(format!("its gzip data is cut short or damaged: {error}")),
        })
    }
}
