//! SigMF recordings: a file of samples, and one of JSON that describes them.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use futuresdr::runtime::Pmt;
use futuresdr::tracing::warn;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{Recording, Signal};
use crate::destination::{Outlet, Rows, Shape};
use crate::error::invalid;
use crate::table::{Encoding, Mark, Number, Store};
use crate::{Error, Result, tags};

/// The most tags that are written, since they wait in memory for the end.
const MAX_TAGS: usize = 100_000;
/// The most bytes of metadata, and how many times as much memory they may take once they are read.
const MAX_METADATA: u64 = 64 << 20;
const SWELLING: u64 = 64;
const START: &str = "core:sample_start";

/// The data file and the metadata file of a SigMF recording, given either one or their common stem.
pub fn sigmf_files(path: impl AsRef<Path>) -> [PathBuf; 2] {
    let (path, extensions) = (path.as_ref(), ["sigmf-data", "sigmf-meta"]);
    let is_ours = path
        .extension()
        .is_some_and(|own| own == "sigmf" || extensions.iter().any(|&one| own == one));
    extensions.map(|extension| {
        let mut name = if is_ours {
            path.with_extension("")
        } else {
            path.into()
        }
        .into_os_string();
        name.push(format!(".{extension}"));
        name.into()
    })
}

#[derive(Deserialize)]
struct Metadata {
    global: Global,
    #[serde(default)]
    captures: Vec<Capture>,
    #[serde(default)]
    annotations: Vec<Annotation>,
}

#[derive(Deserialize)]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:sample_rate")]
    rate: Option<f64>,
    #[serde(rename = "core:num_channels")]
    channels: Option<u16>,
    #[serde(rename = "core:offset", default)]
    offset: u64,
    #[serde(rename = "core:dataset")]
    dataset: Option<PathBuf>,
    #[serde(rename = "core:trailing_bytes", default)]
    trailing_bytes: u64,
}

#[derive(Deserialize)]
struct Capture {
    #[serde(rename = "core:sample_start", default)]
    start: u64,
    #[serde(rename = "core:global_index")]
    global_index: Option<u64>,
    #[serde(rename = "core:header_bytes", default)]
    header_bytes: u64,
    #[serde(rename = "core:frequency")]
    frequency: Option<f64>,
}

#[derive(Deserialize)]
struct Annotation {
    #[serde(rename = "core:sample_start")]
    start: u64,
    #[serde(flatten)]
    fields: Map<String, Value>,
}

pub(crate) fn open(path: &Path) -> Result<Recording> {
    let [mut data, meta] = sigmf_files(path);
    let name = meta.display().to_string();
    let refuse = |problem: String| Error::input(&name, problem);
    if path.extension().is_some_and(|own| own == "sigmf") && path.is_file() {
        return Err(Error::input(
            path.display().to_string(),
            "this is a SigMF archive; unpack it with tar first",
        ));
    }
    let mut text = Vec::new();
    let read =
        File::open(&meta).and_then(|file| file.take(MAX_METADATA + 1).read_to_end(&mut text));
    let length = read.map_err(|cause| Error::io(&name, cause))? as u64;
    if length > MAX_METADATA {
        return Err(refuse("it is above the limit of 64 MiB".into()));
    }
    recede::check_memory(&format!("reading {name}"), SWELLING * length)?;
    let metadata: Metadata =
        serde_json::from_slice(text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&text))
            .map_err(|error| refuse(format!("not valid SigMF: {error}")))?;
    let global = &metadata.global;
    let encoding = Encoding::parse(&global.datatype)
        .ok_or_else(|| {
            refuse(format!(
                "`{}` is not a SigMF data type",
                global.datatype.escape_debug()
            ))
        })?
        .in_container();
    if encoding.bytes > 1 && !global.datatype.contains('_') {
        return Err(refuse(format!(
            "the data type `{}` needs its byte order: _le or _be",
            global.datatype
        )));
    } else if global.rate.is_some_and(|rate| rate <= 0.0) {
        return Err(refuse("the sample rate must be above 0".into()));
    } else if !metadata.captures.is_sorted_by_key(|capture| capture.start) {
        return Err(refuse("the captures are not in order".into()));
    }
    if let Some(dataset) = &global.dataset {
        let beside = dataset.file_name().filter(|name| name == dataset);
        data.set_file_name(
            beside
                .ok_or_else(|| refuse("core:dataset must be a file name with no folder".into()))?,
        );
    }
    let failed = |cause| Error::io(&data.display().to_string(), cause);
    let file = File::open(&data).map_err(failed)?;
    let length = file
        .metadata()
        .map_err(failed)?
        .len()
        .saturating_sub(global.trailing_bytes);
    let width = usize::from(global.channels.unwrap_or(1)) * encoding.parts();
    let place = |capture: &Capture| {
        metadata
            .row(capture.start)
            .saturating_mul((width * encoding.bytes) as u64)
    };
    let headers = metadata
        .captures
        .iter()
        .map(|capture| (place(capture), capture.header_bytes));
    Ok(Recording {
        samples: Box::new(Samples {
            file: (Box::new(file) as Box<dyn Store>).take(length),
            position: 0,
            headers: headers.collect(),
        }),
        encoding,
        width,
        signal: Signal {
            rate: global.rate,
            frequency: metadata
                .captures
                .first()
                .and_then(|capture| capture.frequency),
            is_complex: encoding.is_complex,
        },
        marks: metadata.marks(),
    })
}

impl Metadata {
    /// Indices should count from the offset, but some writers count them from the file's start.
    fn row(&self, index: u64) -> u64 {
        index.checked_sub(self.global.offset).unwrap_or(index)
    }

    fn marks(&self) -> Vec<(u64, Mark)> {
        let mut marks = Vec::new();
        for (before, capture) in self.captures.iter().zip(self.captures.iter().skip(1)) {
            let row = self.row(capture.start);
            let expected = before
                .global_index
                .unwrap_or(before.start)
                .saturating_add(capture.start - before.start);
            if let Some(lost @ 1..) = capture
                .global_index
                .and_then(|index| index.checked_sub(expected))
            {
                marks.push((row, Mark::Lost(lost)));
            }
            if let Some(frequency) = capture
                .frequency
                .filter(|&own| Some(own) != before.frequency)
            {
                marks.push((row, Mark::Tag(tags::of_frequency(frequency))));
            }
        }
        for Annotation { start, fields } in &self.annotations {
            let fields = fields
                .iter()
                .map(|(key, value)| (key.clone(), tags::from_json(value)));
            marks.push((self.row(*start), Mark::Tag(tags::of(fields))));
        }
        marks.sort_by_key(|(row, _)| *row);
        marks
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

/// Writes the metadata at the start, and again with the annotations at the end.
pub(crate) struct Writer {
    data: File,
    meta: File,
    metadata: Value,
    /// The centre frequency from each of these rows on.
    captures: BTreeMap<u64, Option<f64>>,
    annotations: Vec<Value>,
}

impl Writer {
    pub fn new(data: File, meta: File) -> Self {
        Self {
            data,
            meta,
            metadata: Value::Null,
            captures: BTreeMap::new(),
            annotations: Vec::new(),
        }
    }

    fn describe(&mut self) -> io::Result<()> {
        let capture = |(row, frequency): (&u64, &Option<f64>)| match frequency {
            Some(hertz) => json!({ START: row, "core:frequency": hertz }),
            None => json!({ START: row }),
        };
        self.metadata["captures"] = self.captures.iter().map(capture).collect();
        self.metadata["annotations"] = std::mem::take(&mut self.annotations).into();
        let text = format!("{:#}\n", self.metadata);
        self.meta.rewind()?;
        self.meta.write_all(text.as_bytes())?;
        self.meta.set_len(text.len() as u64)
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
        let order = match (encoding.bytes, encoding.is_big_endian) {
            (1, _) => "",
            (_, true) => "_be",
            (_, false) => "_le",
        };
        let sort = if encoding.is_complex { 'c' } else { 'r' };
        self.metadata = json!({
            "global": {
                "core:datatype": format!("{sort}{letter}{}{order}", 8 * encoding.bytes),
                "core:version": "1.2.0",
                "core:num_channels": shape.width / encoding.parts(),
                "core:recorder": "recede",
                "core:description": shape.names.join(", "),
            },
        });
        if let Some(rate) = shape.signal.rate {
            self.metadata["global"]["core:sample_rate"] = rate.into();
        }
        self.captures.insert(0, shape.signal.frequency);
        self.describe()
    }

    fn write(&mut self, rows: Rows<'_>) -> io::Result<()> {
        let room = MAX_TAGS + 1 - self.captures.len() - self.annotations.len();
        for (row, tag) in rows.tags.iter().take(room) {
            match tags::frequency(tag) {
                Some(hertz) => drop(self.captures.insert(*row, Some(hertz))),
                None => self.annotations.push(annotation(*row, tags::fields(tag))),
            }
        }
        if (1..=rows.tags.len()).contains(&room) {
            warn!("SigMF: tags after the first {MAX_TAGS} are not written");
        }
        self.data.write_all(rows.bytes)
    }

    fn finish(&mut self) -> io::Result<()> {
        self.describe()
    }
}

/// SigMF's own fields stay as they are. Any others become the label and the comment.
fn annotation(row: u64, fields: Vec<(String, Pmt)>) -> Value {
    let (own, others): (Vec<_>, Vec<_>) = fields
        .into_iter()
        .partition(|(key, _)| key.starts_with("core:"));
    let mut annotation = json!({ "core:sample_count": 1 });
    if let Some((key, _)) = others.first() {
        let texts = others
            .iter()
            .map(|(key, value)| format!("{key} = {}", tags::to_json(value)));
        annotation["core:label"] = key.as_str().into();
        annotation["core:comment"] = texts.collect::<Vec<_>>().join(", ").into();
    }
    own.iter()
        .for_each(|(key, value)| annotation[key] = tags::to_json(value));
    annotation[START] = row.into();
    annotation
}
