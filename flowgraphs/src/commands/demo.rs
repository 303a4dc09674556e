//! `recede demo`: an experiment, such as one of the papers', from a graph file that is built in.

use std::path::Path;

use anyhow::Result;

use crate::graph::GraphFile;
use crate::options::output::Output;
use crate::report::experiment;

macro_rules! demos {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../demos/", $name, ".toml")))),*] };
}

/// The first is the default.
const DEMOS: &[(&str, &str)] = &demos![
    "fault",
    "kidnapped",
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

/// Run a built-in experiment, print its table, and write its report to NAME.html
#[derive(clap::Args)]
#[command(after_help = "Example:\n  recede demo fms --set runs=1000")]
pub struct Options {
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

pub fn names() -> Vec<&'static str> {
    DEMOS.iter().map(|(name, _)| *name).collect()
}

pub fn run(mut options: Options) -> Result<()> {
    let names = names();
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
