//! The block that writes streams side by side as a table.

use std::io::{ErrorKind, Write};

use futuresdr::runtime::dev::prelude::{
    Block, BlockMeta, BufferReader, CpuBufferReader, DefaultCpuReader, Kernel, MessageOutputs,
    WorkIo,
};
use recede::Real;

use crate::runtime::conclude;
use crate::table::Encoder;
use crate::{Error, Format, Item, Result, Stamps, ports};

/// Writes one frame from each port of `inputs` as one row.
///
/// It waits for a frame on every port, writes each batch through at once, and ignores tags.
/// Numbers in CSV read back exactly. If the reader of a pipe goes away, it finishes quietly.
#[derive(Block)]
#[blocking]
pub struct TableSink<T: Real + Item> {
    #[input]
    inputs: Vec<DefaultCpuReader<T>>,
    widths: Vec<usize>,
    name: String,
    writer: Box<dyn Write + Send>,
    encoder: Encoder,
    /// The header, until it is written.
    header: Option<Vec<String>>,
    stamps: Option<Stamps>,
    texts: Vec<u8>,
    skip: u64,
    remaining: u64,
}

impl<T: Real + Item> TableSink<T> {
    /// A sink with a port for each group of column names. `name` stands for `writer` in errors.
    pub fn new(
        name: &str,
        writer: impl Write + Send + 'static,
        format: Format,
        groups: &[Vec<String>],
    ) -> Result<Self> {
        if groups.is_empty() || groups.iter().any(Vec::is_empty) {
            return Err(Error::input(name, "there is no column to write"));
        }
        Ok(Self {
            inputs: groups
                .iter()
                .map(|group| ports::reader(group.len()))
                .collect(),
            widths: groups.iter().map(Vec::len).collect(),
            name: name.into(),
            writer: Box::new(writer),
            encoder: Encoder::new(format),
            header: Some(groups.concat()),
            stamps: None,
            texts: Vec::new(),
            skip: 0,
            remaining: u64::MAX,
        })
    }

    /// Puts a source's time column first, under this name. Raw formats leave it out.
    #[must_use]
    pub fn with_stamps(mut self, name: &str, stamps: Stamps) -> Self {
        self.header.get_or_insert_default().insert(0, name.into());
        self.stamps = Some(stamps);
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

    fn pump(&mut self, io: &mut WorkIo) -> Result<()> {
        if let Some(names) = self.header.take() {
            self.encoder.header(&names);
        }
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
        self.encode(skipped, kept);
        for (port, width) in self.inputs.iter_mut().zip(&self.widths) {
            port.consume(rows * width);
        }
        self.skip -= skipped as u64;
        self.remaining -= kept as u64;
        io.finished = rows == last || self.remaining == 0;

        match self.encoder.drain_into(&mut self.writer) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => io.finished = true,
            outcome => outcome.map_err(|cause| Error::io(&self.name, cause))?,
        }
        Ok(())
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
}

#[doc(hidden)]
impl<T: Real + Item> Kernel for TableSink<T> {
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
