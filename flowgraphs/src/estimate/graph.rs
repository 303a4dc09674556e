//! The flowgraph of `recede estimate`: a source, an estimator for each group of columns, a sink.

use anyhow::{Context, Result, bail, ensure};
use futuresdr::runtime::Flowgraph;
use recede::{Design, Model, Port, Real, Stage};
use recede_blocks::{Format, Item, Runtime, StageBlock, Table, TableSink, TableSource};

use super::{Emit, Options, Selection};
use crate::output::Output;

pub struct Job<'a> {
    pub options: &'a Options,
    pub table: Table,
    pub selection: Selection,
    /// The step that the model took from the time stamps, which they must then keep.
    pub stamped_step: Option<f64>,
    pub model: Model,
    pub design: Design,
}

/// One output port of one estimator, on its way to the sink.
struct Tap {
    group: usize,
    port: &'static str,
    names: Vec<String>,
}

impl Job<'_> {
    pub fn run<T: Real + Item<Real = T>>(self) -> Result<()> {
        let options = self.options;
        let stages: Vec<_> = self
            .selection
            .groups
            .iter()
            .map(|_| self.design.stage::<T>())
            .collect();
        let taps = self.taps(&stages[0])?;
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

        let (first, count) = self.rows_to_read(stages[0].delay());
        let Selection {
            time,
            groups,
            controls,
        } = &self.selection;
        let time = time.map(|column| (column, self.table.columns()[column].name().to_owned()));
        let ports: Vec<_> = groups
            .iter()
            .chain([controls])
            .filter(|port| !port.is_empty())
            .cloned()
            .collect();
        let mut source = TableSource::<T>::new(self.table, &ports)?.with_rows(first, count);

        let inputs = options.described.files().chain([options.input.as_path()]);
        let (output, writer) = Output::open(&options.output, inputs)?;
        let run = || -> Result<()> {
            let mut sink = TableSink::<T>::new(&output.name, writer, format, &header)?
                .with_rows(options.start - first, options.count.unwrap_or(u64::MAX));
            if let Some((column, name)) = time {
                sink = sink.with_stamps(&name, source.stamps(column, self.stamped_step)?);
            }
            let graph = wire(source, stages, sink, &taps)?;
            Runtime::new()
                .run(graph)
                .map(drop)
                .map_err(|error| match error {
                    recede_blocks::Error::Stage(recede::Error::Row { row, problem, .. }) => {
                        anyhow::anyhow!(
                            "{}, data row {}: {problem}",
                            options.input.display(),
                            first + row + 1
                        )
                    }
                    other => other.into(),
                })
        };
        let outcome = run();
        output.finish(outcome)
    }

    /// The first row and the number of rows that the rows to be written depend on.
    fn rows_to_read(&self, delay: Option<usize>) -> (u64, u64) {
        let Options { start, count, .. } = *self.options;
        // Near the end of the input a window reaches back a whole horizon, whatever the lag.
        let memory = self
            .design
            .fir()
            .map(|fir| fir.horizon() + fir.lag().min(0).unsigned_abs());
        let first = memory.map_or(0, |memory| start.saturating_sub(memory as u64));
        let needed = count
            .zip(delay)
            .map(|(count, delay)| count.saturating_add(delay as u64));
        (
            first,
            needed.unwrap_or(u64::MAX).saturating_add(start - first),
        )
    }

    fn taps<T: Real>(&self, stage: &dyn Stage<T>) -> Result<Vec<Tap>> {
        let (port, sd) = match (self.options.emit, self.options.sd) {
            (Emit::State, sd) => (Port::OUTPUT, sd.then_some(Port::SD)),
            (Emit::Fitted, sd) => (Port::FITTED, sd.then_some(Port::FITTED_SD)),
            (Emit::Residual, false) => (Port::RESIDUAL, None),
            (Emit::Residual, true) => {
                bail!("--sd is the error of an estimate; use it with --emit state or fitted")
            }
        };
        if let Some(sd) = sd {
            stage
                .ports()
                .output(sd)
                .ok()
                .context("--sd needs Q and R in the model")?;
        }
        let mut taps = Vec::new();
        for (group, columns) in self.selection.groups.iter().enumerate() {
            let measured = columns
                .iter()
                .map(|&column| self.table.columns()[column].name().to_owned());
            let mut names: Vec<String> = measured.collect();
            if self.options.emit == Emit::State {
                let prefix = if self.selection.groups.len() > 1 {
                    format!("{}.", names[0])
                } else {
                    String::new()
                };
                names = self
                    .model
                    .state_names()
                    .iter()
                    .map(|state| format!("{prefix}{state}"))
                    .collect();
            }
            let deviations = sd.map(|port| Tap {
                group,
                port,
                names: names.iter().map(|name| format!("{name}_sd")).collect(),
            });
            taps.push(Tap { group, port, names });
            taps.extend(deviations);
        }
        Ok(taps)
    }
}

/// The source has a port for each stage, and then one for the control inputs that they share.
fn wire<T: Real + Item<Real = T>>(
    source: TableSource<T>,
    stages: Vec<Box<dyn Stage<T>>>,
    sink: TableSink<T>,
    taps: &[Tap],
) -> Result<Flowgraph> {
    let mut graph = Flowgraph::new();
    let (source, sink) = (graph.add(source), graph.add(sink));
    let control = format!("outputs[{}]", stages.len());
    let mut estimators = Vec::new();
    for (group, stage) in stages.into_iter().enumerate() {
        let is_controlled = stage.ports().input(Port::CONTROL).is_ok();
        let estimator = graph.add(StageBlock::<T>::new(stage));
        graph.stream_dyn(source, format!("outputs[{group}]"), estimator, Port::INPUT)?;
        if is_controlled {
            graph.stream_dyn(source, control.as_str(), estimator, Port::CONTROL)?;
        }
        estimators.push(estimator);
    }
    for (index, tap) in taps.iter().enumerate() {
        graph.stream_dyn(
            estimators[tap.group],
            tap.port,
            sink,
            format!("inputs[{index}]"),
        )?;
    }
    Ok(graph)
}
