//! `recede run`: a graph file from the user, or one that is built in.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::graph::GraphFile;
use crate::options::described::read_text;
use crate::options::output::Output;
use crate::report::experiment;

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
    ("hum", include_str!("../../graphs/hum.toml")),
    ("spur", include_str!("../../graphs/spur.toml")),
    ("carrier", include_str!("../../graphs/carrier.toml")),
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
