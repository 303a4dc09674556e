//! The flowgraph of `recede estimate`: a source, an estimator for each group of columns, a sink.

use anyhow::{Context, Result, anyhow, bail, ensure};
use futuresdr::runtime::Flowgraph;
use recede::{Design, Hold, Port, Ports, Real, Stage};
use recede_blocks::{Format, Item, Runtime, StageBlock, TableSink, TableSource};

use super::{Emit, Options};
use crate::input::{NamedStamps, Selection};
use crate::output::Output;

pub struct Job<'a, T: Real + Item> {
    pub options: &'a Options,
    pub source: TableSource<T>,
    pub stamps: Option<NamedStamps>,
    pub selection: Selection,
    /// One for each group.
    pub designs: Vec<Design>,
}

/// One output port of one estimator, on its way to the sink.
struct Tap {
    group: usize,
    port: &'static str,
    names: Vec<String>,
}

impl<T: Real + Item<Real = T>> Job<'_, T> {
    pub fn run(self) -> Result<()> {
        let options = self.options;
        let stages: Vec<_> = self.designs.iter().map(Design::stage::<T>).collect();
        self.check_sides(stages[0].ports())?;
        let taps = self.taps(&stages)?;
        let header: Vec<Vec<String>> = taps.iter().map(|tap| tap.names.clone()).collect();
        let format = (options
            .output_format
            .or_else(|| Format::of_path(&options.output)))
        .unwrap_or(Format::Csv);
        let width = header.concat().len();
        ensure!(
            !format.is_complex() || width.is_multiple_of(2),
            "a complex output format needs pairs of columns, but there are {width}"
        );

        let (first, count) = self.rows_to_read(longest_delay(&stages));
        let inputs = options.model.files(options.estimator.as_ref());
        let (output, writer) = Output::open(
            &options.output,
            inputs.chain([options.input.path.as_path()]),
        )?;
        let run = || -> Result<()> {
            let mut sink = TableSink::<T>::new(&output.name, writer, format, &header)?
                .with_rows(options.start - first, options.count.unwrap_or(u64::MAX));
            if let Some((name, stamps)) = self.stamps {
                sink = sink.with_stamps(&name, stamps);
            }
            let source = self.source.with_rows(first, count);
            let graph = wire(source, &self.selection, stages, sink, &taps)?;
            Runtime::new()
                .run(graph)
                .map(drop)
                .map_err(|error| match error {
                    recede_blocks::Error::Stage(recede::Error::Row { row, problem, .. }) => {
                        anyhow!(
                            "{}, data row {}: {problem}",
                            options.input.path.display(),
                            first + row + 1
                        )
                    }
                    other => other.into(),
                })
        };
        let outcome = run();
        output.finish(outcome)
    }

    fn check_sides(&self, ports: &Ports) -> Result<()> {
        for (name, columns) in &self.selection.sides {
            let port = ports.input(name).ok();
            let width = port
                .with_context(|| format!("--{name} needs an adaptive filter with varying=true"))?
                .width();
            ensure!(
                columns.len() == width,
                "--{name} needs {width} columns, not {}",
                columns.len()
            );
        }
        Ok(())
    }

    /// The first row and the number of rows that the rows to be written depend on.
    fn rows_to_read(&self, delay: Option<usize>) -> (u64, u64) {
        let Options { start, count, .. } = *self.options;
        // Near the end of the input a window reaches back a whole horizon, whatever the lag.
        let memory = |design: &Design| match design.fir() {
            Some(fir) => (fir.horizon() + fir.lag().min(0).unsigned_abs()) as u64,
            None => u64::MAX,
        };
        let first = start.saturating_sub(self.designs.iter().map(memory).max().unwrap_or(0));
        let needed = count
            .zip(delay)
            .map(|(count, delay)| count.saturating_add(delay as u64));
        (
            first,
            needed.unwrap_or(u64::MAX).saturating_add(start - first),
        )
    }

    fn taps(&self, stages: &[Box<dyn Stage<T>>]) -> Result<Vec<Tap>> {
        let (main, sd) = match (self.options.emit, self.options.sd) {
            (Emit::State, sd) => (Port::OUTPUT, sd.then_some(Port::SD)),
            (Emit::Fitted, sd) => (Port::FITTED, sd.then_some(Port::FITTED_SD)),
            (Emit::Residual, false) => (Port::RESIDUAL, None),
            (Emit::Residual, true) => {
                bail!("--sd is the error of an estimate; use it with --emit state or fitted")
            }
        };
        let wanted = [
            (Some(main), "this estimator has only its states to --emit"),
            (
                sd,
                "--sd needs Q and R in the model, and an estimator of its state",
            ),
            (
                self.options.adapted.then_some(Port::ADAPTED),
                "--adapted needs an estimator that adapts",
            ),
        ];
        for (port, refusal) in wanted {
            let has = |port| {
                stages
                    .iter()
                    .any(|stage| stage.ports().output(port).is_ok())
            };
            ensure!(port.is_none_or(has), refusal);
        }
        let mut taps = Vec::new();
        for (group, stage) in stages.iter().enumerate() {
            let ports = wanted
                .iter()
                .filter_map(|(port, _)| stage.ports().output((*port)?).ok());
            taps.extend(ports.map(|port| Tap {
                group,
                port: port.name(),
                names: self.names(group, port),
            }));
        }
        Ok(taps)
    }

    /// The port's own labels, or else the names of the measured columns.
    fn names(&self, group: usize, port: &Port) -> Vec<String> {
        let columns = self.source.table().columns();
        let measured: Vec<&str> = self.selection.groups[group]
            .iter()
            .map(|&at| columns[at].name())
            .collect();
        let suffix = if port.name() == Port::FITTED_SD {
            "_sd"
        } else {
            ""
        };
        match (port.labels(), self.selection.groups.len()) {
            ([], _) => measured
                .iter()
                .map(|name| format!("{name}{suffix}"))
                .collect(),
            (labels, 1) => labels.to_vec(),
            (labels, _) => labels
                .iter()
                .map(|label| format!("{}.{label}", measured[0]))
                .collect(),
        }
    }
}

fn longest_delay<T: Real>(stages: &[Box<dyn Stage<T>>]) -> Option<usize> {
    stages
        .iter()
        .try_fold(0, |longest, stage| Some(stage.delay()?.max(longest)))
}

/// The source has a port for each stage, and then one for each side input that they share.
fn wire<T: Real + Item<Real = T>>(
    source: TableSource<T>,
    selection: &Selection,
    stages: Vec<Box<dyn Stage<T>>>,
    sink: TableSink<T>,
    taps: &[Tap],
) -> Result<Flowgraph> {
    let mut graph = Flowgraph::new();
    let (source, sink) = (graph.add(source), graph.add(sink));
    let (longest, groups) = (longest_delay(&stages), stages.len());
    let mut estimators = Vec::new();
    for (group, stage) in stages.into_iter().enumerate() {
        let lead = longest
            .zip(stage.delay())
            .map_or(0, |(longest, own)| longest - own);
        let estimator = graph.add(StageBlock::<T>::new(stage));
        let sides = (groups..).zip(selection.sides.iter().map(|(port, _)| *port));
        for (output, port) in [(group, Port::INPUT)].into_iter().chain(sides) {
            graph.stream_dyn(source, format!("outputs[{output}]"), estimator, port)?;
        }
        estimators.push((estimator.id(), lead));
    }
    for (index, tap) in taps.iter().enumerate() {
        let ((mut block, lead), mut port) = (estimators[tap.group], tap.port);
        if lead > 0 {
            let hold = graph.add(StageBlock::<T>::new(Hold::new(tap.names.len(), Some(lead))));
            graph.stream_dyn(block, port, hold, Port::INPUT)?;
            (block, port) = (hold.id(), Port::OUTPUT);
        }
        graph.stream_dyn(block, port, sink, format!("inputs[{index}]"))?;
    }
    Ok(graph)
}
