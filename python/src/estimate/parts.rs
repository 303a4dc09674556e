//! For a record that lies in parts on many machines: what its first rows show, and which stretches a fit needs.

use anyhow::Context;
use pyo3::prelude::*;
use recede::auto::Survey;
use recede::{Estimator, Port};

use super::job::Job;
use super::{Options, Picked, habits, read_estimator};
use crate::arrays::GivenFrame;
use crate::input::{InputOptions, Lane};
use crate::messages::Outcome;
use crate::model::Model;
use crate::plan::stretches;
use crate::worker;

/// The estimator of a group if one was given, its model, and whether those are ready without a fit.
type Draft = (Option<String>, Option<Model>, bool);
type Glance = (Picked, Vec<Draft>);

/// Picks the columns and the step, and fits nothing.
#[pyfunction]
pub fn glance(
    py: Python<'_>,
    frame: GivenFrame<'_>,
    estimator: Option<&Bound<'_, PyAny>>,
    input: InputOptions,
    options: Options,
) -> Outcome<(Glance, Vec<String>)> {
    let (frame, estimator) = (
        frame.to_frame()?,
        estimator.map(read_estimator).transpose()?,
    );
    worker::run(py, input.threads, move |_| {
        let job = Job::open(frame, estimator, &input, &options)?;
        habits::advise(
            &habits::find(&job.data.lanes(), &job.planner),
            &job.input.table,
            &job.planner,
        )?;
        let mut drafts = Vec::new();
        for (group, plan) in job.shared_plans(&options)?.into_iter().enumerate() {
            let given = job.planner.estimator_of(Lane {
                data: &job.data,
                group,
                series: 0,
            })?;
            let (is_ready, model) = (plan.is_some(), job.planner.model.clone().map(Model::from));
            drafts.push((
                plan.map(|plan| plan.estimator)
                    .or(given)
                    .map(|estimator| estimator.to_string()),
                model,
                is_ready,
            ));
        }
        Ok((job.picked(), drafts))
    })
}

/// For each group, the measures of each stretch of the data. No stamp is read if a rate is given.
#[pyfunction]
pub fn measure_stretches(
    py: Python<'_>,
    frame: GivenFrame<'_>,
    estimator: Option<&Bound<'_, PyAny>>,
    input: InputOptions,
    options: Options,
) -> Outcome<Vec<Vec<[f64; 2]>>> {
    let (frame, estimator) = (
        frame.to_frame()?,
        estimator.map(read_estimator).transpose()?,
    );
    let (measures, _) = worker::run(py, input.threads, move |_| {
        let Job { data, .. } = Job::open(frame, estimator, &input, &options)?;
        let of_lane = |lane: Lane<'_>| {
            stretches(lane)
                .map(|rows| {
                    Survey::measures(
                        &lane.frames(Port::INPUT, rows),
                        data.labels[lane.group].len(),
                    )
                })
                .collect()
        };
        Ok(data.lanes().into_iter().map(of_lane).collect())
    })?;
    Ok(measures)
}

/// The numbers of the stretches that a fit sees of a record whose stretches have these measures.
#[pyfunction]
pub fn pick_stretches(measures: Vec<[f64; 2]>) -> Vec<u64> {
    let mut survey = Survey::new(1);
    measures
        .into_iter()
        .for_each(|measures| survey.push_measures(measures));
    survey.kept_numbers()
}

/// The rows that a part needs before it and after it. It refuses an estimator with no finite memory.
#[pyfunction]
pub fn reach(estimator: &str, model: Option<Model>) -> Outcome<(usize, usize)> {
    let estimator: Estimator = estimator.parse()?;
    let model = model.with_context(|| {
        format!(
            "{} has no finite memory here: each of its rows depends on the samples before it",
            estimator.kind()
        )
    })?;
    Ok(estimator.reach(&model.inner)?)
}
