//! `recede fit`: a recording in, a model file with its Q and R out.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use recede::nalgebra::DMatrix;
use recede::{Fit, Fitted, Model, Structure};
use recede_io::{SeriesNames, Timing};

use crate::base::words::{doubts, parameters, printable, say};
use crate::options::described::ModelOptions;
use crate::options::input::{FirstRows, InputOptions, names, timing};
use crate::options::output::Output;
use crate::report::fit::{advice, report};

/// Learn Q and R from a recording by maximum likelihood, and advise a horizon
///
/// The model file goes to the output, and a report on how well it fits to standard error.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  recede fit log.csv --columns speed --model polynomial:order=1 -o model.toml"
)]
pub struct Options {
    #[command(flatten)]
    input: InputOptions,

    #[command(flatten, next_help_heading = None::<&str>)]
    model: ModelOptions,

    /// A file, or - for standard output
    #[arg(short, long, default_value = "-")]
    output: PathBuf,

    /// Which entries of Q and R to fit: scalar, diagonal or full
    #[arg(long, value_name = "S", default_value = "diagonal")]
    structure: Structure,

    /// Keep a Q or R that the model has, and fit only the other
    #[arg(long)]
    keep: bool,

    /// How many of the first rows to use
    #[arg(long, value_name = "N", default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    count: u32,
}

/// The most rows on which horizons are tried.
const TRIAL_ROWS: usize = 20_000;

pub fn run(options: &Options) -> Result<()> {
    let parts = options.model.parts()?;
    let (mut table, mut selection) = options
        .input
        .open(parts.widths(), options.model.rate, &[])?;
    ensure!(
        selection.groups.len() == 1,
        "{}: a fit is for one set of measurements; choose with --columns among {}",
        table.name(),
        names(&table, &selection.groups.concat())
    );
    if parts.needs_step() && options.model.rate.is_none() {
        selection.take_step(&table)?;
    }
    if parts.lacks_step() {
        selection.take_named_rate(&table);
    }
    say(selection.summary(&table, options.model.rate.is_some() || parts.has_step()));
    selection.mention_named_rate(&table);
    let model = parts.sum(selection.step())?;
    let time = selection
        .time
        .map(|time| (time, timing(options.model.rate, model.is_continuous())));
    let first = FirstRows::of(
        &mut table,
        selection.columns(),
        time,
        options.count as usize,
        Duration::MAX,
    )?;
    let (rows, columns) = (first.count(), selection.columns());
    let (measured, controls) = columns.split_at(model.channels());
    if let Some((time, Timing::Even)) = time
        && table
            .pace(time)
            .is_ok_and(|pace| pace.is_some_and(|pace| !pace.is_even))
    {
        say("warning: the time stamps are uneven, but this model steps once a row");
    }

    let fit = Fit::new()
        .structure(options.structure)
        .keep_given(options.keep);
    let run = |own: &FirstRows| {
        own.with_record(measured, controls, rows, |record| fit.run(&model, record))
    };
    let save = |model: &Model| {
        let files = options
            .model
            .files(None)
            .chain([options.input.path.as_path()]);
        Output::save(&options.output, files, model.to_toml().as_bytes())
    };
    if let Some((.., series)) = table.series() {
        return save(&pooled(
            first.by_series().iter().map(|own| (own.count(), run(own))),
            series,
        )?);
    }
    let fitted = run(&first).with_context(|| options.input.path.display().to_string())?;
    save(&fitted.model)?;

    let which = if rows == options.count as usize {
        "the first "
    } else {
        ""
    };
    say(format_args!(
        "\nFitted on {which}{rows} rows\n{}",
        report(&fitted)
    ));
    say(first.with_record(measured, controls, TRIAL_ROWS, |record| {
        advice(&fitted, record)
    }));
    doubts(&fitted).for_each(|doubt| say(format_args!("warning: {doubt}")));
    Ok(())
}

/// Says the fit of each series, and gives the model whose `Q` and `R` are their means, weighted by their rows.
fn pooled(
    fits: impl Iterator<Item = (usize, recede::Result<Fitted>)>,
    names: &SeriesNames,
) -> Result<Model> {
    let mut models = Vec::new();
    for (number, (rows, outcome)) in fits.enumerate() {
        let name = printable(&names.get(number).unwrap_or_default(), 40);
        match outcome {
            Ok(fitted) => {
                say(format_args!(
                    "`{name}`: {} on {rows} rows",
                    parameters(&fitted)
                ));
                doubts(&fitted).for_each(|doubt| say(format_args!("warning: `{name}`: {doubt}")));
                models.push((rows as f64, fitted.model));
            }
            Err(error) => say(format_args!("warning: `{name}` is left out: {error}")),
        }
    }
    let total: f64 = models.iter().map(|(rows, _)| rows).sum();
    let mean = |noise: fn(&Model) -> Option<&DMatrix<f64>>| {
        let shares = models
            .iter()
            .filter_map(|(rows, model)| Some(noise(model)? * (rows / total)));
        shares
            .reduce(|sum, share| sum + share)
            .context("no series could be fitted")
    };
    let (process, measurement) = (mean(Model::process_noise)?, mean(Model::measurement_noise)?);
    say(
        "The model has the means of these, weighted by their rows. Given no Q and R, `recede estimate` fits each series by itself.",
    );
    Ok(models[0]
        .1
        .to_builder()
        .process_noise(process)
        .measurement_noise(measurement)
        .build()?)
}
