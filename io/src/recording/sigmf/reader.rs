//! Opens a SigMF recording, and reads its samples past the headers of its captures.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use tracing::warn;

use super::archive::Members;
use super::metadata::Metadata;
use super::{is_archive, sigmf_files};
use crate::Signal;
use crate::format::Encoding;
use crate::recording::Recording;
use crate::source::Store;
use crate::{Error, Result, json};

/// The most bytes of metadata, and how many times as much memory they may take once they are read.
const MAX_METADATA: u64 = 64 << 20;
const SWELLING: u64 = 64;

pub(crate) fn open(path: &Path) -> Result<Recording> {
    if is_archive(path) && path.is_file() {
        let name = path.display().to_string();
        let failed = |cause| Error::io(&name, cause);
        let members = Members::of(path).map_err(failed)?;
        let metadata = read_metadata(&name, members.metadata().map_err(failed)?)?;
        let data = members
            .data(metadata.global.dataset.as_deref())
            .map_err(failed)?;
        return recording(&name, &metadata, data);
    }
    let [mut data, meta] = sigmf_files(path);
    let name = meta.display().to_string();
    let metadata = read_metadata(
        &name,
        File::open(&meta).map_err(|cause| Error::io(&name, cause))?,
    )?;
    if let Some(dataset) = &metadata.global.dataset {
        let beside = dataset.file_name().filter(|name| name == dataset);
        let refusal = || Error::input(&name, "core:dataset must be a file name with no folder");
        data.set_file_name(beside.ok_or_else(refusal)?);
    }
    let failed = |cause| Error::io(&data.display().to_string(), cause);
    let file = File::open(&data).map_err(failed)?;
    let length = file.metadata().map_err(failed)?.len();
    recording(&name, &metadata, file.take(length))
}

fn read_metadata(name: &str, file: impl Read) -> Result<Metadata> {
    let mut text = Vec::new();
    let read = file.take(MAX_METADATA + 1).read_to_end(&mut text);
    let length = read.map_err(|cause| Error::io(name, cause))? as u64;
    if length > MAX_METADATA {
        return Err(Error::input(name, "it is above the limit of 64 MiB"));
    }
    recede::check_memory(&format!("reading {name}"), SWELLING * length)?;
    json::parse(text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&text))
        .map(Metadata::with_true_offset)
        .map_err(|error| Error::input(name, format!("not valid SigMF: {error}")))
}

/// The encoding of the samples, if the metadata is sound.
fn check(metadata: &Metadata) -> Result<Encoding, String> {
    let datatype = &metadata.global.datatype;
    let encoding = Encoding::parse(datatype).filter(|encoding| encoding.bits != 12);
    let encoding = encoding
        .ok_or_else(|| format!("`{}` is not a SigMF data type", datatype.escape_debug()))?;
    if encoding.bits > 8 && !datatype.contains('_') {
        Err(format!(
            "the data type `{datatype}` needs its byte order: _le or _be"
        ))
    } else if metadata.global.rate.is_some_and(|rate| rate <= 0.0) {
        Err("the sample rate must be above 0".into())
    } else if !metadata
        .captures
        .is_sorted_by_key(|capture| capture.start.0)
    {
        Err("the captures are not in order".into())
    } else {
        Ok(encoding.in_container())
    }
}

fn recording(name: &str, metadata: &Metadata, data: io::Take<File>) -> Result<Recording> {
    let (global, captures) = (&metadata.global, &metadata.captures);
    let encoding = check(metadata).map_err(|problem| Error::input(name, problem))?;
    let channels = global
        .channels
        .map_or(1, |channels| channels.0.min(1 << 24) as usize);
    let width = channels * encoding.parts();
    let (frame, length) = (
        encoding.size(width) as u64,
        data.limit().saturating_sub(global.trailing_bytes.0),
    );
    let headers: VecDeque<_> = captures
        .iter()
        .map(|capture| {
            (
                metadata.row(capture.start).saturating_mul(frame),
                capture.header_bytes.0,
            )
        })
        .collect();
    let rows = headers
        .iter()
        .fold(length, |rest, header| rest.saturating_sub(header.1))
        / frame.max(1);
    warn_of_doubts(name, metadata, rows);
    let first = captures.first();
    Ok(Recording {
        samples: Box::new(Samples {
            file: (Box::new(data.into_inner()) as Box<dyn Store>).take(length),
            position: 0,
            headers,
        }),
        encoding,
        width,
        signal: Signal {
            rate: global.rate,
            frequency: first.and_then(|capture| capture.frequency),
            start: first
                .filter(|capture| metadata.row(capture.start) == 0)
                .and_then(|capture| Some(capture.time()?.0.into())),
            is_complex: encoding.is_complex,
        },
        tags: metadata.tags(),
    })
}

fn warn_of_doubts(name: &str, metadata: &Metadata, rows: u64) {
    for extension in metadata.required_extensions() {
        warn!(
            "{name}: it requires the extension `{}`, which is not known here; the samples are read as if it did not",
            extension.escape_debug()
        );
    }
    let captures = &metadata.captures;
    if let Some(capture) = captures
        .iter()
        .find(|capture| !capture.datetime.is_null() && capture.time().is_none())
    {
        warn!(
            "{name}: the time {} of a capture cannot be read, so a gap there is not seen",
            capture.datetime
        );
    }
    if let Some(row) = captures
        .last()
        .map(|capture| metadata.row(capture.start))
        .filter(|&row| row > rows)
    {
        warn!(
            "{name}: it was cut short: a capture starts at sample {row}, but there are only {rows}"
        );
    }
}

/// The bytes of a data file, less the header of each capture.
struct Samples {
    file: io::Take<Box<dyn Store>>,
    position: u64,
    /// The bytes of samples before each header, and its length.
    headers: VecDeque<(u64, u64)>,
}

impl Samples {
    /// Passes any header that is due, and returns the bytes before the next.
    fn room(&mut self) -> io::Result<u64> {
        while let Some(&(_, length)) = self.headers.front().filter(|(at, _)| *at <= self.position) {
            self.file.pass(length)?;
            self.headers.pop_front();
        }
        Ok(self
            .headers
            .front()
            .map_or(u64::MAX, |(at, _)| at - self.position))
    }
}

impl Read for Samples {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let room = self.room()?;
        let length = self.file.by_ref().take(room).read(buffer)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Store for Samples {
    fn pass(&mut self, length: u64) -> io::Result<u64> {
        let start = self.position;
        loop {
            let wanted = self.room()?.min(length - (self.position - start));
            match self.file.pass(wanted)? {
                0 => return Ok(self.position - start),
                passed => self.position += passed,
            }
        }
    }
}
