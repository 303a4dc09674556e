//! The first rows of an input, read ahead to fit a model or to choose an estimator.

use std::borrow::Cow;
use std::time::Duration;

use anyhow::Result;
use recede::Record;
use recede_io::{Batch, Table, Timing};

pub struct FirstRows {
    columns: Vec<usize>,
    batch: Batch,
}

impl FirstRows {
    /// Up to so many `rows`. A slow pipe is given `patience`.
    pub fn of(
        table: &mut Table,
        columns: Vec<usize>,
        time: Option<(usize, Timing)>,
        rows: usize,
        patience: Duration,
    ) -> Result<Self> {
        Ok(Self {
            batch: table.peek(&columns, time, rows, patience)?,
            columns,
        })
    }

    pub fn count(&self) -> usize {
        self.batch.rows()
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
        work(match self.batch.times.is_empty() {
            true => record,
            false => record.with_time(&self.batch.times[..rows]),
        })
    }

    fn frames(&self, wanted: &[usize], rows: usize) -> Cow<'_, [f64]> {
        let values = &self.batch.values[..rows * self.columns.len()];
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
