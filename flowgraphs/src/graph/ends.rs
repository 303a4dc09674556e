//! The two kinds that touch files and addresses: `read` and `write`.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use recede::Port;
use recede_io::{Format, Table, Timing};
use serde::{Deserialize, Serialize};

use crate::options::input::{InputOptions, Selection, Widths, timing};
use crate::options::output::is_stream;

/// The keys of `read`, which mean what the options of `recede estimate` do.
#[derive(Serialize, Deserialize)]
pub struct ReadKeys {
    pub path: PathBuf,
    format: Option<String>,
    channels: Option<usize>,
    #[serde(default)]
    columns: Vec<String>,
    time: Option<String>,
    rate: Option<f64>,
    decimal: Option<String>,
    dates: Option<String>,
}

/// The keys of `write`.
#[derive(Serialize, Deserialize)]
pub struct WriteKeys {
    #[serde(default = "standard")]
    pub path: PathBuf,
    format: Option<String>,
    /// The headings, in place of the labels of the streams.
    #[serde(default)]
    pub names: Vec<String>,
    /// The rate that a recording states, in place of that of the streams.
    pub rate: Option<f64>,
}

fn standard() -> PathBuf {
    "-".into()
}

impl WriteKeys {
    pub fn needs_rate(&self) -> bool {
        crate::options::output::needs_rate(
            &self.path,
            self.format.as_deref().and_then(|name| name.parse().ok()),
        )
    }

    pub fn format(&self, width: usize) -> Result<Format> {
        let format = self.format.as_deref().map(str::parse).transpose()?;
        crate::options::output::format_for(&self.path, format, width)
    }
}

const ANY_WIDTH: Widths = Widths {
    measured: 1,
    inputs: (Port::CONTROL, 0),
};

pub struct Reader {
    pub options: InputOptions,
    pub selection: Selection,
    pub labels: Vec<String>,
    pub time_name: Option<String>,
    pub timing: Timing,
    pub is_live: bool,
    rate: Option<f64>,
    /// The table that was opened to learn its columns, until a run takes it.
    opened: Mutex<Option<Table>>,
}

impl Reader {
    pub fn open(keys: ReadKeys) -> Result<Self> {
        ensure!(
            keys.rate.is_none_or(|rate| rate.is_finite() && rate > 0.0),
            "rate must be above 0"
        );
        let options = InputOptions {
            path: keys.path,
            columns: keys.columns,
            inputs: Vec::new(),
            time: keys.time,
            format: keys.format.as_deref().map(str::parse).transpose()?,
            channels: keys.channels,
            decimal: keys.decimal.as_deref().map(str::parse).transpose()?,
            dates: keys.dates.as_deref().map(str::parse).transpose()?,
        };
        let (table, mut selection) = options.open(ANY_WIDTH, keys.rate, &[])?;
        selection.groups = vec![selection.groups.concat()];
        let name = |column: usize| table.columns()[column].name().to_owned();
        Ok(Self {
            labels: selection.groups[0].iter().copied().map(name).collect(),
            time_name: selection.time.map(name),
            timing: Timing::Labels,
            is_live: table.is_live(),
            options,
            selection,
            rate: keys.rate,
            opened: Mutex::new(Some(table)),
        })
    }

    /// The time from one row to the next, if the rate or the stamps give it. Where it `is_needed`,
    /// the file's name may too.
    pub fn step(&mut self, is_needed: bool) -> Result<Option<f64>> {
        let opened = self
            .opened
            .get_mut()
            .unwrap_or_else(PoisonError::into_inner);
        if let Some(table) = opened.as_ref().filter(|_| self.rate.is_none()) {
            self.selection.take_step(table)?;
            if is_needed {
                self.selection.take_named_rate(table);
            }
        }
        Ok(self.rate.map(f64::recip).or(self.selection.step()))
    }

    /// Notes that it feeds an estimator, and returns whether that gets the time of each row.
    pub fn feeds(&mut self, can_follow: bool) -> bool {
        let wanted = timing(self.rate, can_follow);
        if self.timing != Timing::Followed {
            self.timing = wanted;
        }
        wanted == Timing::Followed && self.selection.time.is_some()
    }

    /// The table, from its first row.
    pub fn table(&self) -> Result<Table> {
        if let Some(table) = self
            .opened
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take()
        {
            self.selection.mention_named_rate(&table);
            return Ok(table);
        }
        ensure!(
            !is_stream(&self.options.path),
            "standard input or an address can be read only once"
        );
        Ok(self
            .options
            .open(ANY_WIDTH, self.rate, &[])
            .context("cannot read the input again")?
            .0)
    }
}
