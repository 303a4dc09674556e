//! The two kinds that touch files and addresses: `read` and `write`.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, ensure};
use recede::auto::Survey;
use recede_io::{Format, SeriesNames, Signal, Table, Timing, distinct};
use serde::{Deserialize, Serialize};

use super::grid::Labelling;
use crate::options::input::{
    Coverage, InputOptions, LayoutOptions, NO_SERIES, ReadAhead, Roles, Selection, Widths,
    delimiter, spell_delimiter, spelled, spelled_time, timing, window,
};
use crate::options::output::{format_for, is_stream, needs_rate};

/// The keys of `read`, which mean what the options of `recede estimate` do.
#[derive(Serialize, Deserialize)]
pub struct ReadKeys {
    pub path: PathBuf,
    pub format: Option<String>,
    pub channels: Option<usize>,
    #[serde(default)]
    pub columns: Vec<String>,
    pub time: Option<String>,
    pub rate: Option<f64>,
    pub decimal: Option<String>,
    pub dates: Option<String>,
    pub by: Option<Vec<String>>,
    pub reorder: Option<f64>,
    pub missing: Option<Vec<String>>,
    pub time_unit: Option<String>,
    pub delimiter: Option<String>,
    pub header_line: Option<u64>,
    pub sheet: Option<String>,
    pub skip_bad_lines: Option<bool>,
    /// The first row to read, and how many.
    pub start: Option<u64>,
    pub count: Option<u64>,
}

/// The keys of `write`.
#[derive(Clone, Serialize, Deserialize)]
pub struct WriteKeys {
    #[serde(default = "standard")]
    pub path: PathBuf,
    pub format: Option<String>,
    /// The headings, in place of the labels of the streams.
    #[serde(default)]
    pub names: Vec<String>,
    /// The rate that a recording states, in place of that of the streams.
    pub rate: Option<f64>,
    /// The first row of the streams to write, and how many.
    pub start: Option<u64>,
    pub count: Option<u64>,
    /// The step of a grid of rows, in place of the input's.
    pub every: Option<f64>,
    /// How many rows to add after the last.
    pub forecast: Option<u64>,
}

fn standard() -> PathBuf {
    "-".into()
}

impl WriteKeys {
    /// Whether it writes rows that its streams lack.
    pub fn has_grid(&self) -> bool {
        self.every.is_some() || self.forecast.is_some()
    }

    pub fn needs_rate(&self) -> bool {
        needs_rate(
            &self.path,
            self.format.as_deref().and_then(|name| name.parse().ok()),
        )
    }

    pub fn format(&self, width: usize) -> Result<Format> {
        format_for(
            &self.path,
            self.format.as_deref().map(str::parse).transpose()?,
            width,
        )
    }
}

/// An open input, and what the graph has asked of it so far.
pub struct Input {
    pub options: InputOptions,
    pub selection: Selection,
    pub rate: Option<f64>,
    pub start: u64,
    pub count: Option<u64>,
    /// The name of each chosen column, and that of the time.
    pub labels: Vec<String>,
    pub time_name: Option<String>,
    pub timing: Timing,
    pub is_live: bool,
    /// If it is split: the column of the series' numbers, and their names.
    pub series: Option<(usize, SeriesNames)>,
    /// Whether its newest row is first.
    pub is_reversed: bool,
    /// The columns of each port of its source.
    pub ports: Vec<Vec<usize>>,
    /// The table that was opened to learn its columns, until a run takes it.
    opened: Mutex<Option<Table>>,
    ahead: Option<ReadAhead>,
}

impl Input {
    pub fn open(keys: ReadKeys) -> Result<Self> {
        ensure!(
            keys.rate.is_none_or(|rate| rate.is_finite() && rate > 0.0),
            "rate must be above 0"
        );
        let options = InputOptions {
            path: keys.path,
            columns: keys.columns,
            inputs: Vec::new(),
            measurement_sd: Vec::new(),
            observation: Vec::new(),
            transition: Vec::new(),
            time: keys.time,
            format: keys.format.as_deref().map(str::parse).transpose()?,
            channels: keys.channels,
            layout: LayoutOptions {
                by: keys.by.unwrap_or_default(),
                reorder: keys
                    .reorder
                    .map(|seconds| window(&seconds.to_string()))
                    .transpose()?,
                missing: keys
                    .missing
                    .iter()
                    .flatten()
                    .flat_map(|list| list.split(','))
                    .map(String::from)
                    .collect(),
                time_unit: keys.time_unit.as_deref().map(str::parse).transpose()?,
                delimiter: keys.delimiter.as_deref().map(delimiter).transpose()?,
                header_line: keys.header_line,
                sheet: keys.sheet,
                skip_bad_lines: keys.skip_bad_lines.unwrap_or(false),
                decimal: keys.decimal.as_deref().map(str::parse).transpose()?,
                dates: keys.dates.as_deref().map(str::parse).transpose()?,
            },
        };
        let (table, selection) = options.open(Widths::ONE, keys.rate)?;
        Ok(Self {
            start: keys.start.unwrap_or(0),
            count: keys.count,
            ..Self::new(options, keys.rate, table, selection)
        })
    }

    /// For a table that is open, and whose columns have been chosen.
    pub fn new(
        options: InputOptions,
        rate: Option<f64>,
        table: Table,
        selection: Selection,
    ) -> Self {
        let name = |column: usize| table.columns()[column].name().to_owned();
        Self {
            labels: distinct(&Vec::from_iter(selection.columns().into_iter().map(name))),
            time_name: selection.time.map(name),
            timing: Timing::Labels,
            is_live: table.is_live(),
            series: table
                .series()
                .map(|(_, numbers, names)| (numbers, names.clone())),
            is_reversed: selection
                .time
                .and_then(|time| table.pace(time).ok()?)
                .is_some_and(|pace| pace.is_reversed),
            options,
            selection,
            rate,
            start: 0,
            count: None,
            ports: Vec::new(),
            opened: Mutex::new(Some(table)),
            ahead: None,
        }
    }

    fn opened(&self) -> MutexGuard<'_, Option<Table>> {
        self.opened.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Looks at the table, before any run has taken it.
    pub fn inspect<T>(&self, look: impl FnOnce(&Table) -> T) -> Result<T> {
        Ok(look(
            self.opened()
                .as_ref()
                .context("the input is already being read")?,
        ))
    }

    /// The keys that read the same rows in the same way.
    pub fn keys(&self) -> Result<ReadKeys> {
        let (options, layout) = (&self.options, &self.options.layout);
        self.inspect(|table| ReadKeys {
            path: options.path.clone(),
            format: options.format.map(|format| format.to_string()),
            channels: options
                .channels
                .or((options.format() != Format::CSV || table.is_live())
                    .then_some(self.selection.width)),
            columns: self
                .selection
                .columns()
                .into_iter()
                .map(|column| spelled(table, column))
                .collect(),
            time: self.selection.time.map(|time| spelled_time(table, time)),
            rate: self.rate,
            decimal: layout.decimal.map(|mark| mark.to_string()),
            dates: layout.dates.map(|order| order.to_string()),
            missing: Some(layout.missing.clone()).filter(|missing| !missing.is_empty()),
            by: match table.series() {
                Some((keys, ..)) => Some(keys.iter().map(|&key| spelled(table, key)).collect()),
                None => layout.is_one_series().then(|| vec![NO_SERIES.into()]),
            },
            reorder: layout.reorder,
            time_unit: layout.time_unit.map(|unit| unit.to_string()),
            delimiter: layout.delimiter.map(spell_delimiter),
            header_line: layout.header_line,
            sheet: layout.sheet.clone(),
            skip_bad_lines: layout.skip_bad_lines.then_some(true),
            start: Some(self.start).filter(|&start| start > 0),
            count: self.count,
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

    /// What a recording should say of its rows from `first` on, and whether their stamps belie that rate.
    pub fn signal(&self, first: u64) -> (Signal, bool) {
        let time = self.selection.time.filter(|_| self.rate.is_none());
        let pace = time.and_then(|time| self.opened().as_ref()?.pace(time).ok()?);
        let mut signal = self.selection.recorded();
        signal.rate = self
            .rate
            .or(pace.map(|pace| pace.step.recip()))
            .or(signal.rate);
        signal.start = self
            .opened()
            .as_ref()
            .and_then(|table| table.time_of(self.start.saturating_add(first)));
        (signal, pace.is_some_and(|pace| !pace.is_even))
    }

    /// How to label rows that it lacks. A given rate counts rows, which the stamps' own step turns into their time.
    pub fn labelling(&self) -> Result<Labelling> {
        self.inspect(|table| {
            let pace = self.selection.time.and_then(|time| table.pace(time).ok()?);
            let name = |&key: &usize| table.columns()[key].name().to_owned();
            Labelling {
                format: self
                    .selection
                    .time
                    .and_then(|time| table.stamp_format(time))
                    .unwrap_or_default(),
                scale: self
                    .rate
                    .zip(pace)
                    .map_or(1.0, |(rate, pace)| rate * pace.step),
                series: table
                    .series()
                    .map(|(keys, _, names)| (keys.iter().map(name).collect(), names.clone())),
            }
        })
    }

    /// Notes that it feeds an estimator, and returns whether that gets the time of each row.
    pub fn feeds(&mut self, can_follow: bool) -> bool {
        let wanted = timing(self.rate, can_follow);
        if self.timing != Timing::Followed {
            self.timing = wanted;
        }
        wanted == Timing::Followed && self.selection.time.is_some()
    }

    /// The port of its source that carries these columns.
    pub fn port(&mut self, columns: &[usize]) -> String {
        let index = self
            .ports
            .iter()
            .position(|port| port == columns)
            .unwrap_or_else(|| {
                self.ports.push(columns.into());
                self.ports.len() - 1
            });
        format!("outputs[{index}]")
    }

    /// Says that the sentinels of these columns are taken care of.
    pub fn expect_sentinels(&mut self, columns: &[usize]) {
        self.opened()
            .iter_mut()
            .for_each(|table| table.expect_sentinels(columns));
    }

    /// Up to so many of the table's first rows, for a model that can follow their stamps or cannot.
    pub fn first_rows(&mut self, can_follow: bool, rows: usize) -> Result<&ReadAhead> {
        let request = (timing(self.rate, can_follow), rows);
        let ahead = match self.ahead.take().filter(|known| known.request == request) {
            Some(known) => known,
            None => {
                let mut opened = self.opened();
                let table = opened.as_mut().context("the input is already being read")?;
                ReadAhead::of(table, &self.selection, request)?
            }
        };
        Ok(self.ahead.insert(ahead))
    }

    /// The rows that speak for the input in a fit of these `roles`: its `first` ones if the user says so.
    pub fn rows_to_fit(
        &mut self,
        can_follow: bool,
        first: Option<u32>,
        roles: &Roles,
    ) -> Result<&ReadAhead> {
        let is_file = !self.is_live && !is_stream(&self.options.path) && self.series.is_none();
        self.first_rows(
            can_follow,
            first.map_or(Survey::WHOLE + 1, |rows| rows as usize),
        )?;
        let ahead = self
            .ahead
            .as_mut()
            .context("the rows were not read ahead")?;
        if ahead.coverage != Coverage::Whole && first.is_some() {
            ahead.coverage = Coverage::First;
        } else if ahead.coverage != Coverage::Whole && is_file {
            ahead.survey(
                (&self.options, &self.selection),
                self.rate,
                roles,
                Survey::WHOLE,
            )?;
        }
        Ok(ahead)
    }

    /// Lets go of the rows that were read ahead.
    pub fn forget_first_rows(&mut self) {
        self.ahead = None;
    }

    /// The table, from its first row.
    pub fn table(&self) -> Result<Table> {
        if let Some(table) = self.opened().take() {
            self.selection.mention_named_rate(&table);
            return Ok(table);
        }
        ensure!(
            !is_stream(&self.options.path),
            "standard input or an address can be read only once"
        );
        let opened = self.options.open(Widths::ONE, self.rate);
        Ok(opened.context("cannot read the input again")?.0)
    }
}
