//! `recede design`: what an estimator will do, before it sees any data.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::ValueEnum;
use recede_io::{Destination, Writer};

use crate::options::described::{self, ESTIMATOR_HELP, ModelOptions, estimator_help};
use crate::options::output::{Output, format_for};
use crate::report::design::facts::{Facts, Sheet};
use crate::report::design::{picture, summary};
use crate::report::plot::PlotFile;

/// Show an estimator's gains, error covariance and frequency response
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  recede design --model polynomial:order=2,Q=1e-4,R=0.01 \
    --estimator mvf:horizon=80,lag=10"
)]
pub struct Options {
    #[command(flatten)]
    model: ModelOptions,

    #[arg(short, long, help = ESTIMATOR_HELP, long_help = estimator_help())]
    estimator: String,

    /// Write one table in full, as CSV, in place of the summary
    #[arg(long, value_enum)]
    emit: Option<Emit>,

    /// A file, or - for standard output
    #[arg(short, long, default_value = "-")]
    output: PathBuf,

    /// Draw the gains and the frequency response into an SVG or PNG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PlotFile>,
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
    let estimator = described::estimator(&options.estimator)?;
    let step = options.model.rate.map(f64::recip);
    let parts = options.model.parts_for(&estimator)?;
    let model = parts
        .map(|parts| ModelOptions::sum(&parts, None))
        .transpose()?;
    let (estimator, design) = options.model.design(&estimator, model.as_ref())?;
    let facts = model
        .as_ref()
        .map(|model| Facts::new(model, &design, step.or(model.step())));

    let sheet = options.emit.map(|emit| {
        let facts = facts
            .as_ref()
            .context("--emit is for estimators that have a model")?;
        match emit {
            Emit::Gains => facts.gains(),
            Emit::Covariance => facts.covariance(),
            Emit::Response => facts.response(512, [0.0, 0.5]),
        }
    });
    let sheet = sheet.transpose()?;
    let files = || options.model.files(Some(&options.estimator));
    if let Some(plot) = &options.plot {
        let facts = facts.as_ref().context("--plot is for FIR estimators")?;
        plot.write(&picture::panels(facts).context("--plot")?, files())?;
    }
    let files = files().chain(options.plot.as_ref().map(|plot| plot.path.as_path()));
    let Some(sheet) = sheet else {
        let text = summary::text(&estimator, &design, facts.as_ref());
        return Output::save(&options.output, files, text.as_bytes());
    };
    let format = format_for(&options.output, None, sheet.names.len())?;
    let (output, destination) = Output::open(&options.output, format, files)?;
    let outcome = write_sheet(sheet, destination);
    output.finish(outcome)
}

fn write_sheet(sheet: Sheet, destination: Destination) -> Result<()> {
    let mut writer = Writer::new(destination, sheet.names)?;
    Ok(writer.write(&sheet.values).and(writer.finish())?)
}
