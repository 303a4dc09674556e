//! `recede estimate`: a table in, a table of estimates out.

mod blocks;
mod columns;
mod job;
mod page;
mod trend;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use recede::Estimator;
use recede_io::Format;
use recede_io::front::step;

use crate::base::words::say;
use crate::base::{interrupt, limits};
use crate::graph::{GraphBuilder, GraphFile, Input, Top};
use crate::options::described::{self, ESTIMATOR_HELP, ModelOptions, Precision, estimator_help};
use crate::options::habits::HabitOptions;
use crate::options::input::{InputOptions, Widths};
use crate::options::output::{Output, is_stream, needs_rate};
use crate::report::plot::PlotFile;
use blocks::Blocks;
use job::Job;

/// Estimate the state behind each row of a file, a pipe, a sensor or a radio
///
/// Row k of the output is the estimate of the state at row k of the input, at any lag. A row is
/// NaN where the samples do not determine it.
///
/// With no model and no estimator, it fits a trend to each numeric column, leaves out spikes, keeps
/// steps sharp, follows angles, held values and totals, and says what it found. A Q or R that the
/// estimator needs and the model lacks is fitted on the record.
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

    #[arg(short, long, help = format!("{ESTIMATOR_HELP} [default: mvf:horizon=auto; ekf for equations and attitude; rts for track]"), long_help = estimator_help())]
    estimator: Option<String>,

    /// A file, - for standard output, or a udp://, tcp://, zmq:// or mqtt:// address
    #[arg(short, long, default_value = "-")]
    output: PathBuf,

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

    /// Add N rows after the last, predicted by the model
    #[arg(long, value_name = "N")]
    forecast: Option<u64>,

    /// Write rows on an even grid from the first stamp, in place of the input's, such as 0.5, 100ms or 15min
    #[arg(long, value_name = "STEP", value_parser = Every::parse)]
    every: Option<Every>,

    /// Write one HTML page with the plots, the diagnostics of the fit and the commands
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,

    /// Draw the measurements, the estimates and their error bands into an SVG or PNG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PlotFile>,

    /// In the plot or the report, also draw one column of the output against another
    #[arg(long = "path", value_name = "X,Y", value_parser = pair)]
    drawn_path: Option<[String; 2]>,

    /// Show the input, the estimates, the rate and the losses as it runs, and take new settings
    #[arg(long)]
    watch: bool,

    /// Print the graph file of this run, which `recede run` takes, and write no rows
    #[arg(long, conflicts_with_all = ["plot", "watch", "report"])]
    show: bool,

    /// With no model: also print a command for each column that gives the same numbers
    #[arg(long)]
    commands: bool,

    /// Refuse to fit a Q or R that the model lacks
    #[arg(long)]
    no_fit: bool,

    /// Fit, and choose a horizon, on only the first N rows [default: stretches from all of a file]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    fit_rows: Option<u32>,

    /// The precision of the samples in the flowgraph
    #[arg(long, value_enum, default_value_t = Precision::F64)]
    precision: Precision,

    /// The first row to write, counted from 0
    #[arg(long, value_name = "K", default_value_t = 0)]
    start: u64,

    /// How many rows to write [default: all]
    #[arg(long, value_name = "N")]
    count: Option<u64>,

    #[command(flatten)]
    habits: HabitOptions,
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

fn pair(text: &str) -> Result<[String; 2]> {
    let (x, y) = text
        .split_once(',')
        .context("it must be two names, such as x,y")?;
    Ok([x, y].map(|name| name.trim().into()))
}

/// The step of a grid, and how it was given.
#[derive(Clone)]
struct Every {
    step: f64,
    text: String,
}

impl Every {
    fn parse(text: &str) -> Result<Self> {
        Ok(Self {
            step: step(text)?,
            text: text.into(),
        })
    }
}

pub fn run(options: &Options) -> Result<()> {
    ensure!(
        options.drawn_path.is_none() || options.plot.is_some() || options.report.is_some(),
        "--path needs --plot or --report"
    );
    let runtime = interrupt::runtime()?;
    let text = match options.estimator.as_deref() {
        None => default_estimator(options)?,
        given => given,
    };
    ensure!(
        text.is_some() || !options.no_fit,
        "with --no-fit, --model is required"
    );
    let estimator = text.map(described::estimator).transpose()?;
    let input = runtime.prepare(|| open(options, estimator.as_ref()))?;

    let file = GraphFile::implicit(&format!("{} estimator(s)", input.0.selection.groups.len()));
    let top = Top::implicit(options.precision);
    let mut builder = GraphBuilder::new(&file, &top)?;
    builder.says_commands = options.commands;
    builder.has_grid = options.every.is_some() || options.forecast.is_some();
    let blocks = runtime
        .prepare(|| Blocks::add(&mut builder, options, input, text.zip(estimator.as_ref())))?;
    match options.show {
        true => Output::print(&blocks.file(&mut builder, options)?),
        false => Job::new(builder, options, blocks)?.run(&runtime),
    }
}

/// With no model and no matrices there is none, and one is chosen for each column.
fn default_estimator(options: &Options) -> Result<Option<&'static str>> {
    // No one model tells the horizon for matrices that vary.
    if !(options.input.observation.is_empty() && options.input.transition.is_empty()) {
        return Ok(Some("kalman"));
    } else if !options.model.is_given() {
        return Ok(None);
    }
    let (path, parts) = (&options.input.path, options.model.parts()?.parts);
    Ok(parts
        .first()
        .map(|model| Estimator::default_for(model, is_stream(path))))
}

/// Opens the input, and picks the columns and the step that the estimator needs. It says those, and returns that line too.
fn open(options: &Options, estimator: Option<&Estimator>) -> Result<(Input, String)> {
    let parts = estimator
        .map(|estimator| options.model.parts_for(estimator))
        .transpose()?
        .flatten();
    let widths = match (&parts, estimator) {
        (Some(parts), _) => Widths::of_parts(parts),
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
    let (table, mut selection) = options.input.open(widths, options.model.rate)?;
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
    let summary = selection.summary(&table, options.model.rate.is_some() || has_step);
    say(&summary);
    if let (Some(every), None) = (&options.every, options.model.rate) {
        selection.mention_grid_unit(&table, &every.text);
    }
    Ok((
        Input::new(options.input.clone(), rate, table, selection),
        summary,
    ))
}
