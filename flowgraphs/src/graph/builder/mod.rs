//! The one builder of graphs. It checks each block, designs it, and aligns the streams that meet.
//!
//! Its blocks come from a graph file, or one by one from a command.

mod blocks;
mod chooser;
mod ends;
mod grid;
mod models;
mod observers;
mod ports;
mod series;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use recede::auto::Interpolator;
use recede::{Blueprint, Fitted, KindInfo, Port, Select};
use toml::{Table, Value};

pub use ports::PortMismatch;
pub use series::{AUTO, AutoKeys};

use super::ends::Input;
use super::file::{GraphFile, Place, Top};
use super::grid::Interpolators;
use super::plan::{GraphPlan, Node, TIMES, Work};
use super::reference::Reference;
use crate::base::limits;
use blocks::LastDesign;

/// One output of a node, and what is known of its rows.
#[derive(Clone)]
pub struct Stream {
    pub(super) node: usize,
    pub port: &'static str,
    pub labels: Vec<String>,
    /// Whether those are the labels of its block's input.
    pub has_input_labels: bool,
    /// How far its rows trail those of the sources, or `None` if they come only at the end.
    pub delay: Option<usize>,
    length: Length,
    /// The time from one row to the next, if its source has one.
    step: Option<f64>,
    /// The `read` node that its rows come from.
    reader: Option<usize>,
    /// Its columns of that table, if it comes straight from there.
    columns: Option<Vec<usize>>,
    /// The node that lowered its rate, if one did.
    decimator: Option<usize>,
    /// The node that makes its delay vary, as one of several series may. That delay is then `None`.
    pacer: Option<usize>,
}

/// A stream for a port, or for the first one, and where the file names it.
type Given = (Option<String>, Stream, Place);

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
    last_design: Option<LastDesign>,
    noted: BTreeSet<String>,
    measured_states: BTreeMap<usize, Vec<usize>>,
    /// The last fit that a block needed, until it is taken.
    pub last_fit: Option<Fitted>,
    /// Whether rows are written on a grid. Each estimator's node then has its interpolators, or the reason that it has none.
    pub has_grid: bool,
    interpolators: BTreeMap<usize, Result<Interpolators, String>>,
    last_interpolator: Option<Result<Interpolator, String>>,
    /// Whether the choice for each series is said as options too.
    pub says_commands: bool,
}

impl<'a> GraphBuilder<'a> {
    /// Checks every model and every block.
    pub fn new(file: &'a GraphFile, top: &'a Top) -> Result<Self> {
        let mut builder = Self {
            file,
            top,
            kinds: Blueprint::kinds().collect(),
            plan: GraphPlan {
                precision: top.precision,
                is_named: !file.is_implicit,
                ..GraphPlan::default()
            },
            last_design: None,
            last_fit: None,
            measured_states: BTreeMap::new(),
            last_interpolator: None,
            has_grid: top.blocks.values().any(|block| {
                block.get("every").or(block.get("forecast")).is_some()
                    || block
                        .as_str()
                        .is_some_and(|text| text.contains("every=") || text.contains("forecast="))
            }),
            interpolators: BTreeMap::new(),
            says_commands: false,
            noted: BTreeSet::new(),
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
    pub fn finish(mut self) -> Result<GraphPlan> {
        let taken = BTreeSet::from_iter(
            self.plan
                .nodes
                .iter()
                .flat_map(|node| &node.inputs)
                .map(|input| input.1),
        );
        for (name, outputs) in &self.done {
            if outputs
                .first()
                .is_some_and(|output| !taken.contains(&output.node))
            {
                let problem = "its outputs are loose: no block, table or plot takes one";
                return Err(self.file.error(&Place::of_block(name), problem));
            }
        }
        for node in &mut self.plan.nodes {
            if let Work::Read(input) = &mut node.work {
                input.forget_first_rows();
            }
        }
        Ok(self.plan)
    }

    /// What the user should hear, and has not yet been given.
    pub fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.plan.notes)
    }

    fn note(&mut self, note: String) {
        if self.noted.insert(note.clone()) {
            self.plan.notes.push(note);
        }
    }

    /// The input that a stream's rows come from, if they come from one.
    pub fn input(&mut self, stream: &Stream) -> Option<&mut Input> {
        match &mut self.plan.nodes[stream.reader?].work {
            Work::Read(input) => Some(input),
            _ => None,
        }
    }

    /// Gives the block of a stream a line that is said after its run, with the counts of its events.
    pub fn summarise(&mut self, stream: &Stream, summary: String) {
        self.plan.summaries.insert(stream.node, summary);
    }

    /// The states of a stream's estimator that its model measures as they are.
    pub fn measured_states(&self, stream: &Stream) -> Vec<usize> {
        self.measured_states
            .get(&stream.node)
            .cloned()
            .unwrap_or_default()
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
        let selected = self.select(place, text, stream, columns)?;
        self.selections.insert(text.into(), selected.clone());
        Ok(selected)
    }

    /// Some columns of a stream. Those of a table get a port of its source, and need no block.
    fn select(
        &mut self,
        place: &Place,
        name: &str,
        stream: Stream,
        columns: Vec<usize>,
    ) -> Result<Stream> {
        let labels = columns
            .iter()
            .map(|&column| stream.labels[column].clone())
            .collect();
        if let Some(own) = &stream.columns {
            let columns = Some(columns.iter().map(|&column| own[column]).collect());
            return Ok(Stream {
                labels,
                columns,
                ..stream
            });
        }
        let design = self
            .file
            .locate(place, Select::new(stream.labels.len(), columns).design())?;
        let selected = self.add(
            place,
            name,
            Work::Stage(design),
            vec![(Port::INPUT.into(), stream)],
        )?;
        Ok(Stream { labels, ..selected })
    }

    /// The node and the port that give a stream.
    fn outlet(&mut self, stream: &Stream) -> (usize, String) {
        let port = match (&mut self.plan.nodes[stream.node].work, &stream.columns) {
            (Work::Read(input), Some(columns)) => input.port(columns),
            (Work::Read(_), None) => TIMES.into(),
            _ => stream.port.into(),
        };
        (stream.node, port)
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
        // Streams whose delays vary apart meet only at their ends, unless they meet in queues.
        let pacer = streams().next().and_then(|first| first.pacer);
        let has_queues = matches!(
            work,
            Work::Write {
                has_queues: true,
                ..
            }
        );
        let is_apart = streams().any(|stream| stream.pacer != pacer);
        let mut wires = Vec::new();
        for (port, stream) in inputs {
            let mut from = self.outlet(&stream);
            if !has_queues && (stream.delay != delay || (is_apart && stream.pacer.is_some())) {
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
                    label: String::new(),
                    work,
                    inputs: vec![(Port::INPUT.into(), from.0, from.1)],
                });
                from = (self.plan.nodes.len() - 1, Port::OUTPUT.into());
            }
            wires.push((port, from.0, from.1));
        }
        self.plan.nodes.push(Node {
            name: name.into(),
            label: name.into(),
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
            has_input_labels: true,
            columns: None,
            decimator,
            pacer: pacer.filter(|_| !is_apart),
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
        let bytes = *footprint + *buffers;
        match self.file.is_implicit {
            // A command has limited its own blocks.
            true => limits::check(&self.file.name, 0, bytes),
            false => limits::check("the graph up to here", nodes.len(), bytes),
        }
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
                self.note(format!("{name}: its inputs have different sources; if one is shorter, it ends every branch of the other"));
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
        let (file, place) = (self.file, Place::of_block(name));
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
        let outputs = self.define(name, name, file.table(&place, value)?);
        self.waiting.pop();
        outputs
    }

    /// Adds the block with these keys, and returns its outputs. `label` is what messages call it.
    pub fn define(&mut self, name: &str, label: &str, mut keys: Table) -> Result<Vec<Stream>> {
        let (place, from) = (Place::of_block(name), keys.remove("from"));
        let outputs = match keys.get("kind").and_then(Value::as_str) {
            Some("read") => self.read(&place, name, keys, from),
            Some("write") => self.write(&place, name, keys, from),
            Some("carrier") => self.carrier(&place, name, keys, from),
            Some(AUTO) => self.auto(&place, [name, label], keys, from),
            _ => self.stage(&place, [name, label], keys, from, None),
        }?;
        self.done.insert(name.into(), outputs.clone());
        Ok(outputs)
    }
}
