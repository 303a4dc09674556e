//! With no model and no estimator: a smoother for each column, and the command that repeats it.

use anyhow::{Context, Result};
use clap::ValueEnum;
use rayon::prelude::*;
use recede::auto::front::choose_on;
use recede::{Port, Record};
use toml::Table;

use super::columns::GroupPlan;
use super::{Emit, Options};
use crate::base::words::{self, quoted, say};
use crate::graph::{AUTO, Input, ReadKeys};
use crate::options::described::{Precision, estimator_keys};
use crate::options::input::spelled;

/// The plan of each column's block, given the keys of its `habits` that the user has named.
pub fn plans(options: &Options, input: &mut Input, habits: Vec<Table>) -> Result<Vec<GroupPlan>> {
    if input.series.is_some() {
        say("no model was given, so each column of each series gets a trend fitted to it");
        let plan = |mut keys: Table| {
            keys.insert("kind".into(), AUTO.into());
            keys.extend(
                options
                    .fit_rows
                    .map(|rows| ("fit_rows".into(), rows.into())),
            );
            GroupPlan::of(keys)
        };
        return Ok(habits.into_iter().map(plan).collect());
    }
    let step = input
        .rate
        .map(f64::recip)
        .or(input.selection.step())
        .unwrap_or(1.0);
    let (shared, labels) = (shared_words(options, &input.keys()?), input.labels.clone());
    let roles = Vec::from_iter((0..habits.len()).map(|group| input.selection.roles(group)));
    let flags = input.inspect(|table| {
        let flags = roles.iter().map(|roles| {
            [Port::INPUT, Port::MEASUREMENT_SD]
                .map(|port| Some(spelled(table, roles.get(port)?[0])))
        });
        Vec::from_iter(flags)
    })?;
    let ahead = input.rows_to_fit(true, options.fit_rows, &roles[0])?;
    let rows = ahead.with_record(&roles[0], |_, rows| ahead.coverage.of(rows));
    let hint = if options.commands {
        ""
    } else {
        " (--commands gives each as a command)"
    };
    say(format_args!(
        "no model was given, so each column gets a trend fitted to {rows}{hint}:"
    ));

    let plan = |at: usize, record: Record<'_>| {
        let (mut given, [column, deviations]) = (habits[at].clone(), flags[at].clone());
        given.extend(
            deviations
                .as_ref()
                .map(|_| ("measurement_sd".into(), true.into())),
        );
        let choice = choose_on(record, ahead.coverage, step, &given.try_into()?)?;
        let largest = record
            .measurements()
            .iter()
            .filter(|y| y.is_finite())
            .fold(0.0, |size, y| y.abs().max(size));
        if options.precision == Precision::F32
            && choice.habits.outliers == 0
            && choice
                .noise
                .is_some_and(|noise| noise < largest * f64::from(f32::EPSILON))
        {
            say(format_args!(
                "warning: `{}`: f32 is coarser than its noise; leave out --precision",
                labels[at]
            ));
        }
        let mut keys = estimator_keys(&choice.estimator)?;
        keys.insert("model".into(), choice.model.clone().into());
        let takes_deviations = keys.contains_key("measurement_sd");
        let own = [
            ("--columns", column),
            ("--measurement-sd", deviations.filter(|_| takes_deviations)),
            ("--model", Some(choice.model.clone())),
            ("--estimator", Some(choice.estimator.clone())),
        ];
        let own = own
            .into_iter()
            .filter_map(|(flag, value)| Some([flag.into(), value?]))
            .flatten();
        let words = shared
            .iter()
            .cloned()
            .chain(own)
            .chain((options.sd && choice.has_noise).then(|| "--sd".into()));
        anyhow::Ok(GroupPlan {
            keys,
            takes_deviations,
            summary: Some(words::choice(&choice)),
            command: Some(Vec::from_iter(words.map(|word| quoted(&word))).join(" ")),
            fitted: options
                .report
                .as_ref()
                .filter(|_| choice.has_noise)
                .and_then(|_| choice.diagnose(record).ok()),
        })
    };
    let of_column = |at: usize| {
        ahead
            .with_record(&roles[at], |record, _| plan(at, record))
            .with_context(|| format!("`{}`", labels[at]))
    };
    let plans = (0..roles.len())
        .into_par_iter()
        .map(of_column)
        .collect::<Vec<_>>()
        .into_iter()
        .collect::<Result<Vec<_>>>()?;
    plans
        .iter()
        .filter_map(|plan| plan.command.as_ref())
        .filter(|_| options.commands)
        .for_each(|command| say(format_args!("  {command}")));
    Ok(plans)
}

/// The start of a command that reads the same rows in the same way.
fn shared_words(options: &Options, read: &ReadKeys) -> Vec<String> {
    let emit = options
        .emit
        .to_possible_value()
        .map(|value| value.get_name().to_owned());
    let given = [
        ("--format", read.format.clone()),
        (
            "--channels",
            options.input.channels.map(|channels| channels.to_string()),
        ),
        (
            "--time",
            read.time.clone().filter(|_| options.input.time.is_some()),
        ),
        ("--rate", read.rate.map(|rate| rate.to_string())),
        ("--emit", emit.filter(|_| options.emit != Emit::State)),
        (
            "--precision",
            (options.precision == Precision::F32).then(|| "f32".into()),
        ),
        (
            "--start",
            (options.start > 0).then(|| options.start.to_string()),
        ),
        ("--forecast", options.forecast.map(|rows| rows.to_string())),
        (
            "--every",
            options.every.as_ref().map(|every| every.step.to_string()),
        ),
        ("--count", options.count.map(|count| count.to_string())),
    ];
    let given = given
        .into_iter()
        .filter_map(|(flag, value)| Some([flag.into(), value?]));
    let start = [
        "recede".into(),
        "estimate".into(),
        read.path.display().to_string(),
    ];
    start
        .into_iter()
        .chain(options.input.layout.words())
        .chain(given.flatten())
        .collect()
}
