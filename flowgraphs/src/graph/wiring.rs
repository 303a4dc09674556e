//! One run of a checked graph, as a FutureSDR flowgraph.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, ensure};
use futuresdr::runtime::{BlockId, Flowgraph};
use recede::num_complex::Complex64;
use recede::{Blueprint, Hold, Port, Real, Stage};
use recede_blocks::{EventCounts, Item, RowSink, Runtime, StageBlock, TableSink, TableSource};
use recede_io::{Destination, Format, Stamps, Writer};

use super::grid::GridWriter;
use super::meters::Meters;
use super::plan::{GraphPlan, TIMES, Work, design};
use super::probe::{Probe, Tally};
use crate::base::words::{events, say};
use crate::options::described::Precision;
use crate::options::output::Output;
use crate::{CarrierTracker, Chain};

/// Where each `write` block of a run writes, in order.
pub type Writers = Vec<Destination>;

/// The step from the seed of one run to that of the next.
const STRIDE: u64 = 0x2545_f491_4f6c_dd1d;

impl GraphPlan {
    pub fn reads(&self) -> impl Iterator<Item = &Path> + Clone {
        let tables = self.nodes.iter().filter_map(|node| match &node.work {
            Work::Read(input) => Some(input.options.path.as_path()),
            _ => None,
        });
        tables.chain(self.model_files.iter().map(AsRef::as_ref))
    }

    pub fn writes(&self) -> impl Iterator<Item = &Path> + Clone {
        self.nodes.iter().filter_map(|node| match &node.work {
            Work::Write { keys, .. } => Some(keys.path.as_path()),
            _ => None,
        })
    }

    /// Opens every output, unless it is an input, one of `others`, or another output.
    pub fn open_outputs(&self, others: &[&Path], outputs: &mut Vec<Output>) -> Result<Writers> {
        let mut writers = Writers::new();
        let formats = self.nodes.iter().filter_map(|node| match node.work {
            Work::Write { format, .. } => Some(format),
            _ => None,
        });
        for ((index, path), format) in self.writes().enumerate().zip(formats) {
            ensure!(
                !self.writes().take(index).any(|other| other == path),
                "two blocks write to {}",
                path.display()
            );
            let taken = self.reads().chain(others.iter().copied());
            let (output, writer) = Output::open(
                path,
                format,
                taken.chain(self.writes().take(index).filter(|path| path.is_file())),
            )?;
            writers.push(writer);
            outputs.push(output);
        }
        Ok(writers)
    }

    /// Runs it to its end with the seeds of run `number`, and returns what each probe saw. A
    /// `write` block with no writer drops its rows.
    pub fn run(
        &self,
        runtime: &Runtime,
        number: u64,
        writers: Writers,
        meters: Option<&Meters>,
    ) -> Result<Vec<Tally>> {
        let (graph, wiring) = self.wire(number, writers, meters)?;
        let outcome = runtime.run(graph);
        if let Some(meters) = meters {
            wiring
                .counts
                .iter()
                .for_each(|(name, counts)| meters.count(name, counts.get("row")));
        }
        let tallies = wiring.finish();
        outcome?;
        Ok(tallies)
    }

    /// The flowgraph of that run.
    pub fn wire(
        &self,
        number: u64,
        writers: Writers,
        meters: Option<&Meters>,
    ) -> Result<(Flowgraph, Wiring)> {
        match self.precision {
            Precision::F32 => self.wire_in::<f32>(number, writers, meters),
            Precision::F64 => self.wire_in::<f64>(number, writers, meters),
        }
    }

    fn wire_in<T: Real + Item<Real = T>>(
        &self,
        number: u64,
        writers: Writers,
        meters: Option<&Meters>,
    ) -> Result<(Flowgraph, Wiring)> {
        let mut wiring = Wiring {
            does_write: !writers.is_empty(),
            ..Wiring::default()
        };
        let (mut graph, mut writers, mut stamps) =
            (Flowgraph::new(), writers.into_iter(), BTreeMap::new());
        for (index, node) in self.nodes.iter().enumerate() {
            let mut entry = None;
            let mut stage = |stage: Box<dyn Stage<T>>| {
                let stage = match (meters, &node.work) {
                    (Some(meters), Work::Stage(_) | Work::Seeded { .. }) => {
                        meters.around(&node.name, stage)
                    }
                    _ => stage,
                };
                let block = StageBlock::<T>::new(stage);
                wiring.summaries.extend(
                    self.summaries
                        .get(&index)
                        .map(|line| (wiring.counts.len(), line.clone())),
                );
                wiring
                    .events
                    .insert(node.name.clone(), block.event_counts());
                wiring
                    .counts
                    .push((node.label.clone(), block.event_counts()));
                graph
                    .add(if self.is_named {
                        block.named(&node.name)
                    } else {
                        block
                    })
                    .id()
            };
            let block = match &node.work {
                Work::Stage(design) => stage(design.stage()),
                Work::Seeded { keys, model, seed } => {
                    let (mut keys, seed) =
                        (keys.clone(), seed.wrapping_add(number.wrapping_mul(STRIDE)));
                    keys.insert("seed".into(), (seed as i64 & i64::MAX).into());
                    stage(
                        design(
                            &Blueprint::from_settings(&keys.try_into()?)?,
                            model.as_deref(),
                        )?
                        .stage(),
                    )
                }
                Work::Hold { width, rows } => stage(Box::new(Hold::new(*width, *rows))),
                Work::Gauge(gauge) => stage(Box::new(gauge.clone())),
                Work::Watch(watch) => stage(watch.clone()),
                Work::Probe(tally) => {
                    let probe = Probe::new(*tally.clone());
                    wiring.probes.push(probe.clone());
                    match node.inputs[0].2 == TIMES {
                        true => graph.add(StageBlock::<f64>::new(probe)).id(),
                        false => stage(Box::new(probe)),
                    }
                }
                Work::Read(input) => {
                    let source = TableSource::<T>::new(input.table()?.into(), &input.ports)?;
                    let mut source = source.with_rows(input.start, input.count.unwrap_or(u64::MAX));
                    input
                        .selection
                        .time
                        .map(|time| source.set_time(time, input.timing))
                        .transpose()?;
                    for (writer, node) in self.nodes.iter().enumerate() {
                        if let Work::Write { reader, keys, .. } = &node.work
                            && *reader == Some(index)
                            && keys.every.is_none()
                            && (input.time_name.is_some() || input.series.is_some())
                        {
                            stamps.insert(
                                writer,
                                (
                                    input.time_name.as_deref().unwrap_or_default(),
                                    source.stamps(),
                                ),
                            );
                        }
                    }
                    wiring
                        .counts
                        .push((node.label.clone(), source.event_counts()));
                    graph.add(source).id()
                }
                Work::Carrier {
                    tracker,
                    rate,
                    is_complex,
                } => {
                    let (first, chain) = add_tracker(&mut graph, tracker, *rate, *is_complex)?;
                    entry = Some(first);
                    chain.last
                }
                Work::Write {
                    keys,
                    header,
                    signal,
                    reader,
                    grid: Some(plan),
                    ..
                } => {
                    let writer =
                        Writer::new(writers.next().map_or_else(nowhere, Ok)?, header.concat())?
                            .with_signal(*signal);
                    let writer =
                        writer.with_rows(keys.start.unwrap_or(0), keys.count.unwrap_or(u64::MAX));
                    let name = reader.and_then(|reader| match &self.nodes[reader].work {
                        Work::Read(input) => input.time_name.as_deref(),
                        _ => None,
                    });
                    let series = plan.labelling.series.as_ref().map(|(keys, _)| keys.clone());
                    let own = keys.every.map(|_| {
                        (
                            name.unwrap_or("time"),
                            Stamps::of_series(series.unwrap_or_default()),
                        )
                    });
                    let mut grid =
                        GridWriter::new(*plan.clone(), writer, own.or(stamps.remove(&index)));
                    graph
                        .add(RowSink::<T>::new(
                            &plan.widths,
                            plan.has_times,
                            move |rows| grid.take(&rows),
                        ))
                        .id()
                }
                Work::Write {
                    keys,
                    header,
                    signal,
                    has_queues,
                    ..
                } => {
                    let sink = TableSink::<T>::new(
                        writers.next().map_or_else(nowhere, Ok)?.into(),
                        header,
                    )?
                    .with_signal(*signal)
                    .with_rows(keys.start.unwrap_or(0), keys.count.unwrap_or(u64::MAX));
                    let sink = if *has_queues {
                        sink.with_queues()
                    } else {
                        sink
                    };
                    match stamps.remove(&index) {
                        Some((name, stamps)) => graph.add(sink.with_stamps(name, stamps)).id(),
                        None => graph.add(sink).id(),
                    }
                }
            };
            wiring.blocks.push((node.name.clone(), block));
            for (port, from, output) in &node.inputs {
                graph.stream_dyn(
                    wiring.blocks[*from].1,
                    output.as_str(),
                    entry.unwrap_or(block),
                    port.as_str(),
                )?;
            }
        }
        Ok((graph, wiring))
    }
}

fn nowhere() -> recede_io::Result<Destination> {
    Destination::from_writer("", std::io::sink(), Format::F32)
}

/// What can be seen of a flowgraph while it runs, and after.
#[derive(Default)]
pub struct Wiring {
    blocks: Vec<(String, BlockId)>,
    /// The events of each block, under what messages call it.
    pub counts: Vec<(String, EventCounts)>,
    /// The same by the name of each stage.
    pub events: BTreeMap<String, EventCounts>,
    /// The line that starts those of some, by their place in `counts`.
    summaries: BTreeMap<usize, String>,
    probes: Vec<Probe>,
    does_write: bool,
}

impl Wiring {
    pub fn block(&self, name: &str) -> Option<BlockId> {
        self.blocks
            .iter()
            .find(|(own, _)| own == name)
            .map(|(_, block)| *block)
    }

    /// Says the events of a run that has written, and returns what each probe saw.
    pub fn finish(self) -> Vec<Tally> {
        self.lines().filter(|_| self.does_write).for_each(say);
        self.probes.iter().map(Probe::take).collect()
    }

    /// What there is to say of each block's events so far.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        self.counts
            .iter()
            .enumerate()
            .flat_map(|(at, (label, counts))| match self.summaries.get(&at) {
                Some(summary) => vec![format!(
                    "  {label}: {}",
                    events(counts).fold(summary.clone(), |line, more| line + "; " + &more)
                )],
                None => events(counts)
                    .map(|line| format!("{label}: {line}"))
                    .collect(),
            })
    }
}

/// Adds a tracker of flat frames, and returns the block that takes them too.
pub(super) fn add_tracker(
    graph: &mut Flowgraph,
    tracker: &CarrierTracker,
    rate: f64,
    is_complex: bool,
) -> Result<(BlockId, Chain)> {
    if !is_complex {
        let chain = tracker.add_to::<f64>(graph, rate)?;
        return Ok((chain.first, chain));
    }
    let chain = tracker.add_to::<Complex64>(graph, rate)?;
    let pairs = graph
        .add(StageBlock::<f64, Complex64>::new(Hold::new(2, Some(0))))
        .id();
    graph.stream_dyn(pairs, Port::OUTPUT, chain.first, Port::INPUT)?;
    Ok((pairs, chain))
}
