//! `estimate`: plans every lane of some data, runs them, and lays their rows side by side.

mod habits;
mod job;
pub mod parts;
mod run;
mod table;

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use numpy::{PyArray2, PyArrayMethods};
use pyo3::prelude::*;
use recede::Estimator;

use crate::arrays::GivenFrame;
use crate::described::Description;
use crate::input::InputOptions;
use crate::messages::Outcome;
use crate::model::Model;
use crate::plan::Stretches;
use crate::worker::{Caller, Workers};
use job::Job;
use run::{Piece, Spares};
pub use table::headings;
use table::{Added, Block, Layout};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    /// The output ports that are wanted. With none, it only plans.
    ports: Vec<String>,
    /// Whether a `Q` or an `R` is fitted even if only the deviations need it, or is never fitted.
    fit: Option<bool>,
    fit_rows: Option<u32>,
    is_single: bool,
    forecast: u64,
    every: Option<String>,
    /// The rest is for a part of a longer record. `plans` has the estimator and the model of each group.
    plans: Option<Vec<(String, Option<Model>)>>,
    stretches: Option<Stretches>,
    table_rows: Option<usize>,
    /// Whether a run with no options has the states of the highest order, whichever are chosen.
    is_padded: bool,
}

/// What was picked of the data. Columns have their numbers from 0.
#[derive(IntoPyObject)]
pub struct Picked {
    groups: Vec<Vec<usize>>,
    sides: BTreeMap<&'static str, Vec<usize>>,
    /// One column, or those that the time is joined from.
    time: Vec<usize>,
    keys: Vec<usize>,
    rate: Option<f64>,
    /// Whether the rows are one series, and in the order of time.
    is_in_order: bool,
}

/// One lane, as `recede.Run` shows it.
#[derive(IntoPyObject)]
pub struct Report {
    group: usize,
    series: Option<String>,
    estimator: String,
    model: Option<Model>,
    events: BTreeMap<&'static str, Vec<usize>>,
}

#[derive(IntoPyObject)]
pub struct Answer<'py> {
    picked: Picked,
    runs: Vec<Report>,
    /// The rows of each port, and the names of its columns.
    ports: BTreeMap<&'static str, (Bound<'py, PyArray2<f64>>, Vec<String>)>,
    added: Added,
}

#[pyfunction]
pub fn estimate<'py>(
    py: Python<'py>,
    frame: GivenFrame<'_>,
    estimator: Option<&Bound<'_, PyAny>>,
    input: InputOptions,
    options: Options,
) -> Outcome<(Answer<'py>, Vec<String>)> {
    let (frame, estimator, mut workers) = (
        frame.to_frame()?,
        estimator.map(read_estimator).transpose()?,
        Workers::new(input.threads)?,
    );
    let plan = move |caller: &Caller| {
        let job = Job::open(frame, estimator, &input, &options)?;
        let plans = job.plans(&options, caller)?;
        Ok((
            Arc::new(Layout::new(&job.data, &plans, job.grid.as_ref(), &options)?),
            job,
            plans,
            options,
        ))
    };
    let (layout, mut job, plans, options) = workers.run(py, plan, drop)?;

    // Every entry is written below, so zeros would only cost a pass over the memory.
    let (empty, order) = (
        py.import("numpy")?.getattr("empty")?,
        if layout.is_by_columns { "F" } else { "C" },
    );
    let array = |block: &Block| {
        Ok(empty
            .call1(((layout.rows, block.names.len()), "f8", order))?
            .cast_into::<PyArray2<f64>>()?)
    };
    let arrays = layout
        .blocks
        .iter()
        .map(array)
        .collect::<PyResult<Vec<_>>>()?;
    let mut borrows = Vec::from_iter(arrays.iter().map(|array| array.readwrite()));
    let mut slices = borrows
        .iter_mut()
        .map(|array| array.as_slice_mut())
        .collect::<Result<Vec<_>, _>>()?;
    if layout.has_holes {
        py.detach(|| slices.iter_mut().for_each(|slice| slice.fill(f64::NAN)));
    }
    let (data, spares) = (job.data.clone(), Arc::new(Spares::default()));
    let (lanes, shared) = (data.lanes(), (layout.clone(), spares.clone()));
    let run = move |caller: &Caller<Piece>| {
        let runs = job.run(&plans, &shared.0, &options, &shared.1, caller)?;
        Ok((
            runs,
            job.picked(),
            job.grid
                .map(|grid| shared.0.labels(&job.data, &grid))
                .unwrap_or_default(),
        ))
    };
    let place = |piece: Piece| {
        layout.place(lanes[piece.lane], &piece, &mut slices);
        spares.give_back(piece.written);
    };
    let (runs, picked, added) = workers.run(py, run, place)?;
    let ports = layout
        .blocks
        .iter()
        .zip(&arrays)
        .map(|(block, array)| (block.port, (array.clone(), block.names.clone())));
    Ok((
        Answer {
            picked,
            runs,
            ports: ports.collect(),
            added,
        },
        workers.finish(py),
    ))
}

pub fn read_estimator(given: &Bound<'_, PyAny>) -> Result<Estimator> {
    let description = Description::of("estimator", given)?;
    Estimator::from_settings(&description.settings()?).context(description.name)
}
