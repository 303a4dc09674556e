//! The model of a block: its parts, its step, and the noise that is fitted on the block's input.

use anyhow::Result;
use recede::auto::{Fitting, Prepared};
use recede::{Estimator, Model, Port};
use serde::Deserialize;
use toml::Value;

use super::{GraphBuilder, Stream};
use crate::base::words::{doubts, parameters};
use crate::graph::file::Place;
use crate::options::described::{Parts, model_file};

/// How many of the first rows are used to fit, unless the user says.
pub const FIT_ROWS: u32 = 10_000;
pub(super) const MOST_FIT_ROWS: u32 = 1_000_000;
/// If so many series cannot be fitted, the run is refused.
const TRIED_SERIES: usize = 20;

/// The keys of an estimator that say what becomes of its model.
#[derive(Deserialize)]
pub(super) struct ModelKeys {
    #[serde(default)]
    process_ar: Vec<f64>,
    fit: Option<bool>,
    fit_rows: Option<u32>,
}

impl ModelKeys {
    pub const NAMES: [&str; 3] = ["process_ar", "fit", "fit_rows"];

    pub fn rows(&self) -> u32 {
        self.fit_rows.unwrap_or(FIT_ROWS)
    }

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
        let parts = values
            .iter()
            .map(|value| self.model(&place.at("model"), value));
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
        let sum = parts.sum_with_notes(found, input.and_then(|input| input.step));
        let (model, notes) = sum.map_err(|error| self.file.fail(place, error))?;
        notes.into_iter().for_each(|note| self.note(note));
        Ok(model)
    }

    /// Takes what an estimator and its model lack from the first rows of its `inputs`, if those come
    /// straight from a table. `label` starts its notes.
    pub(super) fn prepare(
        &mut self,
        place: &Place,
        label: &str,
        (estimator, model, keys): (&Estimator, &Model, &ModelKeys),
        inputs: &[(Option<String>, Stream, Place)],
    ) -> Result<Prepared> {
        let (file, fitting, rows) = (self.file, keys.fitting(), keys.rows());
        if !(1..=MOST_FIT_ROWS).contains(&rows) {
            return Err(file.error(
                &place.at("fit_rows"),
                format!("fit_rows must be from 1 to {MOST_FIT_ROWS}"),
            ));
        }
        let on = |wanted: &str| {
            inputs
                .iter()
                .find(|(port, ..)| port.as_deref().unwrap_or(Port::INPUT) == wanted)
                .map(|input| &input.1)
        };
        let columns = |wanted: &str, width: usize| {
            let stream = on(wanted)
                .filter(|stream| Some(stream.reader) == on(Port::INPUT).map(|main| main.reader));
            let columns = stream
                .and_then(|stream| stream.columns.as_deref())
                .unwrap_or_default();
            Some(columns).filter(|columns| columns.len() == width)
        };
        let table =
            columns(Port::INPUT, model.channels()).zip(columns(Port::CONTROL, model.controls()));
        let (prepared, rows) = match (
            estimator.needs_record(model, fitting),
            table,
            on(Port::INPUT).and_then(|main| self.input(main)),
        ) {
            (true, Some((measured, controls)), Some(input)) => {
                let is_split = input.series.is_some();
                let first = input
                    .first_rows(model.is_continuous(), rows as usize)
                    .map_err(|error| file.fail(place, error))?;
                let prepare =
                    |record: recede::Record<'_>| estimator.prepare(model, Some(record), fitting);
                if is_split {
                    // Each series is fitted as it comes. This only shows that one can be, and its ports.
                    let mut all = first.by_series();
                    all.sort_by_key(|rows| std::cmp::Reverse(rows.count()));
                    let tried = all
                        .iter()
                        .map(|rows| rows.with_record(measured, controls, usize::MAX, prepare));
                    let mut tried = tried.take(TRIED_SERIES).peekable();
                    let failure = tried.next_if(Result::is_err);
                    let outcome = tried
                        .find(Result::is_ok)
                        .or(failure)
                        .unwrap_or_else(|| prepare(recede::Record::new(&[])));
                    return file.locate(place, outcome);
                }
                (
                    first.with_record(measured, controls, usize::MAX, prepare),
                    first.count(),
                )
            }
            (true, ..) if fitting == Fitting::Always => {
                return Err(file.error(
                    &place.at("fit"),
                    "a fit needs the model's own channels, straight from a `read` block",
                ));
            }
            (true, ..)
                if fitting == Fitting::IfNeeded
                    && estimator.needs_fit()
                    && model
                        .process_noise()
                        .and(model.measurement_noise())
                        .is_none() =>
            {
                let problem = "Q and R must be in the model, since a fit needs the model's own channels, straight from a `read` block";
                return Err(file.error(place, problem));
            }
            _ => (estimator.prepare(model, None, fitting), 0),
        };
        let prepared = match prepared {
            Err(recede::Error::Record(reason)) if file.is_implicit => {
                return Err(file.error(place, format!("{label}: {reason}")));
            }
            outcome => file.locate(place, outcome)?,
        };
        remarks(estimator, &prepared, rows)
            .into_iter()
            .for_each(|note| self.note(format!("{label}: {note}")));
        Ok(prepared)
    }
}

/// What was fitted on so many rows, and chosen.
pub(super) fn remarks(estimator: &Estimator, prepared: &Prepared, rows: usize) -> Vec<String> {
    let mut notes = Vec::new();
    if let Some(fitted) = &prepared.fitted {
        notes.push(format!(
            "fitted {} on the first {rows} rows",
            parameters(fitted)
        ));
        notes.extend(doubts(fitted));
        if fitted.outliers > rows / 1000 {
            notes.push(format!(
                "{} outlier(s) in those rows inflate the fit; giving Q and R avoids that",
                fitted.outliers
            ));
        }
    }
    notes.extend(
        estimator
            .is_auto()
            .then(|| format!("chose {}", prepared.estimator)),
    );
    notes
}
