//! Tables of samples, as text or binary frames, read from files, pipes and links a batch at a time.

mod batch;
mod cells;
mod csv;
mod faults;
mod head;
mod keys;
mod notices;
mod raw;
mod series;
mod sorter;
mod splitting;
mod store;
mod summary;
mod time;
mod timeline;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tracing::warn;

pub use batch::Batch;
pub use head::TextLayout;
pub use keys::SeriesNames;
pub(crate) use sorter::Sorter;
pub use summary::Summary;

use crate::container::{Gunzip, Unpacked};
use crate::format::{Encoding, Kind};
use crate::link::{self, Link, Tuner};
use crate::recording::{Recording, sigmf, wav};
use crate::source::{ByteSource, Flow, Store, Stream};
use crate::text::column;
use crate::{Address, Column, Error, Format, Result, Signal, TableOptions, Timing};
use csv::CsvRows;
use head::Carrier;
use keys::Keys;
use raw::RawRows;
use timeline::Order;

/// The fewest rows that a look ahead makes do with when a pipe is slow.
const FEWEST: usize = 100;

/// An open input whose columns are known. A [`Reader`](crate::Reader) streams it.
///
/// Opening a CSV table reads its first thousand lines to learn its layout. From a slow pipe it
/// makes do with the lines that come within a moment.
pub struct Table {
    name: String,
    columns: Vec<Column>,
    rows: Decoder,
    signal: Signal,
    tuner: Option<Tuner>,
    is_link: bool,
    /// Its file and its sheet, if it can be read again.
    file: Option<(PathBuf, Option<String>)>,
    keys: Option<Keys>,
    /// The rows of the columns' heads that each series has.
    head_rows: Vec<Vec<usize>>,
    order: Order,
}

enum Decoder {
    Csv(Box<CsvRows>),
    Raw(Box<RawRows>),
}

impl Table {
    /// Opens a file. `width` is the number of values in a frame of a raw format.
    pub fn open(
        path: impl AsRef<Path>,
        format: Format,
        width: usize,
        options: impl Into<TableOptions>,
    ) -> Result<Self> {
        let (name, options) = (path.as_ref().display().to_string(), options.into());
        if format.is_sigmf() {
            return Self::of_recording(&name, sigmf::open(path.as_ref())?, false)?
                .split_as(&options);
        }
        let file = File::open(&path).map_err(|cause| Error::io(&name, cause))?;
        let may_wait = !file.metadata().is_ok_and(|metadata| metadata.is_file());
        if !may_wait && format.is_misnamed_text(path.as_ref()) {
            warn!("{name}: its name says {format}, but it holds text, and is read as CSV");
            return Self::new(&name, Box::new(file), false, Format::CSV, width, &options)?
                .split_as(&options);
        }
        let is_packed = format != Format::CSV && name.to_lowercase().ends_with(".gz");
        let bytes: Box<dyn Store> = if is_packed {
            Box::new(Stream(Gunzip::new(file)))
        } else {
            Box::new(file)
        };
        let file = (!may_wait).then(|| (path.as_ref().into(), options.sheet.clone()));
        Self {
            file,
            ..Self::new(&name, bytes, may_wait, format, width, &options)?
        }
        .split_as(&options)
    }

    /// Reads a pipe, or anything else, as its bytes arrive. `name` stands for it in errors.
    pub fn from_reader(
        name: &str,
        reader: impl Read + Send + 'static,
        format: Format,
        width: usize,
        options: impl Into<TableOptions>,
    ) -> Result<Self> {
        let options = options.into();
        Self::new(
            name,
            Box::new(Stream(reader)),
            true,
            format,
            width,
            &options,
        )?
        .split_as(&options)
    }

    /// Starts a live source. The address's own `format` and `channels` come before those given
    /// here, and a radio needs neither. Text is waited for, until its first rows show its columns.
    pub fn connect(
        address: &Address,
        format: Option<Format>,
        width: usize,
        options: impl Into<TableOptions>,
    ) -> Result<Self> {
        let options = options.into();
        Self::of_link(
            link::source(address, format, width, !options.by.is_empty())?,
            options,
        )
    }

    /// The table that a link would make of some traffic, for the fuzzer. `choice` picks the link and its format.
    #[cfg(feature = "fuzzing")]
    pub fn replay(choice: u8, traffic: Vec<u8>) -> Result<Self> {
        Self::of_link(
            link::replay::replay(choice, traffic)?,
            TableOptions::default(),
        )
    }

    fn new(
        name: &str,
        reader: Box<dyn Store>,
        may_wait: bool,
        format: Format,
        width: usize,
        options: &TableOptions,
    ) -> Result<Self> {
        match format.0 {
            Kind::Csv => {
                let text = Unpacked::new(reader, options.sheet.clone());
                let carrier = Carrier::Bytes(text.contents.clone());
                Self::of_text(
                    ByteSource::new(name, Box::new(Stream(text)), may_wait),
                    options,
                    &carrier,
                )
            }
            Kind::Raw(encoding) => {
                Self::of_frames(ByteSource::new(name, reader, may_wait), encoding, width)
            }
            Kind::Wav(_) => {
                let recording =
                    wav::open(name, reader, may_wait).map_err(|cause| Error::io(name, cause))?;
                let mut table = Self::of_recording(name, recording, may_wait)?;
                if let Decoder::Raw(rows) = &mut table.rows {
                    rows.may_be_torn = true;
                }
                Ok(table)
            }
            Kind::Sigmf(_) => Err(Error::input(name, "SigMF is two files, so it needs a path")),
        }
    }

    pub(crate) fn of_link(link: Link, options: TableOptions) -> Result<Self> {
        let table = match link.frames {
            Some((encoding, width)) => Self::of_frames(link.source, encoding, width)?,
            None => Self::of_text(
                link.source,
                &options,
                &Carrier::Link {
                    has_topics: link.has_topics,
                },
            )?,
        };
        Self {
            signal: link.signal,
            tuner: link.tuner,
            is_link: true,
            ..table
        }
        .split_as(&options)
    }

    fn of_recording(name: &str, recording: Recording, may_wait: bool) -> Result<Self> {
        let mut source = ByteSource::new(name, recording.samples, may_wait);
        recording
            .tags
            .into_iter()
            .for_each(|(row, tag)| source.tags.push(row, tag));
        Ok(Self {
            signal: recording.signal,
            ..Self::of_frames(source, recording.encoding, recording.width)?
        })
    }

    fn of_text(source: ByteSource, options: &TableOptions, carrier: &Carrier) -> Result<Self> {
        let (name, skips) = (source.name.clone(), options.skip_bad_lines);
        let (columns, rows) = CsvRows::new(
            head::open(source, options, carrier)?,
            skips,
            matches!(carrier, Carrier::Link { .. }),
        );
        Ok(Self::of_rows(name, columns, Decoder::Csv(Box::new(rows))))
    }

    fn of_rows(name: String, columns: Vec<Column>, rows: Decoder) -> Self {
        Self {
            head_rows: vec![(0..columns.first().map_or(0, |first| first.head.len())).collect()],
            name,
            columns,
            rows,
            signal: Signal::default(),
            tuner: None,
            is_link: false,
            file: None,
            keys: None,
            order: Order::AsTheyCome,
        }
    }

    fn split_as(mut self, options: &TableOptions) -> Result<Self> {
        if !options.by.is_empty() {
            self.split_by(&self.find_all(&options.by)?)?;
        }
        Ok(self)
    }

    fn of_frames(source: ByteSource, encoding: Encoding, width: usize) -> Result<Self> {
        let (name, rows) = (source.name.clone(), RawRows::open(source, encoding, width)?);
        Ok(Self {
            signal: Signal {
                is_complex: encoding.is_complex,
                ..Signal::default()
            },
            ..Self::of_rows(
                name,
                Column::of_raw(encoding.is_complex, width),
                Decoder::Raw(Box::new(rows)),
            )
        })
    }

    /// What its file or its address says of its samples.
    pub fn signal(&self) -> Signal {
        self.signal
    }

    /// The time of a row, if the table has not been read, and its start, its rate and its losses give that.
    pub fn time_of(&self, row: u64) -> Option<std::time::SystemTime> {
        match &self.rows {
            Decoder::Csv(_) => None,
            Decoder::Raw(rows) => self.signal.time_of(rows.source.tags.elapsed(row)?),
        }
    }

    /// Whether its rows come from a pipe or a link, and not from a file.
    pub fn is_live(&self) -> bool {
        match &self.rows {
            Decoder::Csv(text) => text.rows.lines.source.is_live(),
            Decoder::Raw(rows) => rows.source.is_live(),
        }
    }

    /// Ends it after the whole rows that have arrived.
    pub(crate) fn cut(&mut self) -> Result<()> {
        match &mut self.rows {
            Decoder::Csv(text) => text.rows.lines.source.cut(),
            Decoder::Raw(rows) => rows.source.cut(),
        }
    }

    pub(crate) fn retune(&mut self, settings: &str) -> Result<Option<f64>, String> {
        self.tuner
            .as_mut()
            .ok_or("only a radio has settings that can change while it runs")?
            .retune(settings)
    }

    /// The file's name, as messages give it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its columns.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// How it is laid out, if it is text.
    pub fn layout(&self) -> Option<&TextLayout> {
        match &self.rows {
            Decoder::Csv(text) => Some(&text.layout),
            Decoder::Raw(_) => None,
        }
    }

    /// The index of a column, given its name or its number from 1.
    ///
    /// A name may differ in case, if that leaves no doubt.
    pub fn find(&self, wanted: &str) -> Result<usize> {
        column::find(&self.columns, wanted).map_err(|problem| Error::input(&self.name, problem))
    }

    /// The columns in some lists. Each list is split at its commas, unless it is the name of a column as it stands.
    pub fn find_all(&self, lists: &[String]) -> Result<Vec<usize>> {
        let find = |list: &String| match self.find(list) {
            Ok(column) => vec![Ok(column)],
            Err(_) => list.split(',').map(|name| self.find(name)).collect(),
        };
        lists.iter().flat_map(find).collect()
    }

    pub(crate) fn column(&self, index: usize) -> Result<&Column> {
        let problem = || {
            format!(
                "there is no column {}, only {}",
                index + 1,
                self.columns.len()
            )
        };
        self.columns
            .get(index)
            .ok_or_else(|| Error::input(&self.name, problem()))
    }

    /// Passes over as many of the next `rows` as it can without reading them, and returns how many.
    pub(crate) fn seek(&mut self, rows: u64) -> Result<u64> {
        match &mut self.rows {
            Decoder::Csv(_) => Ok(0),
            Decoder::Raw(raw) => raw.seek(rows),
        }
    }

    /// Refills the batch with up to `limit` rows. After an error it holds the rows before it.
    pub(crate) fn read(&mut self, batch: &mut Batch, limit: usize) -> Result<Flow> {
        batch.clear();
        match &mut self.rows {
            Decoder::Csv(rows) => rows.read(batch, limit, &self.columns),
            Decoder::Raw(rows) => rows.read(batch, limit),
        }
    }

    /// An empty batch for these columns, and for a time column with what its stamps are for.
    pub(crate) fn batch(
        &self,
        columns: Vec<usize>,
        time: Option<(usize, Timing)>,
    ) -> Result<Batch> {
        if columns.is_empty() {
            return Err(Error::input(&self.name, "no column was chosen"));
        }
        columns
            .iter()
            .try_for_each(|&column| self.column(column).map(drop))?;
        Ok(Batch {
            timeline: time
                .map(|(index, timing)| self.timeline(index, timing))
                .transpose()?,
            keys: self.keys.clone(),
            ..Batch::new(columns)
        })
    }

    /// The first `rows` of these columns, which are kept to be read again. `time` is a time column, and what
    /// its stamps are for.
    ///
    /// From a slow pipe it makes do with fewer, once it has 100 and has waited for `patience`.
    pub fn peek(
        &mut self,
        columns: &[usize],
        time: Option<(usize, Timing)>,
        rows: usize,
        patience: Duration,
    ) -> Result<Batch> {
        let mut batch = self.batch(columns.into(), time)?;
        self.look_ahead(&mut batch, rows, patience).map(|()| batch)
    }

    pub(crate) fn look_ahead(
        &mut self,
        batch: &mut Batch,
        limit: usize,
        patience: Duration,
    ) -> Result<()> {
        if let Some(timeline) = &mut batch.timeline {
            timeline.notices.is_quiet = true;
        }
        self.gather(batch, limit, patience)?;
        let Some(mut sorter) = Sorter::of(batch) else {
            return Ok(());
        };
        sorter.take(batch);
        sorter.end();
        sorter.give(batch, limit, false);
        sorter.failure.map_or(Ok(()), Err)
    }

    fn gather(&mut self, batch: &mut Batch, limit: usize, patience: Duration) -> Result<()> {
        let (start, is_live) = (Instant::now(), self.is_live());
        let (piece, mut checked) = ((1_usize << 16).div_ceil(self.columns.len()), 1 << 18);
        let mut gather = |read: &mut dyn FnMut(&mut Batch, usize) -> Result<Flow>| loop {
            let flow = read(batch, (limit - batch.rows()).min(piece))?;
            if batch.values.len() > 2 * checked {
                // Room for twice as many, with their text and their copies.
                checked = batch.values.len();
                recede::check_memory(&format!("looking {limit} rows ahead"), 96 * checked as u64)?;
            }
            let has_waited = is_live && batch.rows() >= FEWEST && start.elapsed() > patience;
            if flow == Flow::Ended || batch.rows() == limit || has_waited {
                return Ok(());
            }
        };
        match &mut self.rows {
            Decoder::Csv(rows) => {
                let rewind = rows.mark();
                let outcome = gather(&mut |batch, limit| rows.read(batch, limit, &self.columns));
                rewind(rows);
                outcome
            }
            Decoder::Raw(rows) => {
                let rewind = rows.mark();
                let outcome = gather(&mut |batch, limit| rows.read(batch, limit));
                rewind(rows);
                outcome
            }
        }
    }
}
