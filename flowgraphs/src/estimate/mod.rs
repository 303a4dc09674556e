//! `recede estimate`: a table in, a table of estimates out.

mod graph;
mod selection;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::ValueEnum;
use recede_blocks::{Format, Table};

use crate::described::{Described, Parts};
use crate::output::is_standard;
use crate::say;
use graph::Job;
use selection::Selection;

/// Estimate the state behind each row of a file or a pipe
///
/// Row k of the output is the estimate of the state at row k of the input, at any lag. A row is
/// NaN where the samples do not determine it.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  recede estimate log.csv --columns speed --model polynomial:order=1 \\\n      \
    --estimator ufir:horizon=41,lag=20 -o smooth.csv"
)]
pub struct Options {
    /// A file, or - for standard input
    input: PathBuf,

    #[command(flatten)]
    described: Described,

    /// A file, or - for standard output
    #[arg(short, long, default_value = "-")]
    output: PathBuf,

    /// The measured columns, by name or by number from 1 [default: the numeric ones]
    ///
    /// With several times as many as the model has channels, each group gets its own estimator.
    #[arg(long, value_name = "A,B")]
    columns: Vec<String>,

    /// The columns of control inputs, for a model with B
    #[arg(long, value_name = "U,V")]
    inputs: Vec<String>,

    /// The time column [default: the first that holds dates or is named like a time]
    #[arg(long, value_name = "T")]
    time: Option<String>,

    /// csv, f32, f64, cf32 or cf64 [default: the input's extension, or csv]
    #[arg(long, value_name = "F")]
    format: Option<Format>,

    /// The same for the output
    #[arg(long, value_name = "F")]
    output_format: Option<Format>,

    /// The values in a frame of a raw input [default: what the model takes]
    #[arg(long, value_name = "N")]
    channels: Option<usize>,

    /// What to write
    #[arg(long, value_enum, default_value_t = Emit::State)]
    emit: Emit,

    /// Add the standard deviation of each column's error. It needs Q and R
    #[arg(long)]
    sd: bool,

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

#[derive(Clone, Copy, ValueEnum)]
enum Precision {
    F32,
    F64,
}

pub fn run(options: &Options) -> Result<()> {
    let described = &options.described;
    let (parts, estimator) = (described.parts()?, described.estimator()?);
    let table = open(options, &parts)?;
    let selection = Selection::new(options, &table, parts.channels(), parts.controls())?;

    let stamped_step = match selection.time {
        Some(time) if parts.needs_step() && described.rate.is_none() => table
            .step(time)
            .context("cannot take the step from the time stamps without --rate")?,
        _ => None,
    };
    let model = parts.sum(described.rate.map(f64::recip).or(stamped_step))?;
    let design = described.design(&estimator, &model)?;
    say(selection.summary(&table, stamped_step));

    let job = Job {
        options,
        table,
        selection,
        stamped_step,
        model,
        design,
    };
    match options.precision {
        Precision::F32 => job.run::<f32>(),
        Precision::F64 => job.run::<f64>(),
    }
}

fn open(options: &Options, parts: &Parts) -> Result<Table> {
    let format =
        (options.format.or_else(|| Format::of_path(&options.input))).unwrap_or(Format::Csv);
    let needed = (parts.channels() + parts.controls())
        .next_multiple_of(1 + usize::from(format.is_complex()));
    let width = options.channels.unwrap_or(needed);
    Ok(match is_standard(&options.input) {
        true => Table::from_reader("standard input", std::io::stdin(), format, width)?,
        false => Table::open(&options.input, format, width)?,
    })
}
