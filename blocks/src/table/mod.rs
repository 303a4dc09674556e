//! Tables of samples, as CSV text or raw floats, read from files and pipes a batch at a time.

mod cell;
mod clock;
mod column;
mod csv;
mod date;
mod dialect;
mod encoder;
mod feed;
mod format;
mod layout;
mod lines;
mod numeral;
mod raw;
mod split;
mod stamp;
mod stamps;

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::{Duration, Instant};

pub(crate) use clock::Clock;
pub use clock::{Pace, Timing};
pub use column::Column;
pub use dialect::{DateOrder, Decimal, Dialect};
pub(crate) use encoder::Encoder;
pub(crate) use feed::Flow;
pub use format::Format;
pub use stamps::Stamps;

use crate::{Error, Result};
use csv::CsvRows;
use feed::Feed;
use raw::RawRows;

/// The fewest rows that a look ahead makes do with when a pipe is slow.
const FEWEST: usize = 100;

/// An open input whose columns are known. A [`TableSource`](crate::TableSource) streams it.
///
/// Opening a CSV table reads its first thousand lines to learn its layout. From a slow pipe it
/// makes do with the lines that come within a moment.
pub struct Table {
    name: String,
    columns: Vec<Column>,
    rows: Rows,
}

enum Rows {
    Csv(Box<CsvRows>),
    Raw(RawRows),
}

impl Table {
    /// Opens a file. `width` is the number of values in a frame of a raw format.
    pub fn open(
        path: impl AsRef<Path>,
        format: Format,
        width: usize,
        dialect: Dialect,
    ) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        let file = File::open(path).map_err(|cause| Error::io(&name, cause))?;
        let may_wait = !file.metadata().is_ok_and(|metadata| metadata.is_file());
        Self::new(name, Box::new(file), may_wait, format, width, dialect)
    }

    /// Reads a pipe, or anything else, as its bytes arrive. `name` stands for it in errors.
    pub fn from_reader(
        name: &str,
        reader: impl Read + Send + 'static,
        format: Format,
        width: usize,
        dialect: Dialect,
    ) -> Result<Self> {
        Self::new(name.into(), Box::new(reader), true, format, width, dialect)
    }

    fn new(
        name: String,
        reader: Box<dyn Read + Send>,
        may_wait: bool,
        format: Format,
        width: usize,
        dialect: Dialect,
    ) -> Result<Self> {
        let (columns, rows) = match format.precision() {
            None => {
                let feed = Feed::new(&name, lines::decoded(reader), may_wait);
                let (columns, rows) = CsvRows::open(feed, dialect)?;
                (columns, Rows::Csv(Box::new(rows)))
            }
            Some(precision) => {
                let rows =
                    RawRows::open(Feed::new(&name, reader, may_wait), format, precision, width)?;
                (Column::of_raw(format, width), Rows::Raw(rows))
            }
        };
        Ok(Self {
            name,
            columns,
            rows,
        })
    }

    /// The file's name, as messages give it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its columns.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The index of a column, given its name or its number from 1.
    ///
    /// A name may differ in case, if that leaves no doubt.
    pub fn find(&self, wanted: &str) -> Result<usize> {
        column::find(&self.columns, wanted).map_err(|problem| Error::input(&self.name, problem))
    }

    /// The first column that is a [time](Column::is_time). If that one repeats itself and a later
    /// one does so less, as a date does beside a finer stamp, it is the later one.
    pub fn time_column(&self) -> Option<usize> {
        let times = self
            .columns
            .iter()
            .enumerate()
            .filter(|(_, column)| column.is_time());
        times
            .min_by_key(|(_, column)| 10 * column.repeats() / column.head.len().max(1))
            .map(|(index, _)| index)
    }

    /// How far apart the first stamps of a column are, or `None` if there are fewer than two.
    pub fn pace(&self, column: usize) -> Result<Option<Pace>> {
        clock::pace(self.column(column)?)
            .map_err(|(line, problem)| Error::input(format!("{}, line {line}", self.name), problem))
    }

    /// For a plot against a time column whose first stamps are even: a name for the axis, the time
    /// of the first row, and the step. Dates are counted from the first.
    pub fn time_axis(&self, column: usize) -> Option<(String, f64, f64)> {
        clock::axis(self.columns.get(column)?)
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

    /// Refills the batch with up to `limit` rows. After an error it holds the rows before it.
    pub(crate) fn read(&mut self, batch: &mut Batch, limit: usize) -> Result<Flow> {
        batch.values.clear();
        batch.times.clear();
        batch.stamps.clear();
        match &mut self.rows {
            Rows::Csv(rows) => rows.read(batch, limit, &self.columns),
            Rows::Raw(rows) => rows.read(batch, limit),
        }
    }

    /// Fills the batch with up to `limit` rows of a table that has not been read, and leaves
    /// them to be read again.
    pub(crate) fn peek(
        &mut self,
        batch: &mut Batch,
        limit: usize,
        patience: Duration,
    ) -> Result<()> {
        let start = Instant::now();
        let mut gather = |read: &mut dyn FnMut(&mut Batch, usize) -> Result<Flow>| loop {
            let flow = read(batch, limit - batch.rows())?;
            batch.stamps.clear();
            let has_waited =
                flow == Flow::Idle && batch.rows() >= FEWEST && start.elapsed() > patience;
            if flow == Flow::Ended || batch.rows() == limit || has_waited {
                return Ok(());
            }
        };
        match &mut self.rows {
            Rows::Csv(rows) => {
                let rewind = rows.mark();
                let outcome = gather(&mut |batch, limit| rows.read(batch, limit, &self.columns));
                rewind(rows);
                outcome
            }
            Rows::Raw(rows) => {
                let rewind = rows.mark();
                let outcome = gather(&mut |batch, limit| rows.read(batch, limit));
                rewind(rows);
                outcome
            }
        }
    }
}

/// Some rows of the chosen columns.
#[derive(Clone)]
pub(crate) struct Batch {
    pub columns: Vec<usize>,
    pub clock: Option<Clock>,
    pub values: Vec<f64>,
    /// The time of each row, if the clock is followed.
    pub times: Vec<f64>,
    /// The text of each row's stamp, as [`Stamps`] holds it.
    pub stamps: Vec<u8>,
}

impl Batch {
    pub fn new(columns: Vec<usize>) -> Self {
        Self {
            columns,
            clock: None,
            values: Vec::new(),
            times: Vec::new(),
            stamps: Vec::new(),
        }
    }

    /// Takes the stamp of the next row, or says what is wrong with it.
    fn stamp(&mut self, text: &[u8]) -> Result<(), String> {
        if let Some(clock) = &mut self.clock {
            self.times.extend(clock.tick(text)?);
            self.stamps.extend_from_slice(text);
            self.stamps.push(b'\n');
        }
        Ok(())
    }

    pub fn rows(&self) -> usize {
        self.values.len() / self.columns.len()
    }
}
