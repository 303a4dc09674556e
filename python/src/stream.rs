//! Stages that are fed chunk by chunk, for `recede.Stream` and the blocks of GNU Radio.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, anyhow};
use numpy::{PyArray2, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use recede::auto::front::Parts;
use recede::auto::front::carrier::{CarrierKeys, CarrierStream};
use recede::auto::{CarrierFit, Fitting};
use recede::{Bank, Event, Port, Settings};

use crate::arrays::from_rows;
use crate::described::{Description, table};
use crate::estimate::{headings, read_estimator};
use crate::messages::Outcome;
use crate::model::Model;
use crate::plan::Plan;
use crate::pump::Written;

/// The rows between two looks for an interrupt, with a linear model and with any other.
const SLICES: [usize; 2] = [1 << 16, 1 << 8];

/// The row, the name and the value of each event, and whether it is a warning.
type Events = Vec<(u64, &'static str, f64, bool)>;
type Rows<'py> = (BTreeMap<&'static str, Bound<'py, PyArray2<f64>>>, Events);

fn events(events: Vec<Event>) -> Events {
    events
        .into_iter()
        .map(|event| (event.row, event.name, event.value, event.is_warning))
        .collect()
}

/// The lock only makes a stage `Sync`. Python's own check keeps two threads from changing it at once.
fn locked<T>(inner: &Mutex<T>) -> MutexGuard<'_, T> {
    inner.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A running estimator. Each call gives the rows that are ready, on each of its `outputs`.
#[pyclass(module = "recede._native")]
pub struct Stage {
    inner: Mutex<Box<dyn recede::Stage>>,
    /// The ports that it gives. They can be narrowed before the first row.
    #[pyo3(get, set)]
    outputs: Vec<String>,
    /// The estimator with no length left `auto`, and the model with its step.
    #[pyo3(get)]
    estimator: String,
    #[pyo3(get)]
    model: Option<Model>,
    #[pyo3(get)]
    notes: Vec<String>,
    /// How many rows it holds back now.
    #[pyo3(get)]
    held: usize,
    /// Whether a call failed part of the way, so that it must be reset.
    #[pyo3(get)]
    is_spoiled: bool,
    slice: usize,
}

impl Stage {
    fn of(
        stage: Box<dyn recede::Stage>,
        estimator: String,
        model: Option<Model>,
        notes: Vec<String>,
    ) -> Self {
        Self {
            outputs: stage
                .ports()
                .outputs()
                .iter()
                .map(|port| port.name().into())
                .collect(),
            slice: SLICES
                [usize::from(model.as_ref().is_some_and(|model| !model.inner.is_linear()))],
            inner: Mutex::new(stage),
            estimator,
            model,
            notes,
            held: 0,
            is_spoiled: false,
        }
    }

    fn give<'py>(&mut self, py: Python<'py>, mut written: Written<f64>) -> PyResult<Rows<'py>> {
        self.held -= written.rows.min(self.held);
        written.trim();
        let ports = written
            .ports
            .into_iter()
            .map(|(port, values)| Ok((port.name(), from_rows(py, values, port.width())?)));
        Ok((ports.collect::<PyResult<_>>()?, events(written.events)))
    }
}

#[pymethods]
impl Stage {
    /// For the sum of the `models`, and for so many `series` side by side.
    #[new]
    #[pyo3(signature = (models, estimator, rate = None, process_ar = Vec::new(), series = 1))]
    fn new(
        models: Vec<Model>,
        estimator: Option<&Bound<'_, PyAny>>,
        rate: Option<f64>,
        process_ar: Vec<f64>,
        series: usize,
    ) -> Outcome<Self> {
        let usual = || {
            Ok(recede::Estimator::default_for(
                &models
                    .first()
                    .context("a stream needs a model or an estimator")?
                    .inner,
                true,
            )
            .parse()?)
        };
        let estimator = estimator.map_or_else(usual, read_estimator)?;
        if rate.is_some_and(|rate| !(rate.is_normal() && rate > 0.0)) {
            return Err(anyhow!("rate must be above 0").into());
        }
        let parts = Parts {
            parts: models.iter().map(|model| (*model.inner).clone()).collect(),
            process_ar,
            is_timed: estimator.needs_step(),
            rate,
        };
        let plan = match (estimator.needs_model(), models.is_empty()) {
            (true, true) => {
                return Err(anyhow!(
                    "{} needs a model, such as \"polynomial:order=1,Q=1,R=1\"",
                    estimator.kind()
                )
                .into());
            }
            (false, false) => return Err(anyhow!("{} takes no model", estimator.kind()).into()),
            (false, true) => Plan::new(estimator, None, Vec::new())?,
            (true, false) => {
                let (model, mut notes) = parts.sum(None, None)?;
                let advice = if estimator.needs_record(&model, Fitting::IfNeeded) {
                    "a stream fits nothing, so give it what `fit` or `estimate` finds"
                } else {
                    "the stream"
                };
                let prepared = estimator
                    .prepare(&model, None, Fitting::Never)
                    .context(advice)?;
                notes.extend(recede::auto::front::remarks(&estimator, &prepared, ""));
                Plan::new(prepared.estimator, Some(model.into()), notes).context(advice)?
            }
        };
        let design = if series == 1 {
            plan.design
        } else {
            Bank::new(&plan.design, series).design()?
        };
        Ok(Self::of(
            design.stage(),
            plan.estimator.to_string(),
            plan.model.map(Model::from),
            plan.notes,
        ))
    }

    /// A stage whose `residual` is its input less the tones at `frequencies`, and whose `fitted` is those tones.
    #[staticmethod]
    fn canceller(
        frequencies: Vec<f64>,
        bandwidth: f64,
        rate: f64,
        is_complex: bool,
    ) -> Outcome<Self> {
        let design = recede::auto::canceller(&frequencies, bandwidth, rate, is_complex)?;
        Ok(Self::of(
            Box::new(design.stage::<f64>()),
            "the canceller".into(),
            None,
            Vec::new(),
        ))
    }

    /// The width of each input port, and whether it may be left out.
    #[getter]
    fn inputs(&self) -> BTreeMap<&'static str, (usize, bool)> {
        locked(&self.inner)
            .ports()
            .inputs()
            .iter()
            .map(|port| (port.name(), (port.width(), port.is_optional())))
            .collect()
    }

    /// The names of the columns of each output port, for measured columns with these.
    fn names(&self, measured: Vec<String>) -> BTreeMap<&'static str, Vec<String>> {
        locked(&self.inner)
            .ports()
            .outputs()
            .iter()
            .map(|port| (port.name(), headings(port, &measured, false)))
            .collect()
    }

    /// The most rows that it holds back, or `None` if it may hold them all.
    #[getter]
    fn delay(&self) -> Option<usize> {
        locked(&self.inner).delay()
    }

    /// Takes the frames of each input port, row after row, and the time of each row.
    #[pyo3(signature = (inputs, times = None))]
    fn process<'py>(
        &mut self,
        py: Python<'py>,
        inputs: BTreeMap<String, PyReadonlyArray1<'_, f64>>,
        times: Option<PyReadonlyArray1<'_, f64>>,
    ) -> Outcome<Rows<'py>> {
        let stage = self.inner.get_mut().unwrap_or_else(PoisonError::into_inner);
        let (times, mut given) = (
            times.as_ref().map(|times| times.as_slice()).transpose()?,
            Vec::new(),
        );
        for (name, frames) in &inputs {
            let port = stage
                .ports()
                .inputs()
                .iter()
                .find(|port| port.name() == name)
                .with_context(|| format!("{} has no input `{name}`", self.estimator))?;
            given.push((port.name(), port.width(), frames.as_slice()?));
        }
        // The stage checks the lengths of the whole, since a slice would hide a mismatch.
        let whole = given
            .iter()
            .fold(recede::Chunk::empty(), |chunk, &(port, _, frames)| {
                chunk.with_input(port, frames)
            });
        let rows = times
            .into_iter()
            .fold(whole, recede::Chunk::with_time)
            .rows(stage.ports())?;
        let mut written = Written::new(
            stage,
            &self.outputs,
            rows + stage.delay().map_or(0, |_| self.held),
        )?;
        for first in (0..rows).step_by(self.slice) {
            if first > 0 {
                self.is_spoiled = true;
                py.check_signals()?;
            }
            let end = rows.min(first + self.slice);
            let inputs = Vec::from_iter(
                given
                    .iter()
                    .map(|&(port, width, frames)| (port, &frames[first * width..end * width])),
            );
            py.detach(|| written.process(stage, &inputs, times.map(|times| &times[first..end])))
                .inspect_err(|error| {
                    self.is_spoiled |= matches!(error, recede::Error::Diverged { .. })
                })?;
        }
        (self.held, self.is_spoiled) = (self.held + rows, false);
        Ok(self.give(py, written)?)
    }

    /// Ends the stream, and gives the rows that were held back. It is then ready for another.
    fn flush<'py>(&mut self, py: Python<'py>) -> Outcome<Rows<'py>> {
        let stage = self.inner.get_mut().unwrap_or_else(PoisonError::into_inner);
        let mut written = Written::new(stage, &self.outputs, self.held)?;
        let outcome = py.detach(|| written.flush(stage));
        self.reset();
        outcome?;
        Ok(self.give(py, written)?)
    }

    /// Forgets the stream. Its settings stay.
    fn reset(&mut self) {
        locked(&self.inner).reset();
        (self.held, self.is_spoiled) = (0, false);
    }

    /// Changes settings between two rows: inline text, or a dict. A refused change leaves it as it was.
    fn retune(&mut self, settings: &Bound<'_, PyAny>) -> Outcome<()> {
        Ok(locked(&self.inner).retune(&Description::of("settings", settings)?.settings()?)?)
    }
}

/// A carrier's phase, frequency and drift, at a lower rate than its samples.
#[pyclass(module = "recede._native")]
pub struct Carrier {
    inner: Mutex<CarrierStream>,
    /// The rows a second, and the time of the first.
    #[pyo3(get)]
    rate: f64,
    #[pyo3(get)]
    start: f64,
}

#[pymethods]
impl Carrier {
    #[classattr]
    const COLUMNS: [&'static str; 4] = CarrierFit::COLUMNS;

    /// `keys` are those of the kind `carrier`.
    #[new]
    fn new(keys: &Bound<'_, PyDict>, rate: f64, is_complex: bool) -> Outcome<Self> {
        let plan = table(keys, 0)?
            .try_into::<Settings>()?
            .parse::<CarrierKeys>()?
            .plan(rate, !is_complex)?;
        Ok(Self {
            rate: plan.rate,
            start: plan.start,
            inner: Mutex::new(CarrierStream::new(plan)),
        })
    }

    /// Takes pairs of I and Q, and gives the rows that are ready: after the last, all that are left.
    #[pyo3(signature = (pairs, is_last = false))]
    fn process<'py>(
        &mut self,
        py: Python<'py>,
        pairs: PyReadonlyArray1<'_, f64>,
        is_last: bool,
    ) -> Outcome<Rows<'py>> {
        let (pairs, mut met) = (pairs.as_array().to_vec(), Vec::new());
        let rows = py.detach(|| locked(&self.inner).process(pairs, is_last, &mut met))?;
        Ok((
            [(Port::OUTPUT, from_rows(py, rows, Self::COLUMNS.len())?)].into(),
            events(met),
        ))
    }
}
