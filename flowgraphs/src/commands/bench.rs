//! `recede bench`: how fast an estimator or a graph file runs on this machine.

use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use recede::{Bank, Model, Port};
use recede_blocks::Runtime;

use super::run::graph_file;
use crate::graph::meters::Meters;
use crate::options::described::{self, ModelOptions, Precision, estimator_help};
use crate::options::output::{Output, is_stream};
use crate::report::experiment;
use crate::report::speed::{self, Figures, alone, peak, table};

/// Measure the throughput and the latency of estimators, or of a graph file
///
/// With no arguments, it measures a typical one of each family. A graph writes no output.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  recede bench\n  recede bench -m polynomial:order=2 -e ufir:horizon=80 --precision f32 --json\n  \
    recede bench graph.toml"
)]
pub struct Options {
    /// A graph file, or one that is built in
    #[arg(conflicts_with_all = ["model", "rate", "estimator", "precision", "missing", "jitter", "outliers", "bank"])]
    graph: Option<PathBuf>,

    /// Change a key of the graph, as for `recede run`
    #[arg(long, value_name = "BLOCK.KEY=VALUE", requires = "graph")]
    set: Vec<String>,

    #[command(flatten)]
    model: ModelOptions,

    #[arg(short, long, help = "An estimator file, or its keys inline. Repeat it to compare several", long_help = estimator_help())]
    estimator: Vec<String>,

    /// The precision of the samples
    #[arg(long, value_enum, default_value_t = Precision::F64)]
    precision: Precision,

    /// The share of the samples that are missing
    #[arg(long, value_name = "SHARE", default_value_t = 0.0)]
    missing: f64,

    /// Give the rows times, whose steps each vary by up to this share
    #[arg(long, value_name = "SHARE", default_value_t = 0.0)]
    jitter: f64,

    /// The share of the samples that are outliers, 100 times the size of the noise
    #[arg(long, value_name = "SHARE", default_value_t = 0.0)]
    outliers: f64,

    /// Run so many channels through each estimator
    #[arg(long, value_name = "N")]
    bank: Option<usize>,

    /// The threads of the bank or the graph
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: u16,

    /// How long each is measured
    #[arg(long, value_name = "S", default_value_t = 0.5)]
    seconds: f64,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

const MODEL: &str = "polynomial:order=2,Q=1e-4,R=0.01";
const TYPICAL: [&str; 7] = [
    "mvf:horizon=80",
    "ufir:horizon=1024",
    "kalman",
    "sslms:mu=0.1",
    "sslmswam:mu=0.1,alpha=1e-4",
    "nlms:taps=32,mu=0.5",
    "rls:taps=16,forgetting=0.99",
];

pub fn run(mut options: Options) -> Result<()> {
    ensure!(
        (1e-3..=3600.0).contains(&options.seconds),
        "--seconds must be from 0.001 to 3600"
    );
    for (name, share) in [
        ("missing", options.missing),
        ("jitter", options.jitter),
        ("outliers", options.outliers),
    ] {
        ensure!(
            (0.0..1.0).contains(&share),
            "--{name} must be from 0 to below 1"
        );
    }
    ensure!(
        options.threads == 1 || options.bank.is_some() || options.graph.is_some(),
        "--threads needs --bank or a graph"
    );
    let (time, before) = (Duration::from_secs_f64(options.seconds), peak());
    let mut results = match options.graph.take() {
        Some(path) => of_graph(path, &options, time)?,
        None => of_estimators(&mut options, time)?,
    };
    let (peak, cores) = (
        before.max(peak()),
        options.bank.map_or(1, |_| options.threads),
    );
    for figures in &mut results {
        figures.share_of_peak = (figures.multiply_adds_per_row)
            .map(|each| each * figures.rows_per_second / (peak * f64::from(cores)));
    }
    Output::print(&match options.json {
        true => {
            let report = serde_json::json!({
                "instruction_set": recede::instruction_set(),
                "peak_multiply_adds_per_second": peak,
                "results": results,
            });
            format!("{report:#}\n")
        }
        false => table(peak, &results),
    })
}

fn of_estimators(options: &mut Options, time: Duration) -> Result<Vec<Figures>> {
    if options.estimator.is_empty() {
        let kinds = if options.model.is_given() {
            &["mvf:horizon=auto"][..]
        } else {
            &TYPICAL
        };
        options.estimator = kinds.iter().map(|&kind| kind.into()).collect();
    }
    options.model.or(MODEL);
    let model = options.model.model()?;
    let measure = |text: &String| {
        let estimator = described::estimator(text)?;
        let (resolved, mut design) = options
            .model
            .design(&estimator, Some(&model).filter(|_| estimator.needs_model()))?;
        if let Some(channels) = options.bank {
            design = Bank::new(&design, channels)
                .threads(options.threads.into())
                .design()?;
        }
        let work = alone::Work {
            design,
            has_state: estimator.needs_model(),
            missing: options.missing,
            jitter: options.jitter,
            outliers: options.outliers,
            step: model.step().unwrap_or(1.0),
            deviations: deviations(&model),
            time,
        };
        ensure!(
            options.jitter == 0.0 || work.design.stage::<f64>().ports().input(Port::TIME).is_ok(),
            "--jitter needs a continuous model and an estimator that takes times, and {resolved} takes none here"
        );
        let figures = match options.precision {
            Precision::F32 => work.measure::<f32>()?,
            Precision::F64 => work.measure::<f64>()?,
        };
        let channels = options.bank.unwrap_or(1) as f64;
        Ok(Figures {
            name: resolved.to_string(),
            rows_per_second: figures.rows_per_second * channels,
            multiply_adds_per_row: figures.multiply_adds_per_row.map(|all| all / channels),
            ..figures
        })
    };
    options.estimator.iter().map(measure).collect()
}

/// The noise of each channel as the model has it, so that a gate passes it.
fn deviations(model: &Model) -> Vec<f64> {
    let (gain, noise) = (model.measurement_gain(), model.measurement_noise());
    let variances = noise.map(|noise| (gain * noise * gain.transpose()).diagonal());
    variances.map_or(vec![1.0], |variances| {
        variances.iter().map(|variance| variance.sqrt()).collect()
    })
}

/// Runs a graph again and again, and ends the last run when the time is up.
fn of_graph(path: PathBuf, options: &Options, time: Duration) -> Result<Vec<Figures>> {
    let plan = experiment::first_plan(graph_file(&path)?, &options.set)?;
    let (runtime, meters, start) = (
        Runtime::with_threads(options.threads.into()),
        Meters::default(),
        Instant::now(),
    );
    let ending = runtime.end_flag();
    std::thread::spawn(move || {
        std::thread::sleep(time);
        ending.store(true, Ordering::Relaxed);
    });
    for number in 0.. {
        plan.run(&runtime, number, Vec::new(), Some(&meters))?;
        if start.elapsed() >= time || plan.reads().any(is_stream) {
            break;
        }
    }
    Ok(speed::of_graph(&meters, start.elapsed()))
}
