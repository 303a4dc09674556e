//! The block that streams columns of a table into a graph.

use std::borrow::Borrow;
use std::time::Duration;

use futuresdr::runtime::dev::prelude::{
    Block, BlockMeta, BufferWriter, CpuBufferWriter, DefaultCpuWriter, Kernel, MessageOutputs, Pmt,
    WorkIo,
};
use recede::Real;
use recede_io::Reader;

use crate::context::conclude;
use crate::item::items_in;
use crate::message::answer;
use crate::wakes::then_wake;
use crate::{EventCounts, Item, Result, Stamps, Table, Timing, ports, tags};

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
    reader: Reader<Table>,
}

impl<T: Item> TableSource<T> {
    /// A source with a port for each group of column numbers, counted from 0.
    pub fn new(table: Table, groups: &[Vec<usize>]) -> Result<Self> {
        let widths = items_in::<T>(table.name(), groups.iter().map(Vec::len))?;
        let input: &recede_io::Table = table.borrow();
        let is_bulk = input.layout().is_none() && !input.is_live();
        let output = |&width: &usize| match is_bulk {
            true => ports::bulk_writer(width, widths.len()),
            false => ports::writer(width),
        };
        Ok(Self {
            outputs: widths.iter().map(output).collect(),
            times: Vec::new(),
            widths,
            counts: EventCounts::default(),
            reader: Reader::new(table, groups.concat())?,
        })
    }

    /// Sends only `count` rows, from row `start` on. In a binary file it seeks to them.
    #[must_use]
    pub fn with_rows(self, start: u64, count: u64) -> Self {
        Self {
            reader: self.reader.with_rows(start, count),
            ..self
        }
    }

    /// Says which column is the time, and what its stamps are for.
    ///
    /// If they are [followed](Timing::Followed), the port `times[0]` carries the time of each row
    /// since the first, for the `time` port of an estimator.
    pub fn set_time(&mut self, column: usize, timing: Timing) -> Result<()> {
        self.reader.set_time(column, timing)?;
        self.times = Vec::from_iter((timing == Timing::Followed).then(|| ports::writer(1)));
        Ok(())
    }

    /// The text of the time column, for one [`TableSink`](crate::TableSink).
    pub fn stamps(&mut self) -> Stamps {
        self.reader.stamps()
    }

    /// A view of its counts: `row` for the rows sent, `lost` for those that were lost, `gap` for
    /// losses of unknown length, `skipped` for lines and messages that were no part of the stream, `late` for rows
    /// that were put in order, and `too_late` for those that could not be.
    pub fn event_counts(&self) -> EventCounts {
        self.counts.clone()
    }

    /// The table that it reads.
    pub fn table(&self) -> &Table {
        self.reader.table()
    }

    /// The first `rows` of the table, port by port, and then their times if those are followed. They
    /// are kept, and still sent when it runs.
    ///
    /// From a slow pipe it makes do with fewer, once it has 100 and has waited for `patience`.
    pub fn peek(&mut self, rows: usize, patience: Duration) -> Result<Vec<Vec<f64>>> {
        let batch = self.reader.peek(rows, patience)?;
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

    /// Sends the rows of a binary file that go to one port as they are, and returns whether there were any.
    fn send_plain(&mut self) -> bool {
        let ([port], [width]) = (&mut self.outputs[..], &self.widths[..]) else {
            return false;
        };
        let frames: &mut [T::Real] = bytemuck::cast_slice_mut(port.slice());
        let rows = self.reader.read_plain(frames);
        if rows > 0 {
            then_wake(|| port.produce(rows * width));
            self.counts.add("row", rows as u64);
        }
        rows > 0
    }

    fn pump(&mut self, io: &mut WorkIo) -> Result<()> {
        if self.send_plain() {
            (io.finished, io.call_again) = (self.reader.is_finished(), true);
            return Ok(());
        }
        let ports = self.outputs.iter_mut().zip(&self.widths);
        let times = self.times.iter_mut().map(|port| port.slice().len());
        let room = ports
            .map(|(port, width)| port.slice().len() / width)
            .chain(times)
            .min()
            .unwrap_or(0);
        let batch = self.reader.read(room)?;
        let (rows, columns, mut first) = (
            batch.rows(),
            T::PARTS * self.widths.iter().sum::<usize>(),
            0,
        );
        for (port, &width) in self
            .outputs
            .iter_mut()
            .zip(&self.widths)
            .filter(|_| rows > 0)
        {
            let (items, mut tags) = port.slice_with_tags();
            for (row, tag) in batch
                .tags
                .iter()
                .filter_map(|(row, tag)| Some((row, tags::to_stream(tag)?)))
            {
                tags.add_tag(row * width, tag);
            }
            let frames: &mut [T::Real] = bytemuck::cast_slice_mut(&mut items[..rows * width]);
            if self.widths.len() == 1 {
                convert(frames, &batch.values);
            } else {
                for (frame, row) in frames
                    .chunks_exact_mut(width * T::PARTS)
                    .zip(batch.values.chunks_exact(columns))
                {
                    convert(frame, &row[first..]);
                }
            }
            then_wake(|| port.produce(rows * width));
            first += width * T::PARTS;
        }
        for port in &mut self.times {
            port.slice()[..rows].copy_from_slice(&batch.times);
            then_wake(|| port.produce(rows));
        }
        let losses = self.reader.losses();
        self.counts.add("row", rows as u64);
        for (name, count) in [
            ("lost", losses.rows),
            ("gap", losses.gaps),
            ("skipped", losses.skipped),
            ("late", losses.late),
            ("too_late", losses.too_late),
        ] {
            self.counts.set(name, count);
        }
        (io.finished, io.call_again) = (self.reader.is_finished(), room > 0);
        Ok(())
    }

    async fn retune(
        &mut self,
        _: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> futuresdr::runtime::Result<Pmt> {
        Ok(answer(&message, |settings| self.reader.retune(settings)))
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
