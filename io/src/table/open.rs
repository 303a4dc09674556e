//! Opens a table from a file, a pipe or a link.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use tracing::warn;

use super::csv::CsvRows;
use super::head::{self, Carrier};
use super::in_memory::FrameRows;
use super::raw::RawRows;
use super::timeline::Order;
use super::{Decoder, Table};
use crate::container::{Gunzip, Unpacked};
use crate::format::{Encoding, Kind};
use crate::frame::Frame;
use crate::link::{self, Link};
use crate::recording::{Recording, sigmf, wav};
use crate::source::{ByteSource, Store, Stream};
use crate::{Address, Column, Error, Format, Result, Signal, TableOptions};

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
                .with_options(&options);
        }
        let file = File::open(&path).map_err(|cause| Error::io(&name, cause))?;
        let may_wait = !file.metadata().is_ok_and(|metadata| metadata.is_file());
        if !may_wait && format.is_misnamed_text(path.as_ref()) {
            warn!("{name}: its name says {format}, but it holds text, and is read as CSV");
            return Self::new(&name, Box::new(file), false, Format::CSV, width, &options)?
                .with_options(&options);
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
        .with_options(&options)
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
        .with_options(&options)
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

    /// Takes columns that are in memory.
    #[doc(hidden)]
    pub fn from_frame(name: &str, frame: Arc<Frame>, options: &TableOptions) -> Result<Self> {
        let (columns, rows) = FrameRows::new(name, frame, options)?;
        Self::of_rows(name.into(), columns, Decoder::Frame(rows)).with_options(options)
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
        .with_options(&options)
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
            forewarned: Vec::new(),
        }
    }

    fn with_options(mut self, options: &TableOptions) -> Result<Self> {
        if let Decoder::Raw(rows) = &mut self.rows {
            rows.take_as_missing(&options.missing);
        }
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
}
