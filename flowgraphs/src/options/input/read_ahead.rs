//! The rows that a fit is made on: stretches from all of a file, or the first rows of a stream.

use std::time::{Duration, Instant};

use anyhow::Result;
use recede::auto::{Excerpt, Survey};
use recede::{Port, Record};
use recede_io::{Reader, Table, Timing};

use super::{Coverage, FirstRows, InputOptions, Roles, Selection};
use crate::base::words::quietly;

/// How long a slow pipe is given to deliver the rows for a fit.
const PATIENCE: Duration = Duration::from_secs(2);
/// Of a longer binary file, only a share is read, which falls as the file goes on.
const READ_WHOLE: u64 = 1 << 24;
const STRIDE: u64 = 1 << 16;

/// The rows of an input that have been read before its run.
pub struct ReadAhead {
    /// What its stamps are for, and how many rows were asked for.
    pub request: (Timing, usize),
    pub first: FirstRows,
    pub coverage: Coverage,
    /// For a long file: an excerpt for each estimator.
    excerpts: Vec<(Roles, Excerpt)>,
}

impl ReadAhead {
    pub fn of(table: &mut Table, selection: &Selection, request: (Timing, usize)) -> Result<Self> {
        Self::waiting(table, selection, request, PATIENCE)
    }

    /// A slow pipe is given `patience`.
    pub fn waiting(
        table: &mut Table,
        selection: &Selection,
        request: (Timing, usize),
        patience: Duration,
    ) -> Result<Self> {
        let (time, start) = (selection.time.map(|time| (time, request.0)), Instant::now());
        let first = FirstRows::of(table, selection.columns(), time, request.1, patience)?;
        let has_ended =
            first.count() < request.1 && (!table.is_live() || start.elapsed() < patience);
        Ok(Self {
            request,
            first,
            coverage: if has_ended {
                Coverage::Whole
            } else {
                Coverage::Start
            },
            excerpts: Vec::new(),
        })
    }

    /// Works on the rows that it has for an estimator, and their count.
    pub fn with_record<T>(&self, roles: &Roles, work: impl FnOnce(Record<'_>, usize) -> T) -> T {
        match self.excerpts.iter().find(|(own, _)| own == roles) {
            Some((_, excerpt)) => work(excerpt.record(), excerpt.rows()),
            None => self
                .first
                .with_record(roles, |record| work(record, self.first.count())),
        }
    }

    /// Reads the file once more, and keeps about so many `rows` of it for these `roles`, and for those of each group. It stops
    /// at a bad line, which the run will report.
    pub fn survey(
        &mut self,
        (options, selection): (&InputOptions, &Selection),
        rate: Option<f64>,
        roles: &Roles,
        rows: usize,
    ) -> Result<()> {
        if self.excerpts.iter().any(|(own, _)| own == roles) {
            return Ok(());
        }
        let groups =
            Vec::from_iter((0..selection.groups.len()).map(|group| selection.roles(group)));
        let (all, timing) = (
            if groups.contains(roles) {
                groups
            } else {
                vec![roles.clone()]
            },
            self.request.0,
        );
        let width: usize = all
            .iter()
            .flat_map(|roles| roles.values())
            .map(|columns| columns.len() + 1)
            .sum();
        recede::check_memory(
            "stretches of the input for a fit",
            32 * (width * rows) as u64,
        )?;
        let mut surveys = Vec::from_iter(
            all.iter()
                .map(|roles| Survey::new(roles[Port::INPUT].len()).keeping(rows)),
        );
        quietly(|| {
            let ((table, _), columns) = (
                options.open(selection.widths.clone(), rate)?,
                selection.columns(),
            );
            let can_seek = table.layout().is_none() && selection.time.is_none();
            let (mut reader, mut read) = (Reader::new(table, columns.clone())?, 0);
            selection
                .time
                .map(|time| reader.set_time(time, timing))
                .transpose()?;
            while !reader.is_finished() {
                let Ok(batch) = reader.read((STRIDE - read % STRIDE) as usize) else {
                    break;
                };
                let batch = FirstRows::of_batch(&columns, batch);
                all.iter().zip(&mut surveys).for_each(|(roles, survey)| {
                    batch.with_record(roles, |record| survey.push(record))
                });
                read += batch.count() as u64;
                if can_seek
                    && read >= READ_WHOLE
                    && read.is_multiple_of(STRIDE)
                    && !reader.is_finished()
                {
                    reader =
                        reader.with_rows(STRIDE << (8 * read / READ_WHOLE - 8).min(40), u64::MAX);
                }
            }
            anyhow::Ok(())
        })?;
        self.excerpts
            .extend(all.into_iter().zip(surveys.iter().map(Survey::excerpt)));
        self.coverage = Coverage::Stretches;
        Ok(())
    }
}
