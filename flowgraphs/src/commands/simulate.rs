//! `recede simulate`: the measurements and the truth of a plant, as a table.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
use recede::source::Plant;
use recede::{Blueprint, Key, Port, Ports, Settings};
use recede_blocks::Format;
use toml::{Table, Value};

use crate::base::words::say;
use crate::graph::{GraphFile, VERSION};
use crate::options::described::ModelOptions;
use crate::options::output::format_for;
use crate::report::experiment;

/// Write the measurements and the true states of a simulated plant
///
/// The papers' plants are the models f404, oscillation, target, sensors:model=1 and
/// sensors:model=2. `recede blocks` lists the other sources.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  recede simulate --model f404 --count 250 --fault 50..100:f404:delta=0.1\n  \
    recede simulate --source van_der_pol:R=0.001 --count 5000 -o swing.csv"
)]
pub struct Options {
    #[command(flatten)]
    model: ModelOptions,

    /// A source that needs no model, such as chirp:frequency=0,sweep=1e-4 or gaussian
    #[arg(long, conflicts_with_all = ["model", "fault", "control", "rate"], required_unless_present = "model")]
    source: Option<String>,

    /// How many rows
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(i64).range(0..))]
    count: i64,

    /// The seed of the noise
    #[arg(long, value_name = "S", default_value_t = 0, value_parser = clap::value_parser!(i64).range(0..))]
    seed: i64,

    /// On these rows, follow another model or change some keys. Repeat it for more
    #[arg(long, value_name = "FROM..TO:MODEL", value_parser = fault)]
    fault: Vec<Table>,

    /// The source of the control inputs of a model that has some, such as sequence:values=[1],repeat=true
    #[arg(long, value_name = "SOURCE")]
    control: Option<String>,

    /// What to write
    #[arg(long, value_enum, default_value_t = Emit::Both)]
    emit: Emit,

    /// A file, or - for standard output
    #[arg(short, long, default_value = "-")]
    output: PathBuf,

    /// csv, wav, sigmf, or raw: f32, f64, cf32, cu8, ... [default: the output's extension, or csv]
    #[arg(long, value_name = "F")]
    output_format: Option<Format>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Emit {
    /// The measurements and any control inputs, then the true states
    Both,
    /// What an estimator would be given
    Measured,
    /// The true states
    Truth,
}

fn inline(text: &str) -> Result<Table> {
    Ok(Table::try_from(text.parse::<Settings>()?)?)
}

fn fault(text: &str) -> Result<Table> {
    let parts = text
        .split_once(':')
        .and_then(|(rows, model)| Some((rows.split_once("..")?, model)));
    let ((from, to), model) = parts.context("it must be FROM..TO:MODEL")?;
    let (mut fault, from, to): (_, i64, i64) = (inline(model)?, from.parse()?, to.parse()?);
    if fault.contains_key("kind") {
        fault = keys([("model", model.into())]);
    }
    fault.extend(keys([("from", from.into()), ("to", to.into())]));
    Ok(fault)
}

pub fn run(options: &Options) -> Result<()> {
    let Source {
        keys: mut plant,
        step,
        ports,
        control_names,
    } = match &options.source {
        Some(text) => source(text).with_context(|| format!("--source {text}"))?,
        None => plant(options)?,
    };
    ensure!(
        !plant.contains_key("seed") && !plant.contains_key("count"),
        "give the seed and the count as --seed and --count"
    );
    if key_of(&plant, "seed").is_some() {
        plant.insert("seed".into(), options.seed.into());
    }
    let format = format_for(&options.output, options.output_format, 0)?;
    let (mut blocks, mut columns) = (Table::new(), Vec::new());
    let mut write = |from: &'static str, names: &[String]| columns.push((from, names.to_vec()));
    if let Some(step) = step.filter(|_| format == Format::CSV) {
        blocks.insert(
            "clock".into(),
            keys([("kind", "clock".into()), ("dt", step.into())]).into(),
        );
        write("clock", &["t".into()]);
    }
    if options.emit != Emit::Truth {
        write("plant", ports.output(Port::OUTPUT)?.labels());
    }
    if let Some(control) = &options.control {
        blocks.insert(
            "control".into(),
            inline(control).context("--control")?.into(),
        );
        plant.insert("from".into(), "control".into());
        let width = ports.input(Port::CONTROL)?.width();
        let name = |input: usize| {
            if let Some(name) = control_names.get(input) {
                name.clone()
            } else if width == 1 {
                "u".into()
            } else {
                format!("u{input}")
            }
        };
        if options.emit != Emit::Truth {
            write("control", &Vec::from_iter((0..width).map(name)));
        }
    }
    match (options.emit, ports.output(Port::TRUTH)) {
        (Emit::Truth, Err(_)) => bail!("this source has no truth apart from its output"),
        (Emit::Truth, Ok(truth)) => write("plant.truth", truth.labels()),
        (Emit::Both, Ok(truth)) => {
            // A channel may have the name of the state that it measures.
            let channels = ports.output(Port::OUTPUT)?.labels();
            let prefix = if truth.labels().iter().any(|name| channels.contains(name))
                && options.source.is_none()
            {
                "true_"
            } else {
                ""
            };
            write(
                "plant.truth",
                &Vec::from_iter(truth.labels().iter().map(|name| format!("{prefix}{name}"))),
            );
        }
        _ => {}
    }
    let (from, names): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
    let output = keys([
        ("kind", "write".into()),
        (
            "path",
            options
                .output
                .to_str()
                .context("the name of the output must be Unicode")?
                .into(),
        ),
        ("format", format.to_string().into()),
        ("from", from.into()),
        ("names", names.concat().into()),
    ]);
    blocks.extend(keys([("plant", plant.into()), ("output", output.into())]));
    let file = keys([
        ("version", VERSION.into()),
        ("count", options.count.into()),
        ("seed", options.seed.into()),
        ("blocks", blocks.into()),
    ]);
    let models: Vec<&Path> = options.model.files(None).collect();
    experiment::run(
        GraphFile::from_keys("simulate", file),
        &models,
        &experiment::ExperimentOptions::default(),
    )
}

fn keys<const N: usize>(pairs: [(&str, Value); N]) -> Table {
    pairs
        .into_iter()
        .map(|(key, value)| (key.into(), value))
        .collect()
}

/// A key that the kind of a block takes.
fn key_of(block: &Table, name: &str) -> Option<Key> {
    let kind = Blueprint::kinds().find(|kind| block["kind"].as_str() == Some(kind.name))?;
    kind.keys.into_iter().find(|key| key.name == name)
}

/// The block whose rows are written.
struct Source {
    keys: Table,
    step: Option<f64>,
    ports: Ports,
    control_names: Vec<String>,
}

fn source(text: &str) -> Result<Source> {
    let ports = text
        .parse::<Blueprint>()?
        .design_alone()?
        .stage::<f64>()
        .ports()
        .clone();
    ensure!(ports.inputs().is_empty(), "this kind is not a source");
    let keys = inline(text)?;
    let step = keys
        .get("dt")
        .map(Value::to_string)
        .or_else(|| key_of(&keys, "dt")?.default);
    let step = step
        .filter(|_| ports.output(Port::TRUTH).is_ok())
        .and_then(|step| step.parse().ok());
    Ok(Source {
        keys,
        step,
        ports,
        control_names: Vec::new(),
    })
}

fn plant(options: &Options) -> Result<Source> {
    let model = options.model.model()?;
    ensure!(
        model.controls() == 0 || options.control.is_some(),
        "the model has B or inputs, so --control is required"
    );
    ensure!(
        model.controls() > 0 || options.control.is_none(),
        "the model has no B and no inputs, so it takes no --control"
    );
    let noises = [
        ("Q", model.process_noise()),
        ("R", model.measurement_noise()),
    ];
    for (key, _) in noises.iter().filter(|(_, noise)| noise.is_none()) {
        say(format_args!(
            "the model has no {key}, so that noise is zero"
        ));
    }
    let described = Table::try_from(Settings::from_toml(&model.to_toml())?)?;
    Ok(Source {
        keys: keys([
            ("kind", "plant".into()),
            ("model", described.into()),
            ("faults", options.fault.clone().into()),
        ]),
        step: model.step(),
        control_names: model.control_names().into(),
        ports: Plant::new().design(&model)?.stage::<f64>().ports().clone(),
    })
}
