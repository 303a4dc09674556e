//! Runs the graph of `recede estimate`, with its plot, its report and its live view.

use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use recede::Port;
use recede_blocks::{EventCounts, Runtime};
use recede_io::{Destination, Format};

use super::blocks::{Blocks, INPUT};
use super::{Options, page};
use crate::base::interrupt;
use crate::graph::probe::Tally;
use crate::graph::{GraphBuilder, GraphPlan, Stream, Writers};
use crate::options::output::{Output, is_standard};
use crate::report::picture::Picture;
use crate::report::plot::{MAX_PANELS, Style};
use crate::report::watch::{Watch, take_settings};

pub struct Job<'a> {
    options: &'a Options,
    blocks: Blocks,
    plan: GraphPlan,
    picture: Option<Picture>,
    watch: Option<Watch>,
}

/// What a run leaves for its plot and its report.
#[derive(Default)]
struct Seen {
    lines: Vec<String>,
    events: BTreeMap<String, EventCounts>,
    tallies: Vec<Tally>,
}

impl<'a> Job<'a> {
    pub fn new(
        mut builder: GraphBuilder<'_>,
        options: &'a Options,
        blocks: Blocks,
    ) -> Result<Self> {
        let picture = (options.plot.is_some() || options.report.is_some())
            .then(|| picture(&mut builder, options, &blocks))
            .transpose()?;
        let watch = options
            .watch
            .then(|| watch(&mut builder, &blocks))
            .transpose()?;
        Ok(Self {
            options,
            blocks,
            plan: builder.finish()?,
            picture,
            watch,
        })
    }

    pub fn run(mut self, runtime: &Runtime) -> Result<()> {
        let options = self.options;
        let files: Vec<&Path> = options.model.files(options.estimator.as_ref()).collect();
        let ends = [options.input.path.as_path(), options.output.as_path()];
        let others = || {
            files
                .iter()
                .copied()
                .chain(ends)
                .filter(|path| !is_standard(path))
        };
        let plot = options.plot.as_ref().map(|plot| plot.path.as_path());
        plot.iter()
            .try_for_each(|plot| Output::foresee(plot, others()))?;
        options
            .report
            .iter()
            .try_for_each(|page| Output::foresee(page, others().chain(plot)))?;

        let (mut outputs, mut seen) = (Vec::new(), Seen::default());
        let writers = self.plan.open_outputs(&files, &mut outputs);
        let outcome = writers.and_then(|writers| self.execute(runtime, writers, &mut seen));
        outputs
            .into_iter()
            .fold(outcome, |outcome, output| output.finish(outcome))?;
        let panels = self
            .picture
            .map(|picture| picture.panels(&seen.tallies, &seen.events))
            .unwrap_or_default();
        options
            .plot
            .iter()
            .try_for_each(|plot| plot.write(&panels, others()))?;
        let save = |path| {
            Output::save(
                path,
                others(),
                page::html(&self.blocks, &seen.lines, &panels)?.as_bytes(),
            )
        };
        options.report.as_deref().map_or(Ok(()), save)
    }

    fn execute(&mut self, runtime: &Runtime, mut writers: Writers, seen: &mut Seen) -> Result<()> {
        let options = self.options;
        if options.watch && is_standard(&options.output) && std::io::stdout().is_terminal() {
            writers = vec![Destination::from_writer("", std::io::sink(), Format::F32)?];
        }
        let (graph, wiring) = self.plan.wire(0, writers, None)?;
        let running = runtime.start(graph)?;
        let outcome = match self.watch.take() {
            Some(watch) => {
                if let Some(source) = wiring
                    .block(INPUT)
                    .filter(|_| !is_standard(&options.input.path))
                {
                    let estimators = self
                        .blocks
                        .groups
                        .iter()
                        .filter_map(|group| wiring.block(&group.name));
                    take_settings(running.handle(), source, estimators.collect());
                }
                watch.follow(
                    running,
                    wiring
                        .counts
                        .iter()
                        .map(|(_, counts)| counts.clone())
                        .collect(),
                )
            }
            None => running.wait(),
        };
        *seen = Seen {
            lines: wiring.lines().collect(),
            events: wiring.events.clone(),
            tallies: wiring.finish(),
        };
        if let Err(recede_blocks::Error::Stage(recede::Error::Row { row, problem, .. })) = outcome {
            let first = options.start - self.blocks.output.start.unwrap_or(0);
            return Err(anyhow!(
                "{}, data row {}: {problem}",
                self.blocks.table,
                first + row + 1
            ));
        }
        outcome?;
        interrupt::check(runtime, self.plan.is_live)
    }
}

/// Each measurement with its estimate, and then the other columns that are written.
fn picture(builder: &mut GraphBuilder<'_>, options: &Options, blocks: &Blocks) -> Result<Picture> {
    let skip = blocks.output.start.unwrap_or(0);
    let rows = if options.every.is_some() {
        0..u64::MAX
    } else {
        skip..skip.saturating_add(options.count.unwrap_or(u64::MAX))
    };
    let most = if options.report.is_some() {
        page::MAX_PANELS
    } else {
        MAX_PANELS
    };
    let mut picture = Picture::new(builder, &blocks.input, options.model.rate, rows, most)?;
    let numbered = |names: &[String]| Vec::from_iter(names.iter().cloned().enumerate());
    let model = options.model.nonlinear()?;
    let own_period = |name: &str| model.as_ref()?.period(name);
    for group in blocks
        .groups
        .iter()
        .filter(|group| model.is_none() || group.output(Port::FITTED).is_some())
    {
        let period = |channel: usize| {
            group
                .plan
                .keys
                .get("wrap")
                .and_then(|wrap| wrap.get(channel).unwrap_or(wrap).as_float())
                .or_else(|| own_period(model.as_ref()?.channel_names().get(channel)?))
        };
        let mut lines = vec![("measured", Style::Measured, &group.measured, None)];
        lines.extend(group.output(Port::FITTED).map(|fitted| {
            (
                "estimate",
                Style::Estimate,
                fitted,
                group.output(Port::FITTED_SD),
            )
        }));
        picture.add(
            builder,
            &group.name,
            &numbered(&group.measured.labels),
            &lines,
            period,
        )?;
    }
    for column in &blocks.columns {
        let (group, mut names) = (&blocks.groups[column.group], numbered(&column.names));
        let (label, sd) = match column.port {
            Port::OUTPUT => {
                // A state that is measured as it is has been drawn with its measurements.
                let shown = group
                    .output(Port::FITTED)
                    .map(|_| builder.measured_states(&group.outputs[0]))
                    .unwrap_or_default();
                names.retain(|(state, name)| {
                    !shown.contains(state)
                        && model
                            .as_ref()
                            .is_none_or(|model| !model.channel_names().contains(name))
                });
                ("estimate", group.output(Port::SD))
            }
            Port::ADAPTED => ("estimate", None),
            Port::RESIDUAL => {
                names
                    .iter_mut()
                    .for_each(|(_, name)| *name += " less its estimate");
                ("residual", None)
            }
            _ => continue,
        };
        let line = group
            .output(column.port)
            .map(|stream| (label, Style::Estimate, stream, sd));
        picture.add(builder, &group.name, &names, line.as_slice(), |state| {
            own_period(&column.names[state])
        })?;
    }
    if let Some(names) = &options.drawn_path {
        let [across, up] = names
            .each_ref()
            .map(|name| written(builder, blocks, name).context("--path"));
        picture.add_path(builder, names.clone(), [across?, up?])?;
    }
    Ok(picture)
}

/// The column of the output that has this heading.
fn written(builder: &mut GraphBuilder<'_>, blocks: &Blocks, name: &str) -> Result<Stream> {
    let found = blocks.columns.iter().find_map(|column| {
        blocks.groups[column.group]
            .output(column.port)
            .zip(column.names.iter().position(|own| own == name))
    });
    let known = Vec::from_iter(blocks.output.names.iter().map(String::as_str));
    let (stream, at) = found.ok_or_else(|| recede::Error::unknown("column", name, &known))?;
    builder.column(stream, at)
}

/// Each group's measurements, and then what is written for it.
fn watch(builder: &mut GraphBuilder<'_>, blocks: &Blocks) -> Result<Watch> {
    let labels = |side: &str, names: &[String]| {
        Vec::from_iter(names.iter().map(|name| format!("{side} {name}")))
    };
    let mut watch = Watch::new(&blocks.table);
    for (index, group) in blocks.groups.iter().enumerate() {
        watch.add(
            builder,
            &group.measured,
            &labels("in ", &group.measured.labels),
        )?;
        for column in blocks.columns.iter().filter(|column| column.group == index) {
            if let Some(stream) = group.output(column.port) {
                watch.add(builder, stream, &labels("out", &column.names))?;
            }
        }
    }
    Ok(watch)
}
