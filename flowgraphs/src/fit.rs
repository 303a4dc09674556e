//! `recede fit`: a recording in, a model file with its Q and R out.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use recede::{Estimator, Fit, Fitted, Record, Structure, horizon};

use crate::described::ModelOptions;
use crate::input::{InputOptions, names, timing};
use crate::output::Output;
use crate::words::{brief, say};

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

    #[command(flatten)]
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
    let (table, mut selection) = options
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
    say(selection.summary(&table));
    selection.mention_named_rate(&table);
    let model = parts.sum(selection.step())?;
    let mut source =
        selection.source::<f64>(table, timing(options.model.rate, model.is_continuous()))?;
    let ports = source.peek(options.count as usize, Duration::MAX)?;
    let rows = ports[0].len() / model.channels();
    let first = |rows: usize| selection.record(&ports, 0, rows);
    if let Some(time) = selection
        .time
        .filter(|_| options.model.rate.is_none() && !model.is_continuous())
        && std::borrow::Borrow::<recede_io::Table>::borrow(source.table())
            .pace(time)
            .is_ok_and(|pace| pace.is_some_and(|pace| !pace.is_even))
    {
        say("warning: the time stamps are uneven, but this model steps once a row");
    }

    let fit = Fit::new()
        .structure(options.structure)
        .keep_given(options.keep);
    let fitted = fit
        .run(&model, first(rows))
        .with_context(|| options.input.path.display().to_string())?;
    let files = options
        .model
        .files(None)
        .chain([options.input.path.as_path()]);
    Output::save(&options.output, files, fitted.model.to_toml().as_bytes())?;

    let which = if rows == options.count as usize {
        "the first "
    } else {
        ""
    };
    say(format_args!(
        "\nFitted on {which}{rows} rows\n{}",
        report(&fitted)
    ));
    say(advice(&fitted, first(rows.min(TRIAL_ROWS))));
    doubts(&fitted).for_each(|doubt| say(format_args!("warning: {doubt}")));
    Ok(())
}

fn line(name: &str, text: impl std::fmt::Display) -> String {
    format!("  {name:<16}{text}\n")
}

fn report(fitted: &Fitted) -> String {
    let mut text = String::new();
    for parameter in &fitted.parameters {
        let error = Some(parameter.standard_error).filter(|error| error.is_finite());
        let error = error.map(|error| {
            format!(
                " ± {}",
                brief(format!("{error:.1e}").parse().unwrap_or(error))
            )
        });
        text += &line(
            &parameter.name,
            brief(parameter.value) + &error.unwrap_or_default(),
        );
    }
    let ([early, late], (correlation, lag)) = (fitted.size, fitted.correlation);
    text += &line(
        "log likelihood",
        format_args!("{:.3}", fitted.log_likelihood),
    );
    text += "\nInnovations\n";
    text += &line(
        "whiteness",
        format_args!(
            "p = {:.3} (Ljung-Box); the largest autocorrelation is {correlation:.2}, at lag {lag}",
            fitted.whiteness
        ),
    );
    text += &line(
        "mean square",
        format_args!("{early:.2} in the first half and {late:.2} in the second; 1 is right"),
    );
    text + &line("beyond 4 sd", fitted.outliers)
}

fn advice(fitted: &Fitted, record: Record<'_>) -> String {
    let model = &fitted.model;
    let mut text = "Horizon\n".to_owned();
    if let Ok(enough) = horizon::within_margin(model, 0, 0.05) {
        text += &line(
            &enough.to_string(),
            "comes within 5% of the Kalman filter's variance",
        );
    }
    let auto = "mvf:horizon=auto"
        .parse()
        .and_then(|auto: Estimator| auto.resolve(model, Some(record)));
    match auto {
        Ok(chosen) => {
            text + &line(
                "advice",
                format_args!(
                    "--estimator {chosen}, by that and by how well it predicts these rows"
                ),
            )
        }
        Err(reason) => text + &line("no advice", reason),
    }
}

/// `Q = 1469.2, R = 15099`
pub fn parameters(fitted: &Fitted) -> String {
    let each = fitted
        .parameters
        .iter()
        .map(|found| format!("{} = {}", found.name, brief(found.value)));
    each.collect::<Vec<_>>().join(", ")
}

/// The reasons not to trust a fit.
pub fn doubts(fitted: &Fitted) -> impl Iterator<Item = String> {
    let (correlation, lag) = fitted.correlation;
    let coloured = format!(
        "the innovations are not white (autocorrelation {correlation:.2} at lag {lag}), so the model \
         misses part of the signal and its error bars are only a guide"
    );
    let unfinished = "the search stopped short of a maximum".to_owned();
    let doubts = [
        (fitted.whiteness < 0.01, coloured),
        (!fitted.has_converged, unfinished),
    ];
    let doubts = doubts
        .into_iter()
        .filter_map(|(applies, doubt)| applies.then_some(doubt));
    fitted.ambiguity.clone().into_iter().chain(doubts)
}
