//! With no model and no estimator: a smoother for each column, and the command that repeats it.

use anyhow::{Context, Result};
use clap::ValueEnum;
use recede::{Design, Estimator, Model, Real, Trend};
use recede_blocks::{Item, TableSource};
use recede_io::Table;

use super::plan::PATIENCE;
use super::{Emit, Options, Precision};
use crate::base::words::{quoted, say};
use crate::options::input::{Selection, names};

/// `rate` is the one that a command must give to get the same step.
pub fn designs<T: Real + Item>(
    options: &Options,
    source: &mut TableSource<T>,
    selection: &Selection,
    rate: Option<f64>,
) -> Result<Vec<Design>> {
    let ports = source.peek(options.fit_rows as usize, PATIENCE)?;
    let (table, step) = (
        std::borrow::Borrow::<recede_io::Table>::borrow(source.table()),
        rate.map(f64::recip).or(selection.step()).unwrap_or(1.0),
    );
    say(format_args!(
        "no model was given, so each column gets a trend fitted to its first {} rows:",
        ports[0].len()
    ));
    let design = |(group, columns): (usize, &Vec<usize>)| {
        let (model, estimator, has_noise) =
            match Trend::of(selection.record(&ports, group, usize::MAX), step) {
                Ok(Trend {
                    order,
                    process_noise: q,
                    measurement_noise: r,
                    horizon,
                    lag,
                    ..
                }) => (
                    format!("polynomial:order={order},Q={q:e},R={r:e}"),
                    format!("mvf:horizon={horizon},lag={lag}"),
                    true,
                ),
                Err(recede::Error::Record(reason)) => {
                    say(format_args!(
                        "  # {} is passed through: {reason}",
                        names(table, columns)
                    ));
                    ("polynomial:order=0".into(), "ufir:horizon=1".into(), false)
                }
                Err(error) => return Err(error).context(names(table, columns)),
            };
        if has_noise && estimator.starts_with("mvf:horizon=1,") {
            say(format_args!(
                "  # {} shows too little white noise to smooth",
                names(table, columns)
            ));
        }
        let mut words = shared_words(options, table, selection, rate);
        words.extend(["--columns".into(), spelled(table, columns[0])]);
        words.extend(["--model", &model, "--estimator", &estimator].map(String::from));
        words.extend((options.sd && has_noise).then(|| "--sd".into()));
        say(format_args!(
            "  {}",
            words
                .iter()
                .map(|word| quoted(word))
                .collect::<Vec<_>>()
                .join(" ")
        ));
        let model = model.parse::<Model>()?.to_builder().step(step).build()?;
        Ok(estimator.parse::<Estimator>()?.design(&model)?)
    };
    selection.groups.iter().enumerate().map(design).collect()
}

/// The start of a command that reads the same rows in the same way.
fn shared_words(
    options: &Options,
    table: &Table,
    selection: &Selection,
    rate: Option<f64>,
) -> Vec<String> {
    let input = &options.input;
    let name = |value: Option<clap::builder::PossibleValue>| {
        value.map(|value| value.get_name().to_owned())
    };
    let given = [
        ("--format", input.format.map(|format| format.to_string())),
        (
            "--channels",
            input.channels.map(|channels| channels.to_string()),
        ),
        (
            "--time",
            input
                .time
                .as_ref()
                .and(selection.time)
                .map(|time| spelled(table, time)),
        ),
        ("--decimal", input.decimal.map(|mark| mark.to_string())),
        ("--dates", input.dates.map(|order| order.to_string())),
        ("--rate", rate.map(|rate| rate.to_string())),
        (
            "--emit",
            name(options.emit.to_possible_value()).filter(|_| options.emit != Emit::State),
        ),
        (
            "--precision",
            matches!(options.precision, Precision::F32).then(|| "f32".into()),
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
        input.path.display().to_string(),
    ];
    start.into_iter().chain(given.flatten()).collect()
}

/// A column's name if that finds it, and otherwise its number.
fn spelled(table: &Table, column: usize) -> String {
    let name = table.columns()[column].name();
    let is_plain = !name.starts_with('-') && !name.contains(char::is_control);
    match table.find(name) {
        Ok(found) if found == column && is_plain => name.into(),
        _ => (column + 1).to_string(),
    }
}
