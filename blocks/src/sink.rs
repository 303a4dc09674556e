//! The block that writes streams side by side as a table.

use std::io::{self, ErrorKind};

use futuresdr::runtime::dev::prelude::{
    Block, BlockMeta, BufferReader, CpuBufferReader, DefaultCpuReader, Kernel, MessageOutputs, Tag,
    WorkIo,
};
use futuresdr::tracing::warn;

use crate::destination::{Rows, Shape};
use crate::item::items_in;
use crate::runtime::conclude;
use crate::table::{Encoder, Kind};
use crate::wakes::then_wake;
use crate::{Destination, Error, Format, Item, Result, Signal, Stamps, ports, tags};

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
    destination: Destination,
    encoder: Encoder,
    /// What the rows will be, until the output has been started.
    shape: Option<Shape>,
    stamps: Option<Stamps>,
    texts: Vec<u8>,
    tags: Vec<(u64, Tag)>,
    written: u64,
    skip: u64,
    remaining: u64,
    is_closed: bool,
}

impl<T: Item> TableSink<T> {
    /// A sink with a port for each group of column names. A complex item is two columns.
    pub fn new(destination: Destination, groups: &[Vec<String>]) -> Result<Self> {
        let (name, names) = (&destination.name, groups.concat());
        let widths = items_in::<T>(name, groups.iter().map(Vec::len))?;
        if destination.format.is_complex() && names.len() % 2 == 1 {
            let problem = format!(
                "a complex format needs pairs of columns, but there are {}",
                names.len()
            );
            return Err(Error::input(name, problem));
        }
        let signal = Signal {
            is_complex: T::PARTS == 2,
            ..Signal::default()
        };
        Ok(Self {
            inputs: widths.iter().map(|&width| ports::reader(width)).collect(),
            widths,
            destination,
            encoder: Encoder::new(None),
            shape: Some(Shape {
                encoding: None,
                width: names.len(),
                names,
                signal,
                is_stamped: false,
            }),
            stamps: None,
            texts: Vec::new(),
            tags: Vec::new(),
            written: 0,
            skip: 0,
            remaining: u64::MAX,
            is_closed: false,
        })
    }

    /// Says what the rows are, for WAV, which needs their rate, and for SigMF.
    #[must_use]
    pub fn with_signal(mut self, signal: Signal) -> Self {
        if let Some(shape) = &mut self.shape {
            let is_complex = shape.signal.is_complex || (signal.is_complex && shape.width % 2 == 0);
            shape.signal = Signal {
                is_complex,
                ..signal
            };
        }
        self
    }

    /// Puts a source's time column first, under this name. Binary formats leave it out.
    #[must_use]
    pub fn with_stamps(mut self, name: &str, stamps: Stamps) -> Self {
        if let Some(shape) = &mut self.shape {
            shape.is_stamped = true;
            if self.destination.format == Format::CSV {
                shape.names.insert(0, name.into());
                self.stamps = Some(stamps);
            }
        }
        self
    }

    /// Writes only `count` rows, from row `start` on, and then finishes.
    #[must_use]
    pub fn with_rows(self, start: u64, count: u64) -> Self {
        Self {
            skip: start,
            remaining: count,
            ..self
        }
    }

    fn start(&mut self, mut shape: Shape) -> io::Result<()> {
        shape.encoding = match (self.destination.format.0, shape.signal.is_complex) {
            (Kind::Sigmf(None), true) => Format::CF32,
            (Kind::Sigmf(None), false) => Format::F32,
            _ => self.destination.format,
        }
        .encoding();
        self.encoder = Encoder::new(shape.encoding);
        self.encoder.header(&shape.names);
        let started = self.destination.outlet.start(&shape);
        self.is_closed = started.is_err();
        started
    }

    fn pump(&mut self, io: &mut WorkIo) -> io::Result<()> {
        self.shape
            .take()
            .map(|shape| self.start(shape))
            .transpose()?;
        let (mut rows, mut last) = (usize::MAX, usize::MAX);
        for (port, width) in self.inputs.iter_mut().zip(&self.widths) {
            let waiting = port.slice().len() / width;
            rows = rows.min(waiting);
            last = if port.finished() {
                last.min(waiting)
            } else {
                last
            };
        }
        let skipped = self.skip.min(rows as u64) as usize;
        let kept = self.remaining.min((rows - skipped) as u64) as usize;
        self.gather_tags(skipped, kept);
        self.encode(skipped, kept);
        for (port, width) in self.inputs.iter_mut().zip(&self.widths) {
            then_wake(|| port.consume(rows * width));
        }
        self.skip -= skipped as u64;
        self.remaining -= kept as u64;
        self.written += kept as u64;
        io.finished = rows == last || self.remaining == 0;
        if !self.encoder.bytes.is_empty() {
            self.destination.outlet.write(Rows {
                bytes: &self.encoder.bytes,
                tags: &self.tags,
            })?;
            self.tags.clear();
        }
        self.encoder.bytes.clear();
        Ok(())
    }

    fn gather_tags(&mut self, skipped: usize, kept: usize) {
        let mut tuned = None;
        for tag in self.inputs[0].slice_with_tags().1 {
            match (tag.index / self.widths[0]).checked_sub(skipped) {
                Some(row) if row < kept => {
                    self.tags.push((self.written + row as u64, tag.tag.clone()))
                }
                None => tuned = tags::frequency(&tag.tag).or(tuned),
                Some(_) => {}
            }
        }
        // A frequency from a row that is passed over holds for the first one that is written.
        if let Some(hertz) = tuned {
            self.tags
                .retain(|(row, tag)| *row > 0 || tags::frequency(tag).is_none());
            self.tags.push((0, tags::of_frequency(hertz)));
        }
        self.tags.sort_by_key(|(row, _)| *row);
    }

    fn encode(&mut self, skipped: usize, kept: usize) {
        self.texts.clear();
        if let Some(stamps) = &self.stamps {
            stamps.take(skipped + kept, &mut self.texts);
        }
        let mut texts = Stamps::split(&self.texts).skip(skipped);
        let ports = self.inputs.iter_mut().zip(self.widths.iter().copied());
        let streams: Vec<(&[T], usize)> =
            ports.map(|(port, width)| (port.slice(), width)).collect();
        if let [(frames, width)] = streams[..]
            && self.encoder.is_raw()
        {
            return self
                .encoder
                .values(&frames[skipped * width..][..kept * width]);
        }
        for row in skipped..skipped + kept {
            if self.stamps.is_some() {
                self.encoder.stamp(texts.next().unwrap_or_default());
            }
            for (frames, width) in &streams {
                self.encoder.values(&frames[row * width..][..*width]);
            }
            self.encoder.end_row();
        }
    }

    /// Leaves a valid file, however the run ended.
    fn close(&mut self) -> io::Result<()> {
        if self.shape.is_some() || std::mem::replace(&mut self.is_closed, true) {
            return Ok(());
        }
        if let spoiled @ 1.. = self.encoder.spoiled {
            let name = &self.destination.name;
            warn!(
                "{name}: {spoiled} value(s) beyond ±1 were clipped, or missing and written as 0; floats would hold them"
            );
        }
        self.destination.outlet.finish()
    }

    fn judge(&self, outcome: io::Result<()>) -> Result<()> {
        match outcome {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome.map_err(|cause| Error::io(&self.destination.name, cause)),
        }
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
        io.finished |= outcome.is_err();
        if io.finished {
            outcome = outcome.and(self.close());
        }
        conclude(io, self.judge(outcome))
    }

    async fn deinit(
        &mut self,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> futuresdr::runtime::Result<()> {
        let outcome = self.close();
        Ok(self.judge(outcome)?)
    }
}
