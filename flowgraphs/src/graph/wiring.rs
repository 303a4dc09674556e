//! One run of a checked graph, as a FutureSDR flowgraph.

use std::path::Path;

use anyhow::{Result, ensure};
use futuresdr::runtime::{BlockId, Flowgraph};
use recede::num_complex::Complex64;
use recede::{Hold, Port, Stage};
use recede_blocks::{Runtime, StageBlock, TableSink};
use recede_io::{Destination, Format};

use super::builder::{GraphPlan, Work, design};
use super::meters::Meters;
use crate::base::words::{events, say};
use crate::graph::probe::{Probe, Tally};
use crate::options::output::Output;
use crate::{CarrierTracker, Chain};

/// Where each `write` block of a run writes, in order.
pub type Writers = Vec<Destination>;

/// The step from the seed of one run to that of the next.
const STRIDE: u64 = 0x2545_f491_4f6c_dd1d;

impl GraphPlan {
    pub fn reads(&self) -> impl Iterator<Item = &Path> + Clone {
        let tables = self.nodes.iter().filter_map(|node| match &node.work {
            Work::Read(reader) => Some(reader.options.path.as_path()),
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
        let (mut graph, mut writers) = (Flowgraph::new(), writers.into_iter());
        let (mut ids, mut probes): (Vec<BlockId>, _) = (Vec::new(), Vec::new());
        let (mut counts, does_write) = (Vec::new(), writers.len() > 0);
        let mut stamps = std::collections::BTreeMap::new();
        for (index, node) in self.nodes.iter().enumerate() {
            let mut entry = None;
            let mut stage = |stage: Box<dyn Stage>| {
                let stage = match (meters, &node.work) {
                    (Some(meters), Work::Stage(_) | Work::Seeded { .. }) => {
                        meters.around(&node.name, stage)
                    }
                    _ => stage,
                };
                let block = StageBlock::<f64>::new(stage).named(&node.name);
                counts.push((&node.name, block.event_counts()));
                graph.add(block).id()
            };
            ids.push(match &node.work {
                Work::Stage(design) => stage(design.stage()),
                Work::Seeded { keys, model, seed } => {
                    let (mut keys, seed) =
                        (keys.clone(), seed.wrapping_add(number.wrapping_mul(STRIDE)));
                    keys.insert("seed".into(), (seed as i64 & i64::MAX).into());
                    stage(design(&keys.try_into()?, model.as_deref())?.stage())
                }
                Work::Hold { width, rows } => stage(Box::new(Hold::new(*width, *rows))),
                Work::Probe(tally) => {
                    let probe = Probe::new(1, 0, *tally.clone());
                    probes.push(probe.clone());
                    stage(Box::new(probe))
                }
                Work::Read(reader) => {
                    let mut source = reader
                        .selection
                        .source::<f64>(reader.table()?, reader.timing)?;
                    for (writer, node) in self.nodes.iter().enumerate() {
                        if let Work::Write {
                            reader: Some(origin),
                            ..
                        } = node.work
                            && let Some(name) = &reader.time_name
                            && origin == index
                        {
                            stamps.insert(writer, (name, source.stamps()));
                        }
                    }
                    counts.push((&node.name, source.event_counts()));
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
                Work::Write { header, signal, .. } => {
                    let nowhere = || Destination::from_writer("", std::io::sink(), Format::F32);
                    let sink = TableSink::<f64>::new(
                        writers.next().map_or_else(nowhere, Ok)?.into(),
                        header,
                    )?
                    .with_signal(*signal);
                    match stamps.remove(&index) {
                        Some((name, stamps)) => graph.add(sink.with_stamps(name, stamps)).id(),
                        None => graph.add(sink).id(),
                    }
                }
            });
            for (port, from, output) in &node.inputs {
                let output = match (&self.nodes[*from].work, *output) {
                    (Work::Read(_), Port::TIME) => "times[0]",
                    (Work::Read(_), _) => "outputs[0]",
                    _ => output,
                };
                graph.stream_dyn(
                    ids[*from],
                    output,
                    entry.unwrap_or(ids[index]),
                    port.as_str(),
                )?;
            }
        }
        let outcome = runtime.run(graph);
        for (name, counts) in counts.iter().filter(|_| does_write) {
            events(counts).for_each(|line| say(format_args!("{name}: {line}")));
        }
        if let Some(meters) = meters {
            counts
                .iter()
                .for_each(|(name, counts)| meters.count(name, counts.get("row")));
        }
        outcome?;
        Ok(probes.iter().map(Probe::take).collect())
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
