//! One run of a checked graph, as a FutureSDR flowgraph.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, ensure};
use futuresdr::runtime::{BlockId, Flowgraph};
use recede::{Blueprint, Hold, Port, Stage};
use recede_blocks::{Runtime, StageBlock, TableSink};

use super::plan::{Plan, Work};
use crate::output::Output;
use crate::probe::{Probe, Tally};
use crate::words::{events, say};

/// Where each `write` block of a run writes, in order.
pub type Writers = Vec<(String, Box<dyn Write + Send>)>;

/// The step from the seed of one run to that of the next.
const STRIDE: u64 = 0x2545_f491_4f6c_dd1d;

impl Plan {
    pub fn reads(&self) -> impl Iterator<Item = &Path> + Clone {
        self.nodes.iter().filter_map(|node| match &node.work {
            Work::Read(reader) => Some(reader.options.path.as_path()),
            _ => None,
        })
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
        for (index, path) in self.writes().enumerate() {
            ensure!(
                !self.writes().take(index).any(|other| other == path),
                "two blocks write to {}",
                path.display()
            );
            let taken = self.reads().chain(others.iter().copied());
            let (output, writer) = Output::open(
                path,
                taken.chain(self.writes().take(index).filter(|path| path.is_file())),
            )?;
            writers.push((output.name.clone(), writer));
            outputs.push(output);
        }
        Ok(writers)
    }

    /// Runs it to its end with the seeds of run `number`, and returns what each probe saw. A
    /// `write` block with no writer drops its rows.
    pub fn run(&self, runtime: &Runtime, number: u64, writers: Writers) -> Result<Vec<Tally>> {
        let (mut graph, mut writers) = (Flowgraph::new(), writers.into_iter());
        let (mut ids, mut probes): (Vec<BlockId>, _) = (Vec::new(), Vec::new());
        let (mut counts, does_write) = (Vec::new(), writers.len() > 0);
        let mut stamps = std::collections::BTreeMap::new();
        for (index, node) in self.nodes.iter().enumerate() {
            let mut stage = |stage: Box<dyn Stage>| {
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
                    stage(
                        Blueprint::from_settings(&keys.try_into()?)?
                            .design(model.as_deref())?
                            .stage(),
                    )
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
                    graph.add(source).id()
                }
                Work::Write { format, header, .. } => {
                    let (name, writer) = writers
                        .next()
                        .unwrap_or_else(|| (String::new(), Box::new(std::io::sink())));
                    let sink = TableSink::<f64>::new(&name, writer, *format, header)?;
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
                graph.stream_dyn(ids[*from], output, ids[index], port.as_str())?;
            }
        }
        runtime.run(graph)?;
        for (name, counts) in counts.iter().filter(|_| does_write) {
            events(counts).for_each(|line| say(format_args!("{name}: {line}")));
        }
        Ok(probes.iter().map(Probe::take).collect())
    }
}
