//! The model of a block: its parts, its step, and the noise that is fitted on the block's input.

use anyhow::Result;
use recede::auto::front::{NONLINEAR_ROWS, check_fit_rows, prepare_on, remarks};
use recede::auto::{Fitting, Prepared};
use recede::{Estimator, Model, Port, Record};
use serde::Deserialize;
use toml::Value;

use super::{Given, GraphBuilder, Stream};
use crate::graph::file::Place;
use crate::options::described::{Parts, model_file};
use crate::options::input::{FirstRows, Roles};

/// If so many series cannot be fitted, the run is refused.
const TRIED_SERIES: usize = 20;

/// The keys of an estimator that say what becomes of its model.
#[derive(Deserialize)]
pub(super) struct ModelKeys {
    #[serde(default)]
    process_ar: Vec<f64>,
    fit: Option<bool>,
    pub fit_rows: Option<u32>,
}

impl ModelKeys {
    pub const NAMES: [&str; 3] = ["process_ar", "fit", "fit_rows"];

    pub fn fitting(&self) -> Fitting {
        match self.fit {
            None => Fitting::IfNeeded,
            Some(true) => Fitting::Always,
            Some(false) => Fitting::Never,
        }
    }
}

impl GraphBuilder<'_> {
    /// A model by its name in the file, by its keys, or by the name of its own file.
    pub(super) fn model(&mut self, place: &Place, value: &Value) -> Result<Model> {
        let named = value
            .as_str()
            .and_then(|name| Some((Place::top("models").at(name), self.top.models.get(name)?)));
        let (place, value) = named.unwrap_or((place.clone(), value));
        if let Some(name) = value.as_str().filter(|text| text.ends_with(".toml")) {
            let path = self.file.path(name.as_ref());
            let model = model_file(&path).map_err(|error| self.file.error(&place, error));
            self.plan.model_files.push(path);
            return model;
        }
        let model = Model::from_settings(&self.file.settings(&place, value)?);
        let is_name = |text: &&str| {
            model.is_err() && !text.contains([':', '=']) && !self.top.models.is_empty()
        };
        if let Some(name) = value.as_str().filter(is_name) {
            let known: Vec<&str> = self.top.models.keys().map(String::as_str).collect();
            return Err(self
                .file
                .error(&place, recede::Error::unknown("model", name, &known)));
        }
        self.file.locate(&place, model)
    }

    /// Takes the channels and the inputs of a model from one stream, if that has columns with their names.
    pub(super) fn pick_by_name(
        &mut self,
        place: &Place,
        value: &Value,
        given: &mut Vec<Given>,
    ) -> Result<()> {
        let (Ok(model), [(_, stream, at)]) = (self.model(place, value), &given.clone()[..]) else {
            return Ok(());
        };
        for (port, names) in [
            (Port::INPUT, model.channel_names()),
            (Port::CONTROL, model.control_names()),
        ] {
            let columns = names
                .iter()
                .map(|name| stream.labels.iter().position(|label| label == name));
            let Some(columns) = columns
                .collect::<Option<Vec<_>>>()
                .filter(|columns| !columns.is_empty())
            else {
                break;
            };
            given.retain(|(port, ..)| port.is_some());
            let is_all = columns.iter().copied().eq(0..stream.labels.len());
            let picked = if is_all {
                stream.clone()
            } else {
                self.select(at, port, stream.clone(), columns)?
            };
            given.push((Some(port.into()), picked, at.clone()));
        }
        Ok(())
    }

    /// A block's model or the sum of its models, with the step of its input if it needs one.
    pub(super) fn stepped(
        &mut self,
        place: &Place,
        value: &Value,
        keys: &ModelKeys,
        is_timed: bool,
        input: Option<&Stream>,
    ) -> Result<Model> {
        let values = value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice);
        let narrowed = |model: Model| {
            input
                .and_then(|input| model.for_channels(input.labels.len()))
                .unwrap_or(model)
        };
        let parts = values
            .iter()
            .map(|value| self.model(&place.at("model"), value).map(narrowed));
        let parts = Parts {
            parts: parts.collect::<Result<_>>()?,
            process_ar: keys.process_ar.clone(),
            is_timed,
            rate: input.and_then(|input| self.input(input)?.rate),
        };
        let found = match input.filter(|_| parts.needs_step()) {
            Some(input) => self.stamped_step(place, input, parts.lacks_step())?,
            None => None,
        };
        let sum = parts.sum(found, input.and_then(|input| input.step));
        let (model, notes) = sum.map_err(|error| self.file.fail(place, error))?;
        notes.into_iter().for_each(|note| self.note(note));
        Ok(model)
    }

    /// Takes what an estimator and its model lack from the rows of its `inputs`, if those come
    /// straight from a table. `label` starts its notes.
    pub(super) fn prepare(
        &mut self,
        place: &Place,
        label: &str,
        (estimator, model, keys): (&Estimator, &Model, &ModelKeys),
        inputs: &[Given],
    ) -> Result<Prepared> {
        let (file, fitting) = (self.file, keys.fitting());
        check_fit_rows(keys.fit_rows)
            .map_err(|problem| file.error(&place.at("fit_rows"), problem))?;
        for (port, width) in FirstRows::PORTS.into_iter().zip(widths(model)).skip(2) {
            if let Some(stream) = on(inputs, port).filter(|stream| stream.labels.len() != width) {
                let key = if file.is_implicit {
                    format!("--{}", port.replace('_', "-"))
                } else {
                    format!("port `{port}`")
                };
                return Err(file.error(
                    &place.at("from").at(port),
                    format!("{key} needs {width} columns, not {}", stream.labels.len()),
                ));
            }
        }
        let (main, roles) = (on(inputs, Port::INPUT), roles(inputs, model));
        let lacks_noise = model
            .process_noise()
            .and(model.measurement_noise())
            .is_none();
        let (prepared, rows) = match (
            estimator.needs_record(model, fitting),
            roles,
            main.and_then(|main| self.input(main)),
        ) {
            (true, Some(roles), Some(input)) => {
                let is_split = input.series.is_some();
                let ahead = input
                    .rows_to_fit(
                        model.is_continuous(),
                        keys.fit_rows
                            .or((!model.is_linear()).then_some(NONLINEAR_ROWS)),
                        &roles,
                    )
                    .map_err(|error| file.fail(place, error))?;
                if is_split {
                    let prepare =
                        |record: Record<'_>| estimator.prepare(model, Some(record), fitting);
                    return file.locate(place, any_series(&ahead.first, &roles, prepare));
                }
                let prepare = |record: Record<'_>, rows| {
                    (
                        prepare_on(record, ahead.coverage, estimator, model, fitting),
                        ahead.coverage.of(rows).to_string(),
                    )
                };
                ahead.with_record(&roles, prepare)
            }
            (true, ..) if fitting == Fitting::Always => {
                return Err(file.error(
                    &place.at("fit"),
                    "a fit needs the model's own channels, straight from a `read` block",
                ));
            }
            (true, ..) if fitting == Fitting::IfNeeded && estimator.needs_fit() && lacks_noise => {
                let problem = "Q and R must be in the model, since a fit needs the model's own channels, straight from a `read` block";
                return Err(file.error(place, problem));
            }
            _ => (estimator.prepare(model, None, fitting), String::new()),
        };
        let prepared = match prepared {
            Err(recede::Error::Record(reason)) if file.is_implicit => {
                return Err(file.error(place, format!("{label}: {reason}")));
            }
            outcome => file.locate(place, outcome)?,
        };
        remarks(estimator, &prepared, &rows)
            .into_iter()
            .for_each(|note| self.note(format!("{label}: {note}")));
        self.last_fit.clone_from(&prepared.fitted);
        Ok(prepared)
    }
}

/// The stream on a port.
pub(super) fn on<'a>(inputs: &'a [Given], wanted: &str) -> Option<&'a Stream> {
    inputs
        .iter()
        .find(|(port, ..)| port.as_deref().unwrap_or(Port::INPUT) == wanted)
        .map(|input| &input.1)
}

/// Those of the ports that a record has.
fn widths(model: &Model) -> [usize; 5] {
    let (n, m) = (model.states(), model.channels());
    [m, model.controls(), m, m * n, n * n]
}

/// The columns on each port that a fit takes, if they all come straight from one table and suit the model.
pub(super) fn roles(inputs: &[Given], model: &Model) -> Option<Roles> {
    let main = on(inputs, Port::INPUT)?;
    let mut roles = Roles::new();
    for (port, width) in FirstRows::PORTS.into_iter().zip(widths(model)) {
        match on(inputs, port) {
            Some(stream) => {
                let columns = stream
                    .columns
                    .clone()
                    .filter(|columns| stream.reader == main.reader && columns.len() == width);
                roles.insert(port, columns?);
            }
            None if port == Port::CONTROL && width > 0 => return None,
            None => {}
        }
    }
    Some(roles)
}

/// Each series is fitted as it comes. This only shows that one can be, and its ports.
fn any_series(
    first: &FirstRows,
    roles: &Roles,
    prepare: impl Fn(Record<'_>) -> recede::Result<Prepared>,
) -> recede::Result<Prepared> {
    let mut all = first.by_series();
    all.sort_by_key(|rows| std::cmp::Reverse(rows.count()));
    let mut tried = all
        .iter()
        .map(|rows| rows.with_record(roles, &prepare))
        .take(TRIED_SERIES)
        .peekable();
    let failure = tried.next_if(Result::is_err);
    tried
        .find(Result::is_ok)
        .or(failure)
        .unwrap_or_else(|| prepare(Record::new(&[])))
}
