//! The options that say what to read, which `estimate` and `fit` share.

mod selection;

use std::path::PathBuf;

use anyhow::{Context, Result};
use recede::Real;
use recede_blocks::{Format, Item, Stamps, Table, TableSource};

pub use selection::{Selection, names};

use crate::output::is_standard;

#[derive(clap::Args)]
pub struct InputOptions {
    /// A file, or - for standard input
    #[arg(value_name = "INPUT")]
    pub path: PathBuf,

    /// The measured columns, by name or by number from 1 [default: the numeric ones]
    ///
    /// With several times as many as the model has channels, each group gets its own estimator.
    #[arg(long, value_name = "A,B")]
    pub columns: Vec<String>,

    /// The control inputs of a model with B, the reference of lms, nlms or rls, or rhlse's gains
    #[arg(long, value_name = "U,V")]
    pub inputs: Vec<String>,

    /// The time column [default: the first that holds dates or is named like a time]
    #[arg(long, value_name = "T")]
    pub time: Option<String>,

    /// csv, f32, f64, cf32 or cf64 [default: the input's extension, or csv]
    #[arg(long, value_name = "F")]
    pub format: Option<Format>,

    /// The values in a frame of a raw input [default: what the model takes]
    #[arg(long, value_name = "N")]
    pub channels: Option<usize>,
}

/// The name of a time column, and its text on the way to a sink.
pub type NamedStamps = (String, Stamps);

/// How many columns an estimator takes.
#[derive(Clone, Copy)]
pub struct Widths {
    pub measured: usize,
    /// The port that `--inputs` feeds, and its width.
    pub inputs: (&'static str, usize),
}

impl InputOptions {
    /// Opens the table and picks its columns. `matrices` names those of some more ports.
    pub fn open(
        &self,
        widths: Widths,
        matrices: &[(&'static str, &[String])],
    ) -> Result<(Table, Selection)> {
        let format = self
            .format
            .or_else(|| Format::of_path(&self.path))
            .unwrap_or(Format::Csv);
        let parts = 1 + usize::from(format.is_complex());
        let needed = (widths.measured + widths.inputs.1).next_multiple_of(parts);
        let width = self.channels.unwrap_or(needed);
        let table = match is_standard(&self.path) {
            true => Table::from_reader("standard input", std::io::stdin(), format, width)?,
            false => Table::open(&self.path, format, width)?,
        };
        let selection = Selection::new(self, &table, widths, matrices)?;
        Ok((table, selection))
    }
}

impl Selection {
    /// Takes the step from the time stamps, if there are any. They must then keep it.
    pub fn take_step(&mut self, table: &Table) -> Result<()> {
        let step = self.time.map(|time| table.step(time)).transpose();
        self.step = step
            .context("cannot take the step from the time stamps without a rate")?
            .flatten();
        Ok(())
    }

    /// A source with a port for each group and then each side input, and its stamps.
    pub fn source<T: Real + Item>(
        &self,
        table: Table,
    ) -> Result<(TableSource<T>, Option<NamedStamps>)> {
        let sides = self.sides.iter().map(|(_, columns)| columns);
        let ports: Vec<_> = self.groups.iter().chain(sides).cloned().collect();
        let mut source = TableSource::new(table, &ports)?;
        let mut stamps = |column: usize| -> Result<_> {
            let name = source.table().columns()[column].name().to_owned();
            Ok((name, source.stamps(column, self.step)?))
        };
        let stamps = self.time.map(&mut stamps).transpose()?;
        Ok((source, stamps))
    }
}
