//! The first rows of an input, read ahead to fit a model or to choose an estimator.

use std::borrow::Cow;
use std::time::Duration;

use anyhow::Result;
use recede::{Port, Record};
use recede_io::front::Roles;
use recede_io::{Batch, Table, Timing};

pub struct FirstRows {
    columns: Vec<usize>,
    values: Vec<f64>,
    times: Vec<f64>,
}

impl FirstRows {
    /// The ports that a record has.
    pub const PORTS: [&str; 5] = [
        Port::INPUT,
        Port::CONTROL,
        Port::MEASUREMENT_SD,
        Port::OBSERVATION,
        Port::TRANSITION,
    ];

    /// The rows of a batch of these columns.
    pub(super) fn of_batch(columns: &[usize], batch: &Batch) -> Self {
        Self {
            columns: columns.into(),
            values: batch.values.clone(),
            times: batch.times.clone(),
        }
    }

    /// Up to so many `rows`. A slow pipe is given `patience`.
    pub fn of(
        table: &mut Table,
        mut columns: Vec<usize>,
        time: Option<(usize, Timing)>,
        rows: usize,
        patience: Duration,
    ) -> Result<Self> {
        columns.extend(table.series().map(|(_, numbers, _)| numbers));
        let batch = table.peek(&columns, time, rows, patience)?;
        Ok(Self {
            columns,
            values: batch.values,
            times: batch.times,
        })
    }

    /// The rows of each series by its number, for a table that is split.
    pub fn by_series(&self) -> Vec<Self> {
        let mut all = Vec::new();
        for (at, row) in self.values.chunks_exact(self.columns.len()).enumerate() {
            let number = row[row.len() - 1] as usize;
            all.resize_with(all.len().max(number + 1), || Self {
                columns: self.columns.clone(),
                values: Vec::new(),
                times: Vec::new(),
            });
            all[number].values.extend_from_slice(row);
            all[number].times.extend(self.times.get(at));
        }
        all
    }

    pub fn count(&self) -> usize {
        self.values.len() / self.columns.len()
    }

    /// Works on the columns that have a role, with their times if those are followed.
    pub fn with_record<T>(&self, roles: &Roles, work: impl FnOnce(Record<'_>) -> T) -> T {
        let frames = |port| {
            roles
                .get(port)
                .map(|columns| self.frames(columns))
                .unwrap_or_default()
        };
        let [measured, controls, deviations, observations, transitions] = Self::PORTS.map(frames);
        let record = Record::new(&measured)
            .with_control(&controls)
            .with_measurement_sd(&deviations);
        let record = record
            .with_observation(&observations)
            .with_transition(&transitions);
        work(match self.times.is_empty() {
            true => record,
            false => record.with_time(&self.times),
        })
    }

    fn frames(&self, wanted: &[usize]) -> Cow<'_, [f64]> {
        let values = &self.values[..];
        if wanted == self.columns {
            return values.into();
        }
        let places = Vec::from_iter(
            wanted
                .iter()
                .filter_map(|column| self.columns.iter().position(|own| own == column)),
        );
        let rows = values.chunks_exact(self.columns.len());
        rows.flat_map(|row| places.iter().map(|&place| row[place]))
            .collect()
    }
}
