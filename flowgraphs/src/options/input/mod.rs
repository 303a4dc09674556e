//! The options that say what to read, which `estimate` and `fit` share.

mod first_rows;
mod layout;
mod read_ahead;

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use recede_io::front::{Request, format_of};
use recede_io::{Format, Table};

pub use first_rows::FirstRows;
pub use layout::{LayoutOptions, NO_SERIES, spell_delimiter};
pub use read_ahead::ReadAhead;
pub use recede::auto::front::Coverage;
pub use recede_io::front::{
    Roles, Selection, Widths, delimiter, describe_time, names, series_names, spelled, spelled_time,
    timing, window,
};

use crate::base::words::say;
use crate::options::output::{address, is_standard, is_stream};

#[derive(Clone, clap::Args)]
pub struct InputOptions {
    /// A file, - for standard input, or an address
    ///
    /// Files are tables of text, WAV, SigMF or raw samples. Addresses take their settings as a query:
    ///   udp://:9000?format=cf32&header=sequence     tcp://host:9000
    ///   serial:///dev/ttyUSB0?baud=9600             mqtt://host/topic?fields=a,b
    ///   zmq://host:5555                             rtltcp://host?frequency=868.3e6&gain=29.7
    ///   rtlsdr://?frequency=100e6, and hackrf:// and soapy://, in a build with that feature
    #[arg(value_name = "INPUT", verbatim_doc_comment)]
    pub path: PathBuf,

    /// The measured columns, by name or by number from 1 [default: those that the model names, or the numeric ones]
    ///
    /// With several times as many as the model has channels, each group gets its own estimator.
    #[arg(long, value_name = "A,B")]
    pub columns: Vec<String>,

    /// The control inputs of a model, the reference of lms, nlms or rls, or rhlse's gains
    #[arg(long, value_name = "U,V")]
    pub inputs: Vec<String>,

    /// Columns with the standard deviation of each measurement, in place of R: one for all, or one for each
    #[arg(long, value_name = "S,T")]
    pub measurement_sd: Vec<String>,

    /// The columns that hold C for each row, row by row, as in a regression
    #[arg(long, value_name = "A,B")]
    pub observation: Vec<String>,

    /// The same for the A that leads to the next row
    #[arg(long, value_name = "A,B")]
    pub transition: Vec<String>,

    /// The time column, or several from the year down [default: one that holds dates or is named like a time]
    #[arg(long, value_name = "T")]
    pub time: Option<String>,

    /// csv, wav, sigmf, or raw: f32, f64, s16, cf32, cs16, cs12, cs8, cu8, ... [default: the input's extension, or csv]
    #[arg(long, value_name = "F")]
    pub format: Option<Format>,

    /// The values in a frame of a raw input [default: what the model takes]
    #[arg(long, value_name = "N")]
    pub channels: Option<usize>,

    #[command(flatten)]
    pub layout: LayoutOptions,
}

impl InputOptions {
    pub fn format(&self) -> Format {
        format_of(&self.path, self.format)
    }

    fn is_raw_file(&self) -> bool {
        let format = self.format();
        format != Format::CSV && !format.is_wav() && !format.is_sigmf() && !is_stream(&self.path)
    }

    /// Opens the table and picks its columns. A radio is set to `rate`.
    pub fn open(&self, widths: Widths, rate: Option<f64>) -> Result<(Table, Selection)> {
        let (table, selection) = self.select(widths, rate)?;
        ensure!(
            !selection.groups.is_empty(),
            "{}: there is no numeric column to estimate from; name one with --columns",
            table.name()
        );
        Ok((table, selection))
    }

    /// The same for no estimator, so that there need be nothing to measure.
    pub fn open_as_it_is(&self) -> Result<(Table, Selection)> {
        self.select(Widths::ONE, None)
    }

    fn request(&self) -> Request {
        Request {
            columns: self.columns.clone(),
            inputs: self.inputs.clone(),
            measurement_sd: self.measurement_sd.clone(),
            observation: self.observation.clone(),
            transition: self.transition.clone(),
            time: self.time.clone(),
            has_time_unit: self.layout.time_unit.is_some(),
            reorder: self.layout.reorder,
            is_split_given: !self.layout.by.is_empty(),
            raw_file: self.is_raw_file().then(|| self.path.clone()),
            labels: Vec::new(),
        }
    }

    fn select(&self, widths: Widths, rate: Option<f64>) -> Result<(Table, Selection)> {
        let format = self.format();
        let parts = 1 + usize::from(format.is_complex());
        let needed = (widths.measured + widths.inputs.1).next_multiple_of(parts);
        let width = self.channels.unwrap_or(needed);
        let options = self.layout.for_table();
        let mut table = match (address(&self.path)?, rate) {
            (Some(address), Some(rate)) => {
                Table::connect(&address.or_rate(rate), self.format, width, options)?
            }
            (Some(address), None) => Table::connect(&address, self.format, width, options)?,
            _ if is_standard(&self.path) => {
                Table::from_reader("standard input", std::io::stdin(), format, width, options)?
            }
            _ => Table::open(&self.path, format, width, options)?,
        };
        let columns = table.columns().len() - usize::from(table.series().is_some());
        if let Some(channels) = self.channels.filter(|&channels| channels != columns) {
            bail!(
                "{}: it has {columns} columns of its own, not {channels}; choose among them with --columns",
                table.name()
            );
        }
        let mut selection = Selection::new(&self.request(), &mut table, widths, |line| say(line))?;
        if let Some((own, given)) = selection.signal.rate.as_mut().zip(rate)
            && *own != given
        {
            say(format_args!(
                "warning: {}: its own rate is {own}, but {given} was given, and is used",
                table.name()
            ));
            *own = given;
        }
        selection.named_rate.take_if(|_| rate.is_some());
        Ok((table, selection))
    }
}
