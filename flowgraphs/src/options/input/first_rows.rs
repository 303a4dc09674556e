//! The first rows of an input, read ahead to fit a model or to choose an estimator.

use std::borrow::Cow;
use std::time::Duration;

use anyhow::Result;
use recede::Record;
use recede_io::{Table, Timing};

pub struct FirstRows {
    columns: Vec<usize>,
    values: Vec<f64>,
    times: Vec<f64>,
}

impl FirstRows {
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

    /// Works on up to so many `rows` of some of its columns, with their times if those are followed.
    pub fn with_record<T>(
        &self,
        measured: &[usize],
        controls: &[usize],
        rows: usize,
        work: impl FnOnce(Record<'_>) -> T,
    ) -> T {
        let rows = rows.min(self.count());
        let (measured, controls) = (self.frames(measured, rows), self.frames(controls, rows));
        let record = Record::new(&measured).with_control(&controls);
        work(match self.times.is_empty() {
            true => record,
            false => record.with_time(&self.times[..rows]),
        })
    }

    fn frames(&self, wanted: &[usize], rows: usize) -> Cow<'_, [f64]> {
        let values = &self.values[..rows * self.columns.len()];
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
