//! `read`: any file that the command reads, as columns.

use std::path::PathBuf;

use anyhow::Context;
use pyo3::prelude::*;
use recede_io::{Format, Table, front};

use crate::arrays::from_values;
use crate::input::table_options;
use crate::messages::{Outcome, event_lines, say};
use crate::worker;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    format: Option<String>,
    channels: Option<usize>,
    /// The values in a frame of raw samples, unless `channels` says.
    width: usize,
    time: Vec<String>,
    missing: Vec<String>,
    time_unit: Option<String>,
    delimiter: Option<String>,
    header_line: Option<u64>,
    sheet: Option<String>,
    skip_bad_lines: bool,
    decimal: Option<String>,
    dates: Option<String>,
}

#[derive(IntoPyObject)]
pub struct Answer<'py> {
    columns: Vec<(String, Bound<'py, PyAny>)>,
    has_names: bool,
    /// Whether the first column is the time.
    has_time: bool,
    /// Whether it is binary samples, and any rate that those state.
    is_recording: bool,
    rate: Option<f64>,
    notes: Vec<String>,
}

#[pyfunction]
pub fn read(py: Python<'_>, path: PathBuf, given: Options) -> Outcome<Answer<'_>> {
    let ((frame, has_time, is_recording, rate), notes) = worker::run(py, Some(1), move |caller| {
        let mut options = table_options(
            &given.missing,
            given.time_unit.as_deref(),
            given.dates.as_deref(),
            given.decimal.as_deref(),
        )?;
        options.delimiter = given
            .delimiter
            .as_deref()
            .map(front::delimiter)
            .transpose()?;
        (options.header_line, options.sheet, options.skip_bad_lines) =
            (given.header_line, given.sheet, given.skip_bad_lines);
        let format = front::format_of(
            &path,
            given
                .format
                .as_deref()
                .map(str::parse::<Format>)
                .transpose()
                .context("--format")?,
        );
        let width = given.channels.unwrap_or(
            given
                .width
                .next_multiple_of(1 + usize::from(format.is_complex())),
        );
        let mut table = Table::open(&path, format, width, options)?;
        let time = match &table.find_all(&given.time)?[..] {
            [] => table.time_column(),
            &[whole] => Some(whole),
            parts => Some(table.join_time(parts)?),
        };
        let (is_recording, rate) = (table.layout().is_none(), table.signal().rate);
        let (frame, losses) = front::collect(table, time, || caller.check().is_ok())?;
        let counts = [
            ("lost", losses.rows),
            ("gap", losses.gaps),
            ("skipped", losses.skipped),
        ];
        event_lines(counts.map(|(name, count)| (name.into(), count)).into())
            .iter()
            .for_each(|line| say(format_args!("warning: {}: {line}", path.display())));
        Ok((frame, time.is_some(), is_recording, rate))
    })?;
    let names = recede_io::distinct(&Vec::from_iter(
        frame.columns.iter().map(|column| column.name.clone()),
    ));
    let columns = names
        .into_iter()
        .zip(frame.columns)
        .map(|(name, column)| Ok((name, from_values(py, column.values)?)));
    Ok(Answer {
        columns: columns.collect::<PyResult<_>>()?,
        has_names: frame.has_names,
        has_time,
        is_recording,
        rate,
        notes,
    })
}
