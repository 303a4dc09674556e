//! `recede fit`: a recording in, a model file with its Q and R out.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use recede::auto::front::fit::{advice, report};
use recede::auto::front::{self, Coverage, FIT_ROWS, NONLINEAR_ROWS};
use recede::{Estimator, Fit, Fitted, Model, Record, Structure};
use recede_io::{SeriesNames, Timing};

use crate::base::words::{doubts, parameters, printable, say};
use crate::options::described::ModelOptions;
use crate::options::habits::HabitOptions;
use crate::options::input::{InputOptions, ReadAhead, Widths, names, timing};
use crate::options::output::{Output, is_stream};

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

    /// Also fit these parameters of a model's equations
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    parameters: Vec<String>,

    /// Keep a Q or R that the model has, and fit only the other
    #[arg(long)]
    keep: bool,

    /// Use only the first N rows [default: all, or about a million from all over a longer file; 20,000 for equations]
    #[arg(long, visible_alias = "fit-rows", value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    count: Option<u32>,

    /// Leave out what a gate of this significance would, and start afresh at each step [default: leave out only gross outliers]
    #[arg(long, value_name = "P")]
    gate: Option<f64>,

    /// Fit every sample, however far off
    #[arg(long, conflicts_with = "gate")]
    keep_outliers: bool,

    #[command(flatten)]
    habits: HabitOptions,
}

pub fn run(options: &Options) -> Result<()> {
    let parts = options.model.parts()?;
    let (mut table, mut selection) = options
        .input
        .open(Widths::of_parts(&parts), options.model.rate)?;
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
    let model = ModelOptions::sum(&parts, selection.step())?;
    let timing = timing(options.model.rate, model.is_continuous());
    let is_uneven = |time: usize| {
        table
            .pace(time)
            .is_ok_and(|pace| pace.is_some_and(|pace| !pace.is_even))
    };
    if timing == Timing::Even && selection.time.is_some_and(is_uneven) {
        say("warning: the time stamps are uneven, but this model steps once a row");
    }
    let (roles, rows) = (
        selection.roles(0),
        options
            .count
            .or((!model.is_linear()).then_some(NONLINEAR_ROWS))
            .map_or(FIT_ROWS + 1, |rows| rows as usize),
    );
    let mut ahead = ReadAhead::waiting(&mut table, &selection, (timing, rows), Duration::MAX)?;
    let is_file = !table.is_live() && !is_stream(&options.input.path) && table.series().is_none();
    if ahead.coverage != Coverage::Whole && options.count.is_none() && is_file && model.is_linear()
    {
        ahead.survey(
            (&options.input, &selection),
            options.model.rate,
            &roles,
            FIT_ROWS,
        )?;
    }

    // The smoother whose view of the samples is fitted.
    let mut keys = options.habits.keys(&table, &selection)?.swap_remove(0);
    keys.insert("kind".into(), "mvf".into());
    keys.extend(options.gate.map(|gate| ("gate".into(), gate.into())));
    keys.extend(
        (!options.input.measurement_sd.is_empty()).then(|| ("measurement_sd".into(), true.into())),
    );
    let estimator = Estimator::from_settings(&keys.try_into()?)?;
    let fit = Fit::new()
        .structure(options.structure)
        .keep_given(options.keep)
        .parameters(&options.parameters);
    let run = |record: Record<'_>| {
        let samples = estimator.samples_of(&model, record)?;
        match options.keep_outliers {
            true => fit.run(&model, record.with_measurements(&samples)),
            false => fit.run_robustly(&model, record.with_measurements(&samples), options.gate),
        }
    };
    let save = |model: &Model| {
        let files = options
            .model
            .files(None)
            .chain([options.input.path.as_path()]);
        Output::save(&options.output, files, model.to_toml().as_bytes())
    };
    if let Some((.., series)) = table.series() {
        ensure!(
            options.parameters.is_empty(),
            "--parameters fits one series, and this table has several"
        );
        return save(&pooled(
            ahead
                .first
                .by_series()
                .iter()
                .map(|own| (own.count(), own.with_record(&roles, run))),
            series,
        )?);
    }
    ahead.with_record(&roles, |record, rows| {
        let fitted = run(record).with_context(|| options.input.path.display().to_string())?;
        save(&fitted.model)?;
        say(format_args!("\nFitted on {}\n{}", ahead.coverage.of(rows), report(&fitted)));
        if options.input.observation.is_empty() && options.input.transition.is_empty() && model.is_linear() {
            say(advice(&fitted, &estimator, record));
        }
        doubts(&fitted).for_each(|doubt| say(format_args!("warning: {doubt}")));
        if fitted.steps > 0 && options.gate.is_none() {
            say(format_args!("warning: Q has to explain {} step(s); with --gate 1e-6, the fit starts afresh at each", fitted.steps));
        }
        Ok(())
    })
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
                models.push((rows, fitted.model));
            }
            Err(error) => say(format_args!("warning: `{name}` is left out: {error}")),
        }
    }
    let model = front::pooled(&models)?;
    say(
        "The model has the means of these, weighted by their rows. Given no Q and R, `recede estimate` fits each series by itself.",
    );
    Ok(model)
}
