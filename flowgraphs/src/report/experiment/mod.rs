//! A graph file run over its seeds and its sweep, and the tables and plots that come of it.

mod outcome;
mod report;
mod runs;
mod views;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use toml::Value;

use crate::base::words::say;
use crate::graph::{GraphBuilder, GraphFile, GraphPlan, Place};
use crate::options::output::{Output, is_standard, is_stream};
use crate::report::plot::{PlotFile, sparklines};
use outcome::Outcome;
use views::Views;

/// The most runs of one experiment, over its whole sweep.
const MAX_RUNS: usize = 1_000_000;
/// The most values in a sweep.
const MAX_SWEEP: usize = 1000;

/// The options that `run` and `demo` share.
#[derive(clap::Args, Default)]
pub struct ExperimentOptions {
    /// Change a key of a block or a model, or runs, seed or count. Repeat it for more
    #[arg(long, value_name = "BLOCK.KEY=VALUE")]
    set: Vec<String>,

    /// Draw the plots into an SVG or PNG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PlotFile>,

    /// Write the tables and plots as one HTML page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,

    /// Print the tables as JSON, with the standard error of each figure
    #[arg(long)]
    json: bool,

    /// How many runs go at once [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

#[derive(Deserialize)]
struct Sweep {
    key: String,
    values: Vec<Value>,
}

/// A checked graph for each value of the sweep, or one if there is none.
struct Experiment {
    title: String,
    about: String,
    runs: usize,
    sweep: Option<Sweep>,
    plans: Vec<GraphPlan>,
    views: Views,
}

impl Experiment {
    fn new(file: &GraphFile, wants_plot: bool) -> Result<Self> {
        let (top, place) = (file.top()?, Place::top("sweep"));
        let sweep: Option<Sweep> = top
            .sweep
            .as_ref()
            .map(|sweep| file.read(&place, sweep))
            .transpose()?;
        let (runs, values) = (
            top.runs.unwrap_or(1),
            sweep.as_ref().map_or(1, |sweep| sweep.values.len()),
        );
        if !(1..=MAX_SWEEP).contains(&values) {
            return Err(file.error(
                &place.at("values"),
                format!("a sweep has from 1 to {MAX_SWEEP} values"),
            ));
        }
        if !(1..=MAX_RUNS / values).contains(&runs) {
            return Err(file.error(
                &Place::top("runs"),
                format!("runs must be from 1 to {}", MAX_RUNS / values),
            ));
        }
        let (mut plans, mut views, mut designs) = (Vec::new(), Views::default(), 0);
        for index in 0..values {
            let mut file = file.clone();
            if let Some(Sweep { key, values }) = &sweep {
                file.set_value(key, values[index].clone())
                    .map_err(|error| file.error(&place.at("key"), error))?;
                if index > 0 {
                    file.name += &format!(" with {key} = {}", values[index]);
                }
            }
            let top = file.top()?;
            let mut builder = GraphBuilder::new(&file, &top)?;
            views = Views::new(&mut builder, &top, sweep.is_some(), wants_plot)?;
            let plan = builder.finish()?;
            ensure!(
                runs * values == 1 || !plan.reads().any(is_stream),
                "{}: standard input or an address cannot feed more than one run",
                file.name
            );
            designs += plan.footprint;
            recede::check_memory(&format!("{}: the sweep", file.name), designs)?;
            plans.push(plan);
        }
        Ok(Self {
            title: top.title,
            about: top.about,
            runs,
            sweep,
            plans,
            views,
        })
    }
}

fn changed(mut file: GraphFile, assignments: &[String]) -> Result<GraphFile> {
    for assignment in assignments {
        file.set(assignment)
            .with_context(|| format!("--set {assignment}"))?;
    }
    Ok(file)
}

/// The graph of a file, with the first value of any sweep.
pub fn first_plan(file: GraphFile, assignments: &[String]) -> Result<GraphPlan> {
    Ok(Experiment::new(&changed(file, assignments)?, false)?
        .plans
        .swap_remove(0))
}

/// Checks the text of a graph file, and runs nothing.
#[cfg(feature = "fuzzing")]
pub fn check_graph(text: &str) -> Result<()> {
    Experiment::new(&GraphFile::from_text("graph", text)?, true).map(drop)
}

/// Runs a graph file. `sources` are the files that it came from.
pub fn run(file: GraphFile, sources: &[&Path], options: &ExperimentOptions) -> Result<()> {
    let file = changed(file, &options.set)?;
    let experiment = Experiment::new(&file, options.plot.is_some() || options.report.is_some())?;
    let first = &experiment.plans[0];
    first.notes.iter().for_each(say);

    let others = || {
        first
            .reads()
            .chain(first.writes())
            .chain(sources.iter().copied())
            .filter(|path| !is_standard(path))
    };
    let plot = options.plot.as_ref().map(|plot| plot.path.as_path());
    plot.into_iter()
        .try_for_each(|plot| Output::foresee(plot, others()))?;
    options
        .report
        .iter()
        .try_for_each(|report| Output::foresee(report, others().chain(plot)))?;
    ensure!(
        plot.is_none() || !experiment.views.plots.is_empty(),
        "{}: it has no plots and writes nothing, so --plot has nothing to draw",
        file.name
    );

    let mut outputs = Vec::new();
    let writers = first.open_outputs(sources, &mut outputs);
    let mut gathered = Vec::new();
    let ran = writers.and_then(|writers| {
        gathered = runs::all(&experiment, writers, options.threads.map(usize::from))?;
        Ok(())
    });
    outputs
        .into_iter()
        .fold(ran, |outcome, output| output.finish(outcome))?;

    let outcome = Outcome::new(&experiment, &gathered);
    let glances = outcome.panels.iter().filter(|(_, is_glance)| *is_glance);
    let text = match options.json {
        true => serde_json::to_string_pretty(&outcome.tables)? + "\n",
        false => report::text(
            &experiment,
            &outcome.tables,
            glances.map(|(panel, _)| sparklines(panel)),
        ),
    };
    match first.writes().any(is_standard) {
        true if text.is_empty() => {}
        true => say(text.trim_end()),
        false => Output::print(&text)?,
    }

    let panels: Vec<_> = outcome.panels.into_iter().map(|(panel, _)| panel).collect();
    if let Some(plot) = &options.plot {
        plot.write(&panels, others())?;
    }
    if let Some(path) = &options.report {
        Output::save(
            path,
            others(),
            report::html(&experiment, &outcome.tables, &panels)?.as_bytes(),
        )?;
        say(format_args!(
            "\nThe report with its plots is in {}",
            path.display()
        ));
    }
    Ok(())
}
