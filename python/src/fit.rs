//! `fit`: `Q`, `R` and parameters by maximum likelihood, on the rows that the command would use.

use anyhow::{Context, Result, ensure};
use pyo3::prelude::*;
use rayon::prelude::*;
use recede::auto::front::{FIT_ROWS, NONLINEAR_ROWS, fit as report, pooled, words};
use recede::{Estimator, Fit, Fitted, Record};
use recede_io::front::{Widths, names};

use crate::arrays::{GivenFrame, from_rows};
use crate::input::{Input, InputOptions, Lane};
use crate::messages::{Outcome, listening, say};
use crate::model::Model;
use crate::plan::survey;
use crate::worker;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    structure: String,
    parameters: Vec<String>,
    keep: bool,
    count: Option<usize>,
    gate: Option<f64>,
    keep_outliers: bool,
}

/// The fields of `recede.Fitted`.
#[derive(IntoPyObject)]
pub struct Answer<'py> {
    model: Model,
    parameters: Vec<(String, f64, f64)>,
    log_likelihood: f64,
    innovations: Bound<'py, numpy::PyArray2<f64>>,
    whiteness: f64,
    has_converged: bool,
    left_out: usize,
    rows: usize,
    report: String,
}

/// The model, the fit of each series under any name, and what was said.
type Fits<'py> = (Model, Vec<(Option<String>, Answer<'py>)>, Vec<String>);

#[pyfunction]
pub fn fit<'py>(
    py: Python<'py>,
    frame: GivenFrame<'_>,
    given: InputOptions,
    options: Options,
) -> Outcome<Fits<'py>> {
    let frame = frame.to_frame()?;
    let ((model, fits), notes) = worker::run(py, given.threads, move |caller| {
        ensure!(
            options.gate.is_none() || !options.keep_outliers,
            "--gate and --keep-outliers cannot be used together"
        );
        let parts = given
            .parts(false)
            .context("a model is required, such as \"polynomial:order=1\"")?;
        let mut input = Input::open(frame, &given, Widths::of_parts(&parts))?;
        let (name, measured) = (
            input.table.name().to_owned(),
            names(&input.table, &input.selection.groups.concat()),
        );
        ensure!(
            input.selection.groups.len() == 1,
            "{name}: a fit is for one set of measurements; choose with --columns among {measured}"
        );
        let model = input.model(parts)?;
        let data = input.load(model.is_continuous())?;
        ensure!(
            data.series_names.is_none() || options.parameters.is_empty(),
            "--parameters fits one series, and this table has several"
        );

        // The smoother whose view of the samples is fitted.
        let mut keys = input.habits.swap_remove(0);
        keys.insert("kind".into(), "mvf".into());
        keys.extend(options.gate.map(|gate| ("gate".into(), gate.into())));
        keys.extend(
            (!given.measurement_sd.is_empty()).then(|| ("measurement_sd".into(), true.into())),
        );
        let fitter = Fitter {
            estimator: Estimator::from_settings(&keys.try_into()?)?,
            model,
            has_advice: !given.has_matrices(),
            options,
        };

        let (lanes, mut fits) = (data.lanes(), Vec::new());
        let outcomes: Vec<_> = lanes
            .par_iter()
            .map(|&lane| caller.check().and_then(|()| fitter.run(lane)))
            .collect();
        for (lane, outcome) in lanes.into_iter().zip(outcomes) {
            let Some(series) = lane.series_name() else {
                let found = outcome.context(name)?;
                fitter
                    .doubts(&found.0)
                    .for_each(|doubt| say(format_args!("warning: {doubt}")));
                return Ok((found.0.model.clone(), vec![(None, found)]));
            };
            match outcome {
                Ok(found) => {
                    fitter
                        .doubts(&found.0)
                        .for_each(|doubt| say(format_args!("warning: `{series}`: {doubt}")));
                    fits.push((Some(series.clone()), found));
                }
                Err(error) => say(format_args!("warning: `{series}` is left out: {error}")),
            }
        }
        say("the model has the means of the series' Q and R, weighted by their rows");
        Ok((
            pooled(&Vec::from_iter(
                fits.iter()
                    .map(|(_, (fitted, rows, _))| (*rows, fitted.model.clone())),
            ))?,
            fits,
        ))
    })?;
    let answer = |(series, (fitted, rows, report)): (Option<String>, (Fitted, usize, String))| {
        let answer = Answer {
            parameters: fitted
                .parameters
                .into_iter()
                .map(|found| (found.name, found.value, found.standard_error))
                .collect(),
            log_likelihood: fitted.log_likelihood,
            innovations: from_rows(py, fitted.innovations, fitted.model.channels())?,
            whiteness: fitted.whiteness,
            has_converged: fitted.has_converged,
            left_out: fitted.left_out,
            rows,
            report: listening(|| say(report)).1.concat(),
            model: fitted.model.into(),
        };
        PyResult::Ok((series, answer))
    };
    Ok((
        model.into(),
        fits.into_iter().map(answer).collect::<PyResult<_>>()?,
        notes,
    ))
}

struct Fitter {
    estimator: Estimator,
    model: recede::Model,
    has_advice: bool,
    options: Options,
}

impl Fitter {
    /// The fit, the count of its rows, and its report.
    fn run(&self, lane: Lane<'_>) -> Result<(Fitted, usize, String)> {
        let Self {
            estimator,
            model,
            options,
            ..
        } = self;
        let fit = Fit::new()
            .structure(options.structure.parse()?)
            .keep_given(options.keep)
            .parameters(&options.parameters);
        let run = |record: Record<'_>| {
            let samples = estimator.samples_of(model, record)?;
            let fitted = match options.keep_outliers {
                true => fit.run(model, record.with_measurements(&samples)),
                false => fit.run_robustly(model, record.with_measurements(&samples), options.gate),
            }?;
            let advice = (self.has_advice && model.is_linear() && lane.series_name().is_none())
                .then(|| format!("\n{}", report::advice(&fitted, estimator, record)));
            let text = report::report(&fitted) + &advice.unwrap_or_default();
            Ok((fitted, samples.len() / model.channels(), text))
        };
        // For several series, the limit is on the rows of the table.
        let first = options
            .count
            .or((!model.is_linear()).then_some(NONLINEAR_ROWS as usize))
            .or(lane.series_name().map(|_| FIT_ROWS + 1));
        match first {
            Some(most) => lane.with_record(
                0..(0..lane.rows())
                    .filter(|&row| lane.series_name().map_or(row, |_| lane.row(row)) < most)
                    .count(),
                run,
            ),
            None if lane.rows() <= FIT_ROWS => lane.with_record(0..lane.rows(), run),
            None => run(survey(lane, FIT_ROWS, None).excerpt().record()),
        }
    }

    fn doubts(&self, fitted: &Fitted) -> impl Iterator<Item = String> {
        let steps = (fitted.steps > 0 && self.options.gate.is_none()).then(|| {
            format!(
                "Q has to explain {} step(s); with gate=1e-6, the fit starts afresh at each",
                fitted.steps
            )
        });
        words::doubts(fitted).chain(steps)
    }
}
