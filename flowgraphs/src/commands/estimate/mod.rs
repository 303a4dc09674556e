//! `recede estimate`: a table in, a table of estimates out.

mod job;
mod plan;
mod trend;
mod wiring;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use recede::{Port, Real};
use recede_blocks::{Format, Item};

use crate::base::words::say;
use crate::base::{interrupt, limits};
use crate::options::described::{self, ESTIMATOR_HELP, ModelOptions, Precision, estimator_help};
use crate::options::input::{InputOptions, Widths, timing};
use crate::options::output::needs_rate;
use crate::report::plot::PlotFile;
use job::Job;
use plan::Request;

/// Estimate the state behind each row of a file, a pipe, a sensor or a radio
///
/// Row k of the output is the estimate of the state at row k of the input, at any lag. A row is
/// NaN where the samples do not determine it.
///
/// With no model and no estimator, it fits a trend to each numeric column and says what it chose.
/// A Q or R that the estimator needs and the model lacks is fitted on the first rows.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  recede estimate log.csv\n  recede estimate log.csv --columns speed --model polynomial:order=1 \\\n      \
    --estimator ufir:horizon=41,lag=20 -o smooth.csv"
)]
pub struct Options {
    #[command(flatten)]
    input: InputOptions,

    #[command(flatten)]
    model: ModelOptions,

    #[arg(short, long, help = format!("{ESTIMATOR_HELP} [default: {DEFAULT}]"), long_help = estimator_help())]
    estimator: Option<String>,

    /// A file, - for standard output, or a udp://, tcp://, zmq:// or mqtt:// address
    #[arg(short, long, default_value = "-")]
    output: PathBuf,

    /// The columns that hold A for each row, row by row, for an estimator with varying=true
    #[arg(long, value_name = "A,B")]
    transition: Vec<String>,

    /// The same for C
    #[arg(long, value_name = "A,B")]
    observation: Vec<String>,

    /// As for --format, or such as wav:s16 [default: the output's extension, or csv]
    #[arg(long, value_name = "F")]
    output_format: Option<Format>,

    /// What to write
    #[arg(long, value_enum, default_value_t = Emit::State)]
    emit: Emit,

    /// Add the standard deviation of each column's error.
    #[arg(long)]
    sd: bool,

    /// Add what the estimator tunes as it runs: its step size, forgetting factor, or Q and R
    #[arg(long)]
    adapted: bool,

    /// Draw the measurements, the estimates and their error bands into an SVG or PNG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PlotFile>,

    /// Show the input, the estimates, the rate and the losses as it runs, and take new settings
    #[arg(long)]
    watch: bool,

    /// Refuse to fit a Q or R that the model lacks
    #[arg(long)]
    no_fit: bool,

    /// How many of the first rows are used to fit, and to choose a horizon
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    fit_rows: u32,

    /// The precision of the samples in the flowgraph
    #[arg(long, value_enum, default_value_t = Precision::F64)]
    precision: Precision,

    /// The first row to write, counted from 0
    #[arg(long, value_name = "K", default_value_t = 0)]
    start: u64,

    /// How many rows to write [default: all]
    #[arg(long, value_name = "N")]
    count: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Emit {
    /// The estimate x
    State,
    /// The measurements that it implies, C x
    Fitted,
    /// The measurements less those
    Residual,
}

const DEFAULT: &str = "mvf:horizon=auto";

pub fn run(options: &Options) -> Result<()> {
    let runtime = interrupt::runtime()?;
    match options.precision {
        Precision::F32 => runtime.prepare(|| job::<f32>(options))?.run(&runtime),
        Precision::F64 => runtime.prepare(|| job::<f64>(options))?.run(&runtime),
    }
}

fn job<T: Real + Item<Real = T>>(options: &Options) -> Result<Job<'_, T>> {
    let request = match (&options.estimator, options.model.is_given()) {
        (None, false) => None,
        (text, _) => Some(Request::new(
            options,
            described::estimator(text.as_deref().unwrap_or(DEFAULT))?,
        )?),
    };
    ensure!(
        request.is_some() || !options.no_fit,
        "with --no-fit, --model is required"
    );
    let lone = Widths {
        measured: 1,
        inputs: (Port::CONTROL, 0),
    };
    let widths = request.as_ref().map_or(Ok(lone), Request::widths)?;
    let matrices = [
        (Port::TRANSITION, &options.transition[..]),
        (Port::OBSERVATION, &options.observation[..]),
    ];
    let (table, mut selection) = options.input.open(widths, options.model.rate, &matrices)?;

    let groups = selection.groups.len();
    limits::check(
        &format!(
            "{}: an estimator for each of {groups} columns",
            table.name()
        ),
        groups,
        0,
    )?;
    let mut rate = options.model.rate;
    if rate.is_none() && request.as_ref().is_none_or(Request::needs_step) {
        match selection.take_step(&table) {
            Err(error) if request.is_none() => {
                say(format_args!(
                    "the rows are taken as one step apart, since {}",
                    error.root_cause()
                ));
                rate = Some(1.0);
            }
            outcome => outcome?,
        }
    }
    if request.as_ref().is_some_and(Request::lacks_step)
        || needs_rate(&options.output, options.output_format)
    {
        selection.take_named_rate(&table);
    }
    say(selection.summary(&table));
    selection.mention_named_rate(&table);
    let can_follow = request.as_ref().is_none_or(Request::is_continuous);
    let mut source = selection.source::<T>(table, timing(rate, can_follow))?;
    let designs = match request {
        Some(request) => request.designs(&mut source, &selection)?,
        None => trend::designs(options, &mut source, &selection, rate)?,
    };
    Ok(Job {
        options,
        source,
        rate,
        selection,
        designs,
    })
}
