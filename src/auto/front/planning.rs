//! Which rows a fit or a choice sees, and what follows from that.

use std::fmt;

use nalgebra::DMatrix;

use super::words::{doubts, parameters};
use crate::auto::{Choice, Fitting, Habits, Prepared};
use crate::{Error, Estimator, Model, Record, Result, Settings};

/// A nonlinear model is followed from its `x0`, and so is fitted on the first rows: so many, unless the user says.
pub const NONLINEAR_ROWS: u32 = 20_000;
/// The most rows of a fit that is asked for by itself, unless the user says.
pub const FIT_ROWS: usize = 1_000_000;
/// A table of several series and up to so many rows is looked at whole, so that its columns are only those that a series has.
pub const LOOKED_AT: usize = 200_000;
/// So many columns are watched for a sensor's habits, each on about so many rows.
pub const WATCHED_COLUMNS: usize = 64;
pub const WATCHED_ROWS: usize = 8192;

/// The habits to warn of in a watched column. The screen for steps has no model, and a gap in a curved signal can
/// mislead it. So steps alone count only if the gate of a fitted smoother finds some too.
pub fn watched_habits(record: Record<'_>) -> Habits {
    let mut habits = Habits::of(record);
    if habits.steps > 0
        && habits.outliers == 0
        && let Ok(choice) = Choice::of(record, 1.0)
        && choice.noise.is_some()
    {
        (habits.outliers, habits.steps) = (choice.habits.outliers, choice.habits.steps);
    }
    habits
}

/// What part of an input some rows are.
#[derive(Clone, Copy, PartialEq)]
pub enum Coverage {
    Whole,
    Stretches,
    /// The first rows, because the user said so.
    First,
    /// The first rows of a stream, or of a series, that goes on.
    Start,
}

impl Coverage {
    /// `all 600 rows`
    pub fn of(self, rows: usize) -> impl fmt::Display {
        match self {
            Self::Whole => format!("all {rows} rows"),
            Self::Stretches => format!("{rows} rows from all over the record"),
            Self::First | Self::Start => format!("the first {rows} rows"),
        }
    }
}

/// For the rows that a user allows the fit of an estimator.
pub fn check_fit_rows(rows: Option<u32>) -> Result<(), String> {
    match rows.is_none_or(|rows| (1..=FIT_ROWS).contains(&(rows as usize))) {
        true => Ok(()),
        false => Err(format!("fit_rows must be from 1 to {FIT_ROWS}")),
    }
}

/// The step of a series, which is the table's if it is that but for rounding.
pub fn step_of(record: Record<'_>, usual: f64) -> f64 {
    record
        .usual_step()
        .filter(|step| (step / usual - 1.0).abs() > 1e-6)
        .unwrap_or(usual)
}

/// The model of a table, for one of its series.
pub fn with_own_step(model: &Model, record: Record<'_>) -> Result<Model> {
    match model.step().filter(|_| model.is_continuous()) {
        Some(usual) => model.to_builder().step(step_of(record, usual)).build(),
        None => Ok(model.clone()),
    }
}

/// The choice for a column. Rows that it has not seen may hold outliers, and a stream may change.
pub fn choose_on(
    record: Record<'_>,
    coverage: Coverage,
    step: f64,
    given: &Settings,
) -> Result<Choice> {
    let more = match coverage {
        Coverage::Whole => "",
        Coverage::Stretches | Coverage::First => "gate=1e-9",
        Coverage::Start => "gate=1e-9,refit=true",
    };
    let keys = Vec::from_iter(
        [given.to_string(), more.into()]
            .into_iter()
            .filter(|keys| !keys.is_empty()),
    );
    Choice::beside(
        record,
        step,
        &if keys.is_empty() {
            Settings::new()
        } else {
            keys.join(",").parse()?
        },
    )
}

/// What is fitted on the start of a stream is fitted again when the stream stops matching it.
pub fn prepare_on(
    record: Record<'_>,
    coverage: Coverage,
    estimator: &Estimator,
    model: &Model,
    fitting: Fitting,
) -> Result<Prepared> {
    let mut prepared = estimator.prepare(model, Some(record), fitting)?;
    let text = prepared.estimator.to_string();
    if coverage == Coverage::Start
        && model.is_linear()
        && prepared.fitted.is_some()
        && estimator.can_refit()
        && !text.contains("refit=")
    {
        let fitted = match (model.process_noise(), model.measurement_noise()) {
            (None, None) => "true",
            (None, _) => "Q",
            _ => "R",
        };
        prepared.estimator = format!(
            "{text}{}refit={fitted}",
            if text.contains(':') { ',' } else { ':' }
        )
        .parse()?;
    }
    Ok(prepared)
}

/// What was fitted on these `rows`, and chosen.
pub fn remarks(estimator: &Estimator, prepared: &Prepared, rows: &str) -> Vec<String> {
    let mut notes = Vec::new();
    if let Some(fitted) = &prepared.fitted {
        let less = if fitted.left_out > 0 {
            format!(", less {} outlier(s)", fitted.left_out)
        } else {
            String::new()
        };
        notes.push(format!("fitted {} on {rows}{less}", parameters(fitted)));
        notes.extend(doubts(fitted));
    }
    notes.extend(
        estimator
            .is_auto()
            .then(|| format!("chose {}", prepared.estimator)),
    );
    notes
}

/// The model whose `Q` and `R` are the means of those of several fits, weighted by their rows.
pub fn pooled(fits: &[(usize, Model)]) -> Result<Model> {
    let total: usize = fits.iter().map(|(rows, _)| rows).sum();
    let mean = |noise: fn(&Model) -> Option<&DMatrix<f64>>| {
        let shares = fits
            .iter()
            .filter_map(|(rows, model)| Some(noise(model)? * (*rows as f64 / total as f64)));
        shares
            .reduce(|sum, share| sum + share)
            .ok_or_else(|| Error::Record("no series could be fitted".into()))
    };
    let (process, measurement) = (mean(Model::process_noise)?, mean(Model::measurement_noise)?);
    fits[0]
        .1
        .to_builder()
        .process_noise(process)
        .measurement_noise(measurement)
        .build()
}
