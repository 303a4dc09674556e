//! `recede estimate`: a table in, a table of estimates out.

mod blocks;
mod columns;
mod job;
mod trend;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use recede::{Estimator, Port};
use recede_io::Format;

use crate::base::words::say;
use crate::base::{interrupt, limits};
use crate::graph::{FIT_ROWS, GraphBuilder, GraphFile, Input, Top};
use crate::options::described::{self, ESTIMATOR_HELP, ModelOptions, Precision, estimator_help};
use crate::options::input::{InputOptions, Widths};
use crate::options::output::{Output, needs_rate};
use crate::report::plot::PlotFile;
use blocks::Blocks;
use job::Job;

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

    #[command(flatten, next_help_heading = None::<&str>)]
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

    /// Print the graph file of this run, which `recede run` takes, and write no rows
    #[arg(long, conflicts_with_all = ["plot", "watch"])]
    show: bool,

    /// Refuse to fit a Q or R that the model lacks
    #[arg(long)]
    no_fit: bool,

    /// How many of the first rows are used to fit, and to choose a horizon
    #[arg(long, value_name = "N", default_value_t = FIT_ROWS, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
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
    let text = options
        .estimator
        .as_deref()
        .or(options.model.is_given().then_some(DEFAULT));
    ensure!(
        text.is_some() || !options.no_fit,
        "with --no-fit, --model is required"
    );
    let estimator = text.map(described::estimator).transpose()?;
    let input = runtime.prepare(|| open(options, estimator.as_ref()))?;

    let file = GraphFile::implicit(&format!("{} estimator(s)", input.selection.groups.len()));
    let top = Top::implicit(options.precision);
    let mut builder = GraphBuilder::new(&file, &top)?;
    let blocks = runtime
        .prepare(|| Blocks::add(&mut builder, options, input, text.zip(estimator.as_ref())))?;
    match options.show {
        true => Output::print(&blocks.file(&mut builder, options)?),
        false => Job::new(builder, options, blocks)?.run(&runtime),
    }
}

/// Opens the input, and picks the columns and the step that the estimator needs.
fn open(options: &Options, estimator: Option<&Estimator>) -> Result<Input> {
    let parts = estimator
        .map(|estimator| options.model.parts_for(estimator))
        .transpose()?
        .flatten();
    let widths = match (&parts, estimator) {
        (Some(parts), _) => parts.widths(),
        (None, Some(estimator)) => Widths::of(
            options
                .model
                .design(estimator, None)?
                .1
                .stage::<f64>()
                .ports(),
        )?,
        (None, None) => Widths::ONE,
    };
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
    if rate.is_none()
        && parts
            .as_ref()
            .map_or(estimator.is_none(), |parts| parts.needs_step())
    {
        match selection.take_step(&table) {
            Err(error) if estimator.is_none() => {
                say(format_args!(
                    "the rows are taken as one step apart, since {}",
                    error.root_cause()
                ));
                rate = Some(1.0);
            }
            outcome => outcome?,
        }
    }
    let has_step = parts.as_ref().is_some_and(|parts| parts.has_step());
    if parts.is_some_and(|parts| parts.lacks_step())
        || needs_rate(&options.output, options.output_format)
    {
        selection.take_named_rate(&table);
    }
    say(selection.summary(&table, options.model.rate.is_some() || has_step));
    Ok(Input::new(options.input.clone(), rate, table, selection))
}
