//! `recede design`: what an estimator will do, before it sees any data.

mod facts;
mod summary;

use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::ValueEnum;
use futuresdr::blocks::VectorSource;
use futuresdr::prelude::{Flowgraph, connect};
use recede_blocks::{Format, Runtime, TableSink};

use crate::described::Described;
use crate::output::Output;
use facts::{Facts, Sheet};

/// Show an estimator's gains, error covariance and frequency response
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  recede design --model polynomial:order=2,Q=1e-4,R=0.01 \
    --estimator mvf:horizon=80,lag=10"
)]
pub struct Options {
    #[command(flatten)]
    described: Described,

    /// Write one table in full, as CSV, in place of the summary
    #[arg(long, value_enum)]
    emit: Option<Emit>,

    /// A file, or - for standard output
    #[arg(short, long, default_value = "-")]
    output: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum Emit {
    /// A row for each sample of the window, by its offset from the estimated row
    Gains,
    /// The error covariance, with a row and a column for each state
    Covariance,
    /// Magnitude and phase at 513 frequencies
    Response,
}

pub fn run(options: &Options) -> Result<()> {
    let described = &options.described;
    let (parts, estimator) = (described.parts()?, described.estimator()?);
    let step = described.rate.map(f64::recip);
    let model = parts.sum(step)?;
    let design = described.design(&estimator, &model)?;
    let facts = Facts::new(&model, &design, step.or(model.step()));

    let sheet = options.emit.map(|emit| match emit {
        Emit::Gains => facts.gains(),
        Emit::Covariance => facts.covariance(),
        Emit::Response => facts.response(512),
    });
    let sheet = sheet.transpose()?;
    let (output, mut writer) = Output::open(&options.output, described.files())?;
    let outcome = match sheet {
        Some(sheet) => {
            let format = Format::of_path(&options.output).unwrap_or(Format::Csv);
            write_sheet(sheet, &output.name, writer, format)
        }
        None => match writer.write_all(summary::text(&estimator, &facts).as_bytes()) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            written => written.with_context(|| output.name.clone()),
        },
    };
    output.finish(outcome)
}

fn write_sheet(
    sheet: Sheet,
    name: &str,
    writer: Box<dyn Write + Send>,
    format: Format,
) -> Result<()> {
    let source = VectorSource::<f64>::new(sheet.values);
    let sink = TableSink::<f64>::new(name, writer, format, &[sheet.names])?;
    let mut graph = Flowgraph::new();
    connect!(graph, source > inputs[0].sink);
    Runtime::new().run(graph)?;
    Ok(())
}
