//! Tables of samples, as text or binary frames, read from files, pipes and links a batch at a time.

mod batch;
mod cells;
mod csv;
mod faults;
mod head;
mod in_memory;
mod keys;
mod notices;
mod open;
mod raw;
mod series;
mod sorter;
mod splitting;
mod store;
mod summary;
mod time;
mod timeline;

use std::path::PathBuf;
use std::time::{Duration, Instant};

pub use batch::Batch;
pub(crate) use csv::not_a_number;
pub use head::TextLayout;
pub use keys::SeriesNames;
pub(crate) use sorter::Sorter;
pub use summary::Summary;

use crate::frame::Frame;
use crate::link::Tuner;
use crate::source::Flow;
use crate::text::column;
use crate::{Column, Error, Result, Signal, Timing};
use csv::CsvRows;
use in_memory::FrameRows;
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
    /// The columns whose sentinels need no warning.
    pub(crate) forewarned: Vec<usize>,
}

enum Decoder {
    Csv(Box<CsvRows>),
    Raw(Box<RawRows>),
    Frame(FrameRows),
}

impl Table {
    /// What its file or its address says of its samples.
    pub fn signal(&self) -> Signal {
        self.signal
    }

    /// The time of a row, if the table has not been read, and its start, its rate and its losses give that.
    pub fn time_of(&self, row: u64) -> Option<std::time::SystemTime> {
        match &self.rows {
            Decoder::Csv(_) | Decoder::Frame(_) => None,
            Decoder::Raw(rows) => self.signal.time_of(rows.source.tags.elapsed(row)?),
        }
    }

    /// Whether its rows come from a pipe or a link, and not from a file.
    pub fn is_live(&self) -> bool {
        match &self.rows {
            Decoder::Csv(text) => text.rows.lines.source.is_live(),
            Decoder::Raw(rows) => rows.source.is_live(),
            Decoder::Frame(_) => false,
        }
    }

    /// Ends it after the whole rows that have arrived.
    pub(crate) fn cut(&mut self) -> Result<()> {
        match &mut self.rows {
            Decoder::Csv(text) => text.rows.lines.source.cut(),
            Decoder::Raw(rows) => rows.source.cut(),
            Decoder::Frame(_) => Ok(()),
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
            Decoder::Raw(_) | Decoder::Frame(_) => None,
        }
    }

    pub(crate) fn frame(&self) -> Option<&Frame> {
        match &self.rows {
            Decoder::Frame(rows) => Some(&rows.frame),
            _ => None,
        }
    }

    /// Whether its columns have names of their own.
    pub(crate) fn has_names(&self) -> bool {
        self.frame().is_some_and(|frame| frame.has_names)
            || self
                .layout()
                .is_some_and(|layout| layout.header_line.is_some() || layout.delimiter.is_none())
    }

    /// What the numbers of its places count.
    fn unit_of_places(&self) -> &'static str {
        match self.rows {
            Decoder::Csv(_) => "line",
            Decoder::Raw(_) => "frame",
            Decoder::Frame(_) => "row",
        }
    }

    /// What is wrong at one of those places.
    pub(crate) fn fault(&self, place: u64, problem: String) -> Error {
        Error::input(
            format!("{}, {} {place}", self.name, self.unit_of_places()),
            problem,
        )
    }

    /// Says that the sentinels of these columns are taken care of, so that a [`Reader`](crate::Reader) does not warn of them.
    pub fn expect_sentinels(&mut self, columns: &[usize]) {
        self.forewarned.extend(columns);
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
            Decoder::Csv(_) | Decoder::Frame(_) => Ok(0),
            Decoder::Raw(raw) => raw.seek(rows),
        }
    }

    /// Fills frames with as many of the next rows as need no batch, and returns how many.
    pub(crate) fn read_plain<T: recede::Real>(&mut self, frames: &mut [T]) -> usize {
        match &mut self.rows {
            Decoder::Csv(_) | Decoder::Frame(_) => 0,
            Decoder::Raw(raw) => raw.read_plain(frames),
        }
    }

    /// Refills the batch with up to `limit` rows. After an error it holds the rows before it.
    pub(crate) fn read(&mut self, batch: &mut Batch, limit: usize) -> Result<Flow> {
        batch.clear();
        match &mut self.rows {
            Decoder::Csv(rows) => rows.read(batch, limit, &self.columns),
            Decoder::Raw(rows) => rows.read(batch, limit),
            Decoder::Frame(rows) => rows.read(batch, limit, &self.columns),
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
            Decoder::Frame(rows) => {
                let first = rows.next;
                let outcome = gather(&mut |batch, limit| rows.read(batch, limit, &self.columns));
                rows.next = first;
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
