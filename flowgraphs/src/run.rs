//! `recede run` and `recede demo`: a graph file from the user, or one that is built in.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::described::read_text;
use crate::experiment;
use crate::graph::GraphFile;
use crate::output::Output;

/// Run a graph file, over its seeds and its sweep
///
/// `recede blocks` lists the kinds of block, and `recede demo --show` prints a graph to start from.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  recede run graph.toml --set mvf.horizon=20 --set runs=1000 --plot errors.svg"
)]
pub struct Options {
    /// The graph file, or one that is built in: hum, spur or carrier
    graph: PathBuf,

    /// Print the graph file
    #[arg(long)]
    show: bool,

    #[command(flatten)]
    experiment: experiment::ExperimentOptions,
}

const READY: [(&str, &str); 3] = [
    ("hum", include_str!("../graphs/hum.toml")),
    ("spur", include_str!("../graphs/spur.toml")),
    ("carrier", include_str!("../graphs/carrier.toml")),
];

/// The text of a graph that is built in, unless a file has that name.
fn ready(path: &Path) -> Option<(&'static str, &'static str)> {
    READY
        .into_iter()
        .find(|(name, _)| path == Path::new(name) && !path.is_file())
}

pub fn graph_file(path: &Path) -> Result<GraphFile> {
    ready(path).map_or_else(
        || GraphFile::open(path),
        |(name, text)| GraphFile::from_text(name, text),
    )
}

pub fn run(options: &Options) -> Result<()> {
    let path = options.graph.as_path();
    match (ready(path), options.show) {
        (Some((_, text)), true) => Output::print(text),
        (None, true) => {
            Output::print(&read_text(path).with_context(|| path.display().to_string())?)
        }
        (_, false) => experiment::run(graph_file(path)?, &[path], &options.experiment),
    }
}

macro_rules! demos {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../demos/", $name, ".toml")))),*] };
}

/// The first is the default.
const DEMOS: &[(&str, &str)] = &demos![
    "fault",
    "smoothing",
    "fms",
    "auxiliary",
    "van-der-pol",
    "van-der-pol-uniform",
    "horizon-model-1",
    "horizon-model-2",
    "target",
    "target-residuals",
    "nile",
    "co2"
];

/// Run one of the papers' experiments, print its table, and write its report to NAME.html
#[derive(clap::Args)]
#[command(after_help = "Example:\n  recede demo fms --set runs=1000")]
pub struct DemoOptions {
    /// Which one
    #[arg(default_value = DEMOS[0].0)]
    name: String,

    /// Print the name of each
    #[arg(long)]
    list: bool,

    /// Print its graph file
    #[arg(long)]
    show: bool,

    #[command(flatten)]
    experiment: experiment::ExperimentOptions,
}

pub fn demo_names() -> Vec<&'static str> {
    DEMOS.iter().map(|(name, _)| *name).collect()
}

pub fn demo(mut options: DemoOptions) -> Result<()> {
    let names = demo_names();
    let found = DEMOS.iter().find(|(name, _)| *name == options.name);
    let (name, text) =
        found.ok_or_else(|| recede::Error::unknown("demo", &options.name, &names))?;
    if options.list || options.show {
        let text = if options.list {
            &(names.join("\n") + "\n")
        } else {
            *text
        };
        return Output::print(text);
    }
    options
        .experiment
        .report
        .get_or_insert_with(|| Path::new(name).with_extension("html"));
    experiment::run(GraphFile::from_text(name, text)?, &[], &options.experiment)
}
