//! The block that writes streams side by side as a table.

use futuresdr::runtime::dev::prelude::{
    Block, BlockMeta, BufferReader, CpuBufferReader, DefaultCpuReader, Kernel, MessageOutputs,
    WorkIo,
};
use recede_io::{Tag, Writer};

use crate::context::conclude;
use crate::item::items_in;
use crate::wakes::then_wake;
use crate::{Destination, Item, Result, Signal, Stamps, ports, tags};

/// The most rows that go to a text or a link at once, so that their bytes stay in the cache.
const PIECE: usize = 2048;

/// Writes one frame from each port of `inputs` as one row.
///
/// It waits for a frame on every port, and writes each batch through at once. The tags of the first
/// port go to SigMF and ZeroMQ. Numbers in CSV read back exactly. If the reader of a pipe goes
/// away, it finishes quietly.
///
/// ```
/// use futuresdr::blocks::VectorSource;
/// use futuresdr::prelude::{Flowgraph, connect};
/// use recede_blocks::{Destination, Format, Runtime, TableSink};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("rows.csv");
/// let source = VectorSource::<f64>::new(vec![1.0, 0.5, 2.0, 0.25]);
/// let names = vec!["value".into(), "rate".into()];
/// let sink = TableSink::<f64>::new(Destination::create(&path, Format::CSV)?, &[names])?;
///
/// let mut graph = Flowgraph::new();
/// connect!(graph, source > inputs[0].sink);
/// Runtime::new().run(graph)?;
/// assert_eq!(std::fs::read_to_string(path)?, "value,rate\n1.0,0.5\n2.0,0.25\n");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Block)]
#[blocking]
pub struct TableSink<T: Item> {
    #[input]
    inputs: Vec<DefaultCpuReader<T>>,
    /// The items in a frame of each port.
    widths: Vec<usize>,
    writer: Writer,
    is_bulk: bool,
    has_started: bool,
    /// The items of each port that wait for those of another, and the tags of the first, if it keeps those.
    queues: Vec<Vec<T>>,
    queued_tags: Vec<(usize, Tag)>,
}

impl<T: Item> TableSink<T> {
    /// A sink with a port for each group of column names. A complex item is two columns.
    pub fn new(destination: Destination, groups: &[Vec<String>]) -> Result<Self> {
        let widths = items_in::<T>(destination.0.name(), groups.iter().map(Vec::len))?;
        let input = |&width: &usize| match destination.0.is_bulk() {
            true => ports::bulk_reader(width, widths.len()),
            false => ports::reader(width),
        };
        let sink = Self {
            inputs: widths.iter().map(input).collect(),
            widths,
            is_bulk: destination.0.is_bulk(),
            writer: Writer::new(destination.0, groups.concat())?,
            has_started: false,
            queues: Vec::new(),
            queued_tags: Vec::new(),
        };
        Ok(sink.with_signal(Signal::default()))
    }

    /// Says what the rows are, for WAV, which needs their rate, and for SigMF.
    #[must_use]
    pub fn with_signal(self, mut signal: Signal) -> Self {
        signal.is_complex |= T::PARTS == 2;
        Self {
            writer: self.writer.with_signal(signal),
            ..self
        }
    }

    /// Puts a source's time column first, under this name. Binary formats leave it out.
    #[must_use]
    pub fn with_stamps(self, name: &str, stamps: Stamps) -> Self {
        Self {
            writer: self.writer.with_stamps(name, stamps),
            ..self
        }
    }

    /// Writes only `count` rows, from row `start` on, and then finishes.
    #[must_use]
    pub fn with_rows(self, start: u64, count: u64) -> Self {
        Self {
            writer: self.writer.with_rows(start, count),
            ..self
        }
    }

    /// Lets a port run ahead of the others by any number of rows, as streams do whose delay varies.
    #[must_use]
    pub fn with_queues(self) -> Self {
        Self {
            queues: vec![Vec::new(); self.inputs.len()],
            ..self
        }
    }

    fn pump_through_queues(&mut self, io: &mut WorkIo) -> recede_io::Result<()> {
        let (queued, (items, tags)) = (self.queues[0].len(), self.inputs[0].slice_with_tags());
        let (width, taken) = (
            self.widths[0],
            items.len() / self.widths[0] * self.widths[0],
        );
        let tags = tags.iter().filter(|tag| tag.index < taken);
        self.queued_tags
            .extend(tags.map(|tag| ((queued + tag.index) / width, tags::from_stream(&tag.tag))));
        let (mut rows, mut last) = (usize::MAX, usize::MAX);
        for (at, ((port, width), queue)) in self
            .inputs
            .iter_mut()
            .zip(&self.widths)
            .zip(&mut self.queues)
            .enumerate()
        {
            let (has_ended, all) = (port.finished(), port.slice().len() / width * width);
            let items = if at == 0 { taken } else { all };
            queue.extend_from_slice(&port.slice()[..items]);
            then_wake(|| port.consume(items));
            rows = rows.min(queue.len() / width);
            last = if has_ended && items == all {
                last.min(queue.len() / width)
            } else {
                last
            };
        }
        let groups = self.queues.iter().zip(&self.widths);
        let groups = Vec::from_iter(groups.map(|(queue, width)| {
            (
                bytemuck::cast_slice::<T, T::Real>(&queue[..rows * width]),
                width * T::PARTS,
            )
        }));
        self.has_started = true;
        self.writer.write_groups(
            &groups,
            self.queued_tags
                .extract_if(.., |(row, _)| *row < rows)
                .collect::<Vec<_>>(),
        )?;
        self.queued_tags
            .iter_mut()
            .for_each(|(row, _)| *row -= rows);
        self.queues
            .iter_mut()
            .zip(&self.widths)
            .for_each(|(queue, width)| drop(queue.drain(..rows * width)));
        io.finished = rows == last || self.writer.is_finished();
        Ok(())
    }

    fn pump(&mut self, io: &mut WorkIo) -> recede_io::Result<()> {
        if !self.queues.is_empty() {
            return self.pump_through_queues(io);
        }
        let (mut rows, mut last) = (usize::MAX, usize::MAX);
        for (port, width) in self.inputs.iter_mut().zip(&self.widths) {
            let waiting = port.slice().len() / width;
            rows = rows.min(waiting);
            if port.finished() {
                last = last.min(waiting);
            }
        }
        if !self.is_bulk && rows > PIECE {
            (rows, io.call_again) = (PIECE, true);
        }
        let tags = self.inputs[0].slice_with_tags().1.iter();
        let tags = Vec::from_iter(
            tags.map(|tag| (tag.index / self.widths[0], tags::from_stream(&tag.tag))),
        );
        let groups = self
            .inputs
            .iter_mut()
            .zip(&self.widths)
            .map(|(port, width)| {
                (
                    bytemuck::cast_slice::<T, T::Real>(&port.slice()[..rows * width]),
                    width * T::PARTS,
                )
            });
        self.has_started = true;
        self.writer.write_groups(&Vec::from_iter(groups), tags)?;
        for (port, width) in self.inputs.iter_mut().zip(&self.widths) {
            then_wake(|| port.consume(rows * width));
        }
        io.finished = rows == last || self.writer.is_finished();
        Ok(())
    }
}

#[doc(hidden)]
impl<T: Item> Kernel for TableSink<T> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> futuresdr::runtime::Result<()> {
        let mut outcome = self.pump(io);
        if io.finished || outcome.is_err() {
            outcome = outcome.and(self.writer.finish());
        }
        conclude(io, outcome.map_err(Into::into))
    }

    /// Leaves a valid file, however the run ended.
    async fn deinit(
        &mut self,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> futuresdr::runtime::Result<()> {
        match self.has_started {
            true => Ok(self.writer.finish().map_err(crate::Error::from)?),
            false => Ok(()),
        }
    }
}
