//! The inputs and outputs of [`recede_io`], with this crate's [`Error`] and with their warnings shown.

use std::borrow::{Borrow, BorrowMut};
use std::fmt;
use std::io::{Read, Write};
use std::path::Path;
use std::str::FromStr;

use crate::{Column, Dialect, Error, Format, Pace, Result, Signal, show_warnings};

fn opened<T, W: From<T>>(open: impl FnOnce() -> recede_io::Result<T>) -> Result<W> {
    show_warnings();
    Ok(open()?.into())
}

/// A [`recede_io::Table`]: an open input whose columns are known. A [`TableSource`](crate::TableSource) streams it.
pub struct Table(recede_io::Table);

impl From<recede_io::Table> for Table {
    fn from(table: recede_io::Table) -> Self {
        Self(table)
    }
}

impl Borrow<recede_io::Table> for Table {
    fn borrow(&self) -> &recede_io::Table {
        &self.0
    }
}

impl BorrowMut<recede_io::Table> for Table {
    fn borrow_mut(&mut self) -> &mut recede_io::Table {
        &mut self.0
    }
}

impl Table {
    /// Opens a file. `width` is the number of values in a frame of a raw format.
    pub fn open(
        path: impl AsRef<Path>,
        format: Format,
        width: usize,
        dialect: Dialect,
    ) -> Result<Self> {
        opened(|| recede_io::Table::open(path, format, width, dialect))
    }

    /// Reads a pipe, or anything else, as its bytes arrive. `name` stands for it in errors.
    pub fn from_reader(
        name: &str,
        reader: impl Read + Send + 'static,
        format: Format,
        width: usize,
        dialect: Dialect,
    ) -> Result<Self> {
        opened(|| recede_io::Table::from_reader(name, reader, format, width, dialect))
    }

    /// Starts a live source. The address's own `format` and `channels` come before those given here.
    pub fn connect(
        address: &Address,
        format: Option<Format>,
        width: usize,
        dialect: Dialect,
    ) -> Result<Self> {
        opened(|| recede_io::Table::connect(&address.0, format, width, dialect))
    }

    /// What its file or its address says of its samples.
    pub fn signal(&self) -> Signal {
        self.0.signal()
    }

    /// Whether its rows come from a pipe or a link, and not from a file.
    pub fn is_live(&self) -> bool {
        self.0.is_live()
    }

    /// The file's name, as messages give it.
    pub fn name(&self) -> &str {
        self.0.name()
    }

    /// Its columns.
    pub fn columns(&self) -> &[Column] {
        self.0.columns()
    }

    /// The index of a column, given its name or its number from 1.
    pub fn find(&self, wanted: &str) -> Result<usize> {
        Ok(self.0.find(wanted)?)
    }

    /// The column that is the time, if one is.
    pub fn time_column(&self) -> Option<usize> {
        self.0.time_column()
    }

    /// How far apart the first stamps of a column are, or `None` if there are fewer than two.
    pub fn pace(&self, column: usize) -> Result<Option<Pace>> {
        Ok(self.0.pace(column)?)
    }
}

/// A [`recede_io::Destination`]: an open output with its format. A [`TableSink`](crate::TableSink) writes to it.
pub struct Destination(pub(crate) recede_io::Destination);

impl From<recede_io::Destination> for Destination {
    fn from(destination: recede_io::Destination) -> Self {
        Self(destination)
    }
}

impl Destination {
    /// Creates or replaces a file, or the two files of SigMF. A name that ends in `.sigmf` is an archive.
    pub fn create(path: impl AsRef<Path>, format: Format) -> Result<Self> {
        opened(|| recede_io::Destination::create(path, format))
    }

    /// Writes to a pipe, or anything else. WAV then has a header with no sizes.
    pub fn from_writer(
        name: &str,
        writer: impl Write + Send + 'static,
        format: Format,
    ) -> Result<Self> {
        opened(|| recede_io::Destination::from_writer(name, writer, format))
    }

    /// Sends to `udp://`, `tcp://`, `zmq://` or `mqtt://`.
    pub fn connect(address: &Address, format: Option<Format>) -> Result<Self> {
        opened(|| recede_io::Destination::connect(&address.0, format))
    }
}

/// A [`recede_io::Address`]: `scheme://[user:password@]place[?key=value&...]`.
#[derive(Clone)]
pub struct Address(recede_io::Address);

impl Address {
    /// Whether a text is meant as an address, and not as a path.
    pub fn is_address(text: &str) -> bool {
        recede_io::Address::is_address(text)
    }
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(Self(text.parse()?))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}
