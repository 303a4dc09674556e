//! Checks a graph file as a whole, and lists its blocks so that each follows those that feed it.

mod blocks;
mod ends;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use recede::metric::Difference;
use recede::{Blueprint, Design, KindInfo, Model, Port, Select};
use recede_blocks::{Format, Signal};
use toml::{Table, Value};

pub(super) use blocks::design;

use super::ends::{Reader, WriteKeys};
use super::file::{GraphFile, Place, Top};
use super::reference::Reference;
use crate::CarrierTracker;
use crate::base::limits;
use crate::graph::probe::{Sums, Tally};

/// A graph that has been checked.
pub struct GraphPlan {
    pub(super) nodes: Vec<Node>,
    pub(super) model_files: Vec<PathBuf>,
    /// What the designs chose or found.
    pub notes: Vec<String>,
    /// Whether a source has no end of its own, so that a signal is the usual way to end the run.
    pub is_live: bool,
    /// About the bytes that its designs and stages take, and those of the buffers of one run.
    pub footprint: u64,
    pub buffers: u64,
}

pub(super) struct Node {
    pub name: String,
    pub work: Work,
    /// For each input port, the node and the port that feed it.
    pub inputs: Vec<(String, usize, &'static str)>,
}

pub(super) enum Work {
    Stage(Design),
    /// A stage that each run designs with a seed of its own.
    Seeded {
        keys: Table,
        model: Option<Box<Model>>,
        seed: u64,
    },
    Hold {
        width: usize,
        rows: Option<usize>,
    },
    Read(Box<Reader>),
    Write {
        keys: WriteKeys,
        format: Format,
        header: Vec<Vec<String>>,
        reader: Option<usize>,
        signal: Signal,
    },
    Carrier {
        tracker: CarrierTracker,
        rate: f64,
        is_complex: bool,
    },
    Probe(Box<Tally>),
}

/// One output of a node, and what is known of its rows.
#[derive(Clone)]
pub struct Stream {
    node: usize,
    port: &'static str,
    pub labels: Vec<String>,
    /// How far its rows trail those of the sources, or `None` if they come only at the end.
    delay: Option<usize>,
    length: Length,
    /// The time from one row to the next, if its source has one.
    step: Option<f64>,
    /// The `read` node that its rows come from.
    reader: Option<usize>,
    /// The node that lowered its rate, if one did.
    decimator: Option<usize>,
}

/// A column that a block writes.
#[derive(Clone)]
pub struct Written {
    pub heading: String,
    /// How a file would name it.
    pub from: String,
    /// The time from one row to the next, if that is known to be even.
    pub step: Option<f64>,
}

/// How many rows a stream has.
#[derive(Clone, Copy, PartialEq)]
enum Length {
    Endless,
    Rows(u64),
    /// As many as the table of this node.
    Table(usize),
}

pub struct GraphBuilder<'a> {
    pub file: &'a GraphFile,
    top: &'a Top,
    kinds: Vec<KindInfo>,
    plan: GraphPlan,
    /// The outputs of the blocks that are done.
    done: BTreeMap<String, Vec<Stream>>,
    /// The blocks that wait for the one in hand.
    waiting: Vec<String>,
    selections: BTreeMap<String, Stream>,
    written: Vec<Written>,
}

impl<'a> GraphBuilder<'a> {
    /// Checks every model and every block.
    pub fn new(file: &'a GraphFile, top: &'a Top) -> Result<Self> {
        let mut builder = Self {
            file,
            top,
            kinds: Blueprint::kinds().collect(),
            plan: GraphPlan {
                nodes: Vec::new(),
                model_files: Vec::new(),
                notes: Vec::new(),
                is_live: false,
                footprint: 0,
                buffers: 0,
            },
            done: BTreeMap::new(),
            waiting: Vec::new(),
            selections: BTreeMap::new(),
            written: Vec::new(),
        };
        for name in top.models.keys() {
            builder.model(&Place::default(), &name.clone().into())?;
        }
        for (name, _) in file.in_order(&Place::top("blocks"), &top.blocks) {
            builder.block(&Place::default(), name)?;
        }
        Ok(builder)
    }

    /// Checks that no block is left loose.
    pub fn finish(self) -> Result<GraphPlan> {
        let inputs = || self.plan.nodes.iter().flat_map(|node| &node.inputs);
        for (name, outputs) in &self.done {
            if outputs
                .first()
                .is_some_and(|output| !inputs().any(|(_, node, _)| *node == output.node))
            {
                let problem = "its outputs are loose: no block, table or plot takes one";
                return Err(self.file.error(&Place::top("blocks").at(name), problem));
            }
        }
        Ok(self.plan)
    }

    pub fn written_columns(&self) -> Vec<Written> {
        self.written.clone()
    }

    /// The stream that the text at `place` names.
    pub fn stream(&mut self, place: &Place, value: &Value) -> Result<Stream> {
        let file = self.file;
        let text = value
            .as_str()
            .ok_or_else(|| file.error(place, format!("{value} is not the name of a stream")))?;
        if let Some(selected) = self.selections.get(text) {
            return Ok(selected.clone());
        }
        let reference = Reference::parse(text).map_err(|error| file.error(place, error))?;
        let outputs = self.block(place, reference.block)?;
        let ports: Vec<&str> = outputs.iter().map(|output| output.port).collect();
        let stream = outputs
            .iter()
            .find(|output| output.port == reference.port)
            .cloned();
        let stream = stream.ok_or_else(|| {
            file.error(
                place,
                recede::Error::unknown("output", reference.port, &ports),
            )
        })?;
        let Some(columns) = reference
            .columns(&stream.labels)
            .map_err(|error| file.error(place, error))?
        else {
            return Ok(stream);
        };
        let labels = columns
            .iter()
            .map(|&column| stream.labels[column].clone())
            .collect();
        let design = file.locate(place, Select::new(stream.labels.len(), columns).design())?;
        let selected = Stream {
            labels,
            ..self.add(
                place,
                text,
                Work::Stage(design),
                vec![(Port::INPUT.into(), stream)],
            )?
        };
        self.selections.insert(text.into(), selected.clone());
        Ok(selected)
    }

    /// Adds a probe of one column, less any `truth`. Probes report in the order that they came.
    pub fn probe(
        &mut self,
        place: &Place,
        mut stream: Stream,
        [truth, sd]: [Option<Stream>; 2],
        tally: Tally,
    ) -> Result<()> {
        let given = [Some(&stream), truth.as_ref(), sd.as_ref()];
        if let Some(wide) = given
            .iter()
            .flatten()
            .find(|stream| stream.labels.len() != 1)
        {
            let problem = format!(
                "a series is one column; choose with [..] among {}",
                wide.labels.join(", ")
            );
            return Err(self.file.error(place, problem));
        }
        if let Some(truth) = truth {
            let inputs = vec![(Port::INPUT.into(), stream), (Port::TRUTH.into(), truth)];
            stream = self.add(
                place,
                "error",
                Work::Stage(Difference::new(1).design()?),
                inputs,
            )?;
        }
        self.reserve(
            place,
            (tally.spans.len() * size_of::<Sums>()) as u64 * self.top.runs.unwrap_or(1) as u64,
        )?;
        let inputs = [(Port::INPUT.into(), stream)]
            .into_iter()
            .chain(sd.map(|sd| (Port::SD.into(), sd)));
        match self
            .add(
                place,
                "probe",
                Work::Probe(Box::new(tally)),
                inputs.collect(),
            )?
            .length
            == Length::Endless
        {
            true => Err(self
                .file
                .error(place, "this stream never ends; give its source a count")),
            false => Ok(()),
        }
    }

    /// Adds a node, with a hold on each input that would run ahead of another. Returns its main
    /// output, as if the node itself held nothing back.
    fn add(
        &mut self,
        place: &Place,
        name: &str,
        work: Work,
        inputs: Vec<(String, Stream)>,
    ) -> Result<Stream> {
        let streams = || inputs.iter().map(|(_, stream)| stream);
        let delay = streams().try_fold(0, |longest, stream| Some(stream.delay?.max(longest)));
        let (reader, step) = (
            streams().find_map(|s| s.reader),
            streams().find_map(|s| s.step),
        );
        let decimator = streams().next().and_then(|first| first.decimator);
        if streams().any(|stream| stream.decimator != decimator) {
            return Err(self
                .file
                .error(place, "streams of different rates meet here"));
        }
        let length = self.common_length(place, name, streams().map(|stream| stream.length))?;
        let labels = streams()
            .next()
            .map(|first| first.labels.clone())
            .unwrap_or_default();
        self.plan.buffers += limits::buffers(streams().map(|stream| stream.labels.len()));
        let mut wires = Vec::new();
        for (port, stream) in inputs {
            let mut from = (stream.node, stream.port);
            if stream.delay != delay {
                if delay.is_none() && stream.length == Length::Endless {
                    return Err(self.file.error(
                        place,
                        "an endless stream cannot wait for rts; give its source a count",
                    ));
                }
                let rows = delay.zip(stream.delay).map(|(longest, own)| longest - own);
                self.plan.buffers += 16 * rows.unwrap_or(0) as u64 * stream.labels.len() as u64
                    + limits::buffers([stream.labels.len()]);
                let work = Work::Hold {
                    width: stream.labels.len(),
                    rows,
                };
                self.plan.nodes.push(Node {
                    name: "hold".into(),
                    work,
                    inputs: vec![(Port::INPUT.into(), from.0, from.1)],
                });
                from = (self.plan.nodes.len() - 1, Port::OUTPUT);
            }
            wires.push((port, from.0, from.1));
        }
        self.plan.nodes.push(Node {
            name: name.into(),
            work,
            inputs: wires,
        });
        self.reserve(place, 0)?;
        Ok(Stream {
            node: self.plan.nodes.len() - 1,
            port: Port::OUTPUT,
            labels,
            delay,
            length,
            step,
            reader,
            decimator,
        })
    }

    /// Counts so many bytes more, and checks the size of the graph so far.
    fn reserve(&mut self, place: &Place, bytes: u64) -> Result<()> {
        let GraphPlan {
            nodes,
            footprint,
            buffers,
            ..
        } = &mut self.plan;
        *footprint += bytes;
        limits::check("the graph up to here", nodes.len(), *footprint + *buffers)
            .map_err(|error| self.file.error(place, error))
    }

    /// A block that ends stops its sources, and with them every other branch that they feed. So
    /// streams that meet must be of one length, or endless.
    fn common_length(
        &mut self,
        place: &Place,
        name: &str,
        lengths: impl Iterator<Item = Length>,
    ) -> Result<Length> {
        let mut lengths = lengths.filter(|&length| length != Length::Endless);
        let first = lengths.next().unwrap_or(Length::Endless);
        match (first, lengths.find(|&other| other != first)) {
            (Length::Rows(first), Some(Length::Rows(other))) => Err(self.file.error(
                place,
                format!("streams of {first} and of {other} rows meet here; give them one count"),
            )),
            (_, Some(_)) => {
                self.plan.notes.push(format!("{name}: its inputs have different sources; if one is shorter, it ends every branch of the other"));
                Ok(first)
            }
            (_, None) => Ok(first),
        }
    }

    /// The outputs of a block, which the text at `asker` names.
    fn block(&mut self, asker: &Place, name: &str) -> Result<Vec<Stream>> {
        if let Some(outputs) = self.done.get(name) {
            return Ok(outputs.clone());
        }
        let (file, place) = (self.file, Place::top("blocks").at(name));
        let Some(value) = self.top.blocks.get(name) else {
            let known: Vec<&str> = self.top.blocks.keys().map(String::as_str).collect();
            return Err(file.error(asker, recede::Error::unknown("block", name, &known)));
        };
        if let Some(first) = self.waiting.iter().position(|waiting| waiting == name) {
            let cycle = self.waiting[first..]
                .iter()
                .rev()
                .fold(name.to_owned(), |path, next| path + " → " + next);
            return Err(file.error(asker, format!("the blocks form a cycle: {cycle}")));
        }
        self.waiting.push(name.into());
        let mut keys = file.table(&place, value)?;
        let from = keys.remove("from");
        let outputs = match keys.get("kind").and_then(Value::as_str) {
            Some("read") => self.read(&place, name, keys, from),
            Some("write") => self.write(&place, name, keys, from),
            Some("carrier") => self.carrier(&place, name, keys, from),
            _ => self.stage(&place, name, keys, from),
        }?;
        self.waiting.pop();
        self.done.insert(name.into(), outputs.clone());
        Ok(outputs)
    }
}
