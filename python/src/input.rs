//! The data of a call: its columns picked as the command picks them, and its rows by series and in the order of time.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use pyo3::prelude::*;
use recede::auto::front::Parts;
use recede::{Port, Record};
use recede_io::frame::Frame;
use recede_io::front::{self, Request, Roles, Selection, Series, Widths};
use recede_io::{Table, TableOptions, Timing};

use crate::messages::{event_lines, say};
use crate::model::Model;

/// The options that `estimate` and `fit` share. Columns are given as the command line gives them.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct InputOptions {
    /// What messages call the data.
    name: String,
    /// How many of its last columns are only beside it.
    labels: usize,
    models: Vec<Model>,
    pub rate: Option<f64>,
    process_ar: Vec<f64>,
    columns: Vec<String>,
    inputs: Vec<String>,
    pub measurement_sd: Vec<String>,
    observation: Vec<String>,
    transition: Vec<String>,
    time: Option<String>,
    /// `None` if the series are to be found.
    by: Option<Vec<String>>,
    reorder: Option<f64>,
    missing: Vec<String>,
    time_unit: Option<String>,
    dates: Option<String>,
    decimal: Option<String>,
    /// `wrap`, `held` and `counter`. `None` stands for every measured column.
    habits: [Option<Vec<String>>; 3],
    pub threads: Option<usize>,
}

impl InputOptions {
    /// `None` if no model was given.
    pub fn parts(&self, is_timed: bool) -> Option<Parts> {
        let parts = Vec::from_iter(self.models.iter().map(|model| (*model.inner).clone()));
        (!parts.is_empty()).then(|| Parts {
            parts,
            process_ar: self.process_ar.clone(),
            is_timed,
            rate: self.rate,
        })
    }

    pub fn has_matrices(&self) -> bool {
        !(self.observation.is_empty() && self.transition.is_empty())
    }

    pub fn has_habits(&self) -> bool {
        self.habits
            .iter()
            .any(|lists| lists.as_ref().is_none_or(|lists| !lists.is_empty()))
    }
}

/// The options that settle what the text of a table leaves open.
pub fn table_options(
    missing: &[String],
    time_unit: Option<&str>,
    dates: Option<&str>,
    decimal: Option<&str>,
) -> Result<TableOptions> {
    let mut options = TableOptions::default();
    options.missing = missing.into();
    options.time_unit = time_unit
        .map(str::parse)
        .transpose()
        .context("--time-unit")?;
    options.dialect.dates = dates.map(str::parse).transpose().context("--dates")?;
    options.dialect.decimal = decimal.map(str::parse).transpose().context("--decimal")?;
    Ok(options)
}

pub struct Input {
    pub table: Table,
    pub selection: Selection,
    /// For each group of measured columns: the keys of its habits.
    pub habits: Vec<toml::Table>,
    pub rate: Option<f64>,
    rows: usize,
}

impl Input {
    pub fn open(frame: Arc<Frame>, options: &InputOptions, widths: Widths) -> Result<Self> {
        ensure!(
            options
                .rate
                .is_none_or(|rate| rate.is_normal() && rate > 0.0),
            "rate must be above 0"
        );
        ensure!(
            options.process_ar.is_empty() || !options.models.is_empty(),
            "--process-ar needs a model"
        );
        options
            .reorder
            .map(|seconds| front::window(&seconds.to_string()))
            .transpose()?;
        let (rows, width) = (frame.rows(), frame.columns.len());
        let mut layout = table_options(
            &options.missing,
            options.time_unit.as_deref(),
            options.dates.as_deref(),
            options.decimal.as_deref(),
        )?;
        layout.by = options.by.clone().unwrap_or_default();
        let mut table = Table::from_frame(&options.name, frame, &layout)?;
        let request = Request {
            columns: options.columns.clone(),
            inputs: options.inputs.clone(),
            measurement_sd: options.measurement_sd.clone(),
            observation: options.observation.clone(),
            transition: options.transition.clone(),
            time: options.time.clone(),
            has_time_unit: options.time_unit.is_some(),
            reorder: options.reorder,
            is_split_given: options.by.is_some(),
            raw_file: None,
            labels: (width.saturating_sub(options.labels)..width).collect(),
        };
        let selection = Selection::new(&request, &mut table, widths, |line| say(line))?;
        ensure!(
            !selection.groups.is_empty(),
            "{}: there is no numeric column to estimate from; name one with --columns",
            table.name()
        );
        let all = || {
            Vec::from_iter(
                selection
                    .groups
                    .concat()
                    .into_iter()
                    .map(|column| front::spelled(&table, column)),
            )
        };
        let [wrap, held, counter] = options
            .habits
            .clone()
            .map(|lists| lists.unwrap_or_else(all));
        let habits = front::habit_keys(&table, &selection, [&wrap, &held, &counter])?;
        Ok(Self {
            table,
            selection,
            habits,
            rate: options.rate,
            rows,
        })
    }

    /// The time from one row to the next, if the rate or the stamps give it.
    pub fn step(&mut self) -> Result<Option<f64>> {
        if self.rate.is_none() {
            self.selection.take_step(&self.table)?;
        }
        Ok(self.rate.map(f64::recip).or(self.selection.step()))
    }

    /// The sum of the parts of a model, with the step of the rows if it needs one.
    pub fn model(&mut self, mut parts: Parts) -> Result<recede::Model> {
        for part in &mut parts.parts {
            *part = part
                .for_channels(self.selection.widths.measured)
                .unwrap_or(part.clone());
        }
        let found = if parts.needs_step() {
            self.step()?
        } else {
            None
        };
        self.summarise(parts.has_step());
        let (model, notes) = parts.sum(found, None)?;
        notes.iter().for_each(say);
        Ok(model)
    }

    /// Says which columns play which part.
    pub fn summarise(&self, has_step: bool) {
        say(self
            .selection
            .summary(&self.table, has_step || self.rate.is_some()));
    }

    /// The rows of each series, for an estimator that can follow their stamps or cannot.
    pub fn arrange(&mut self, can_follow: bool) -> Result<Vec<Series>> {
        let (series, losses) = front::arrange(
            &mut self.table,
            self.selection.time,
            front::timing(self.rate, can_follow),
        )?;
        event_lines(
            [
                ("late".into(), losses.late),
                ("too_late".into(), losses.too_late),
            ]
            .into(),
        )
        .iter()
        .for_each(say);
        Ok(series)
    }

    pub fn load(&mut self, can_follow: bool) -> Result<Data> {
        let mut series = self.arrange(can_follow)?;
        let Self {
            table, selection, ..
        } = &*self;
        let mut series_names = table.series().map(|(.., names)| names.all());
        if let Some(names) = series_names.as_mut().filter(|_| self.rows > 0) {
            // A part of a longer table lacks some of the series in that one's head.
            let all = std::mem::take(names).into_iter().zip(series);
            (*names, series) = all
                .filter(|(_, own)| own.rows.as_ref().is_none_or(|rows| !rows.is_empty()))
                .unzip();
        }
        let column = |column: usize| Ok((column, front::samples(table, column)?));
        let columns = selection.columns();
        let labels = recede_io::distinct(&Vec::from_iter(
            columns
                .iter()
                .map(|&column| table.columns()[column].name().to_owned()),
        ));
        let roles = |group: usize| {
            Roles::from_iter(
                selection
                    .ports_of(group)
                    .into_iter()
                    .map(|(port, places)| (port, columns[places].to_vec())),
            )
        };
        Ok(Data {
            name: table.name().into(),
            rows: self.rows,
            samples: columns.iter().copied().map(column).collect::<Result<_>>()?,
            groups: (0..selection.groups.len()).map(roles).collect(),
            labels: labels
                .chunks(selection.widths.measured)
                .take(selection.groups.len())
                .map(<[String]>::to_vec)
                .collect(),
            series_names,
            is_timed: self.selection.time.is_some()
                && front::timing(self.rate, can_follow) == Timing::Followed,
            series,
        })
    }
}

/// What threads share of an input.
pub struct Data {
    pub name: String,
    pub rows: usize,
    pub samples: BTreeMap<usize, Arc<Vec<f64>>>,
    /// For each estimator: the columns on its ports, and the names of those that it measures.
    pub groups: Vec<Roles>,
    pub labels: Vec<Vec<String>>,
    pub series: Vec<Series>,
    /// If it is split.
    pub series_names: Option<Vec<String>>,
    pub is_timed: bool,
}

impl Data {
    /// Group by group, and within each by series.
    pub fn lanes(&self) -> Vec<Lane<'_>> {
        let of_group = |group: usize| {
            (0..self.series.len()).map(move |series| Lane {
                data: self,
                group,
                series,
            })
        };
        (0..self.groups.len()).flat_map(of_group).collect()
    }
}

/// The rows of one series for one estimator.
#[derive(Clone, Copy)]
pub struct Lane<'a> {
    pub data: &'a Data,
    pub group: usize,
    pub series: usize,
}

impl<'a> Lane<'a> {
    /// The number of each of its rows in the data, unless they are all of them as they stand.
    pub fn order(self) -> Option<&'a [usize]> {
        self.data.series[self.series].rows.as_deref()
    }

    pub fn rows(self) -> usize {
        self.order().map_or(self.data.rows, <[usize]>::len)
    }

    /// The number of one of its rows in the data.
    pub fn row(self, own: usize) -> usize {
        self.order()
            .and_then(|order| order.get(own))
            .copied()
            .unwrap_or(own)
    }

    pub fn times(self) -> Option<&'a [f64]> {
        Some(&self.data.series[self.series].times[..]).filter(|times| !times.is_empty())
    }

    pub fn series_name(self) -> Option<&'a String> {
        self.data.series_names.as_ref()?.get(self.series)
    }

    /// What messages call it.
    pub fn label(self) -> String {
        let series = self
            .series_name()
            .map(|name| format!(" of `{}`", front::printable(name, 40)))
            .unwrap_or_default();
        format!("`{}`{series}", self.data.labels[self.group].join("`, `"))
    }

    /// The frames of a port in some of its rows. There are none if the port has no columns.
    pub fn frames(self, port: &str, rows: Range<usize>) -> Cow<'a, [f64]> {
        let columns = self.data.groups[self.group].get(port).into_iter().flatten();
        match (
            &Vec::from_iter(columns.map(|column| &self.data.samples[column][..]))[..],
            self.order(),
        ) {
            ([], _) => Cow::default(),
            ([only], None) => only[rows].into(),
            (columns, _) => rows
                .flat_map(|own| columns.iter().map(move |column| column[self.row(own)]))
                .collect(),
        }
    }

    /// Works on some of its rows.
    pub fn with_record<T>(self, rows: Range<usize>, work: impl FnOnce(Record<'_>) -> T) -> T {
        let ports = [
            Port::INPUT,
            Port::CONTROL,
            Port::MEASUREMENT_SD,
            Port::OBSERVATION,
            Port::TRANSITION,
        ];
        let [measured, controls, deviations, observations, transitions] =
            ports.map(|port| self.frames(port, rows.clone()));
        let record = Record::new(&measured)
            .with_control(&controls)
            .with_measurement_sd(&deviations)
            .with_observation(&observations)
            .with_transition(&transitions);
        work(
            self.times()
                .map_or(record, |times| record.with_time(&times[rows])),
        )
    }

    /// Names the row of the data in an error that names one of its own.
    pub fn locate(self, error: recede::Error) -> anyhow::Error {
        match error {
            recede::Error::Row { row, problem, .. } => anyhow!(
                "{}, row {}: {problem}",
                self.data.name,
                self.row(row as usize)
            ),
            other => anyhow::Error::from(other).context(self.label()),
        }
    }
}
