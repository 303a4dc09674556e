//! The block that streams columns of a table into a graph.

use std::time::Duration;

use futuresdr::runtime::dev::prelude::BufferWriter;
use futuresdr::runtime::dev::prelude::{
    Block, BlockMeta, CpuBufferWriter, DefaultCpuWriter, Kernel, MessageOutputs, Pmt, Tag, WorkIo,
};
use futuresdr::tracing::warn;
use recede::Real;

use crate::item::items_in;
use crate::message::answer;
use crate::runtime::{conclude, is_ending};
use crate::table::{Batch, Clock, Flow, Mark};
use crate::wakes::then_wake;
use crate::{EventCounts, Item, Result, Stamps, Table, Timing, ports, tags};

/// The most rows that are read before any is sent on.
const BATCH: usize = 4096;

/// Streams a [`Table`]. Each port of `outputs` carries one group of columns, frame by frame.
///
/// - It sends rows as soon as they can be read. A complex item is two columns.
/// - At a bad row it sends the rows before it, and the graph fails with the line and the cause.
/// - **Lost rows** are sent as missing ones, and the first has the tag `NamedUsize("lost", rows)`.
///   A loss of unknown length is the tag `NamedUsize("gap", 0)`. Both are [counted](Self::event_counts).
/// - SigMF annotations and GNU Radio's tags are each a `Tag::Data` that holds a `Pmt::MapStrPmt`.
/// - **The message port `retune`** takes `frequency=100e6,gain=29.7` for a radio, as a `Pmt::String`.
///   A new frequency tags the next row with `rx_freq`, though rows from before it may still be queued.
///
/// ```
/// use futuresdr::blocks::VectorSink;
/// use futuresdr::prelude::{Flowgraph, connect};
/// use recede_blocks::{Dialect, Format, Runtime, Table, TableSource};
///
/// let text = "day;level\nMon;1,5\nTue;2,25\n".as_bytes();
/// let table = Table::from_reader("the log", text, Format::CSV, 1, Dialect::default())?;
/// let columns = vec![table.find("level")?];
/// let (source, sink) = (TableSource::<f32>::new(table, &[columns])?, VectorSink::<f32>::new(2));
///
/// let mut graph = Flowgraph::new();
/// connect!(graph, source.outputs[0] > sink);
/// let graph = Runtime::new().run(graph)?;
/// assert_eq!(sink.get(&graph)?.items(), &[1.5, 2.25]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Block)]
#[blocking]
#[message_inputs(retune)]
pub struct TableSource<T: Item> {
    #[output]
    outputs: Vec<DefaultCpuWriter<T>>,
    #[output]
    times: Vec<DefaultCpuWriter<f64>>,
    /// The items in a frame of each port.
    widths: Vec<usize>,
    counts: EventCounts,
    /// The tags of the batch, and those that wait for the next row.
    tags: Vec<(usize, Tag)>,
    table: Table,
    batch: Batch,
    stamps: Vec<Stamps>,
    skip: u64,
    remaining: u64,
}

impl<T: Item> TableSource<T> {
    /// A source with a port for each group of column numbers, counted from 0.
    pub fn new(table: Table, groups: &[Vec<usize>]) -> Result<Self> {
        let widths = items_in::<T>(table.name(), groups.iter().map(Vec::len))?;
        let columns = groups.concat();
        columns
            .iter()
            .try_for_each(|&column| table.column(column).map(drop))?;
        Ok(Self {
            outputs: widths.iter().map(|&width| ports::writer(width)).collect(),
            times: Vec::new(),
            widths,
            counts: EventCounts::default(),
            tags: Vec::new(),
            table,
            batch: Batch::new(columns),
            stamps: Vec::new(),
            skip: 0,
            remaining: u64::MAX,
        })
    }

    /// Sends only `count` rows, from row `start` on. In a binary file it seeks to them.
    #[must_use]
    pub fn with_rows(self, start: u64, count: u64) -> Self {
        Self {
            skip: start,
            remaining: count,
            ..self
        }
    }

    /// Says which column is the time, and what its stamps are for.
    ///
    /// If they are [followed](Timing::Followed), the port `times[0]` carries the time of each row
    /// since the first, for the `time` port of an estimator.
    pub fn set_time(&mut self, column: usize, timing: Timing) -> Result<()> {
        self.batch.clock = Some(Clock::new(column, self.table.column(column)?, timing));
        self.times = Vec::from_iter((timing == Timing::Followed).then(|| ports::writer(1)));
        Ok(())
    }

    /// The text of the time column, for one [`TableSink`](crate::TableSink).
    pub fn stamps(&mut self) -> Stamps {
        let stamps = Stamps::default();
        self.stamps.push(stamps.clone());
        stamps
    }

    /// A view of its counts: `row` for the rows sent, `lost` for those that were lost, `gap` for
    /// losses of unknown length, and `skipped` for messages that were no part of the stream.
    pub fn event_counts(&self) -> EventCounts {
        self.counts.clone()
    }

    /// The table that it reads.
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// The first `rows` of the table, port by port, and then their times if those are followed. They
    /// are kept, and still sent when it runs.
    ///
    /// From a slow pipe it makes do with fewer, once it has 100 and has waited for `patience`.
    pub fn peek(&mut self, rows: usize, patience: Duration) -> Result<Vec<Vec<f64>>> {
        let mut batch = self.batch.clone();
        self.table.peek(&mut batch, rows, patience)?;
        let mut ports = vec![Vec::new(); self.widths.len()];
        let mut values = batch.values.iter();
        for _ in 0..batch.rows() {
            for (frames, &width) in ports.iter_mut().zip(&self.widths) {
                frames.extend(values.by_ref().take(width * T::PARTS));
            }
        }
        ports.extend((!self.times.is_empty()).then_some(batch.times));
        Ok(ports)
    }

    fn pump(&mut self, io: &mut WorkIo) -> Result<()> {
        if self.skip > 0 && self.batch.clock.is_none() {
            self.skip -= self.table.seek(self.skip)?;
        }
        let ports = self.outputs.iter_mut().zip(&self.widths);
        let times = self.times.iter_mut().map(|port| port.slice().len());
        let room = ports
            .map(|(port, width)| port.slice().len() / width)
            .chain(times)
            .min();
        let wanted = match self.skip {
            0 => self.remaining.min(room.unwrap_or(0) as u64),
            skip => skip,
        };
        if is_ending() {
            self.table.cut()?;
        }
        io.finished = self.remaining == 0;
        if wanted == 0 {
            return Ok(());
        }
        let flow = self
            .table
            .read(&mut self.batch, wanted.min(BATCH as u64) as usize);
        let rows = self.batch.rows();
        self.take_marks();
        if self.skip > 0 {
            self.skip -= rows as u64;
            // Of the rows that are passed over, only the last frequency still holds.
            let tuned = self
                .tags
                .iter()
                .rposition(|(_, tag)| tags::frequency(tag).is_some());
            tuned.inspect(|&index| self.tags[index].0 = rows);
            self.tags.retain(|(row, _)| *row == rows);
        } else {
            self.stamps
                .iter()
                .try_for_each(|stamps| stamps.push(&self.batch.stamps))?;
            self.send(rows);
        }
        self.tags.iter_mut().for_each(|(row, _)| *row = 0);
        io.finished |= flow? == Flow::Ended;
        io.call_again = true;
        Ok(())
    }

    fn take_marks(&mut self) {
        for (row, mark) in self.batch.marks.drain(..) {
            let (name, rows) = match mark {
                Mark::Lost(rows) => ("lost", rows),
                Mark::Gap => ("gap", 0),
                Mark::Skipped(messages) => {
                    self.counts.add("skipped", messages);
                    continue;
                }
                Mark::Tag(tag) => {
                    self.tags.push((row, tag));
                    continue;
                }
            };
            if self.counts.add(name, rows.max(1)) {
                let rows = if rows > 0 {
                    rows.to_string()
                } else {
                    "an unknown number of".into()
                };
                warn!(
                    "{}: {rows} row(s) were lost; any more losses are only counted",
                    self.table.name()
                );
            }
            self.tags
                .push((row, Tag::NamedUsize(name.into(), rows as usize)));
        }
    }

    async fn retune(
        &mut self,
        _: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> futuresdr::runtime::Result<Pmt> {
        Ok(answer(&message, |settings| {
            let frequency = self.table.retune(settings)?;
            self.tags
                .extend(frequency.map(|hertz| (0, tags::of_frequency(hertz))));
            Ok::<(), String>(())
        }))
    }

    fn send(&mut self, rows: usize) {
        let mut first = 0;
        for (port, &width) in self.outputs.iter_mut().zip(&self.widths) {
            let (items, mut tags) = port.slice_with_tags();
            for (row, tag) in self.tags.iter().filter(|(row, _)| *row < rows) {
                tags.add_tag(row * width, tag.clone());
            }
            let frames: &mut [T::Real] = bytemuck::cast_slice_mut(&mut items[..rows * width]);
            if self.widths.len() == 1 {
                convert(frames, &self.batch.values);
            } else {
                let rows = self.batch.values.chunks_exact(self.batch.columns.len());
                for (frame, row) in frames.chunks_exact_mut(width * T::PARTS).zip(rows) {
                    convert(frame, &row[first..]);
                }
            }
            then_wake(|| port.produce(rows * width));
            first += width * T::PARTS;
        }
        self.tags.retain(|(row, _)| *row == rows);
        for port in &mut self.times {
            port.slice()[..rows].copy_from_slice(&self.batch.times);
            then_wake(|| port.produce(rows));
        }
        self.remaining -= rows as u64;
        self.counts.add("row", rows as u64);
    }
}

fn convert<T: Real>(frames: &mut [T], values: &[f64]) {
    for (sample, &value) in frames.iter_mut().zip(values) {
        *sample = T::from_f64(value);
    }
}

#[doc(hidden)]
impl<T: Item> Kernel for TableSource<T> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> futuresdr::runtime::Result<()> {
        let outcome = self.pump(io);
        conclude(io, outcome)
    }
}
