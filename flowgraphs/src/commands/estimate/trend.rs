//! With no model and no estimator: a smoother for each column, and the command that repeats it.

use anyhow::{Context, Result};
use clap::ValueEnum;
use recede::auto::Choice;
use toml::Table;

use super::{Emit, Options};
use crate::base::words::{quoted, say};
use crate::graph::{AUTO, FIT_ROWS, Input, ReadKeys};
use crate::options::described::{Precision, estimator_keys};

/// The keys of each column's block.
pub fn keys(options: &Options, input: &mut Input) -> Result<Vec<Table>> {
    if input.series.is_some() {
        say(
            "no model was given, so each column of each series gets a trend fitted to its first rows",
        );
        let rows =
            (options.fit_rows != FIT_ROWS).then(|| ("fit_rows".into(), options.fit_rows.into()));
        return Ok(vec![
            Table::from_iter(
                [("kind".into(), AUTO.into())].into_iter().chain(rows)
            );
            input.selection.groups.len()
        ]);
    }
    let step = input
        .rate
        .map(f64::recip)
        .or(input.selection.step())
        .unwrap_or(1.0);
    let (read, labels, columns) = (
        input.keys()?,
        input.labels.clone(),
        input.selection.groups.concat(),
    );
    let (shared, first) = (
        shared_words(options, &read),
        input.first_rows(true, options.fit_rows as usize)?,
    );
    say(format_args!(
        "no model was given, so each column gets a trend fitted to its first {} rows:",
        first.count()
    ));
    let choices = first.with_record(&columns, &[], usize::MAX, |record| {
        Choice::of_each(record, columns.len(), step)
    });
    let report = |((choice, label), spelled): ((recede::Result<Choice>, &String), &String)| {
        let choice = choice.with_context(|| format!("`{label}`"))?;
        choice
            .remark
            .iter()
            .for_each(|remark| say(format_args!("  # `{label}` {remark}")));
        let own = [
            "--columns",
            spelled,
            "--model",
            &choice.model,
            "--estimator",
            &choice.estimator,
        ];
        let words = shared
            .iter()
            .map(String::as_str)
            .chain(own)
            .chain((options.sd && choice.has_noise).then_some("--sd"));
        say(format_args!(
            "  {}",
            Vec::from_iter(words.map(quoted)).join(" ")
        ));
        let mut keys = estimator_keys(&choice.estimator)?;
        keys.insert("model".into(), choice.model.into());
        Ok(keys)
    };
    choices
        .into_iter()
        .zip(&labels)
        .zip(&read.columns)
        .map(report)
        .collect()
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
