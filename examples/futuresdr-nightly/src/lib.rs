//! Any [`Stage`] as a block of FutureSDR 0.8.

use std::collections::BTreeMap;

use anyhow::{Context, ensure};
use futuresdr::runtime::buffer::dev::BufferRequirements;
use futuresdr::runtime::dev::prelude::*;
use recede::{Chunk, Port, Real, Stage};

/// A stage as a block.
///
/// Streams are flat: a frame of three values is three items. A tag leaves on every output, on the
/// row that it came in on. When any input ends, the rows held back are flushed.
#[derive(Block)]
pub struct StageBlock<T: Real> {
    #[input]
    inputs: Vec<DefaultCpuReader<T>>,
    #[output]
    outputs: Vec<DefaultCpuWriter<T>>,
    input_ports: Vec<Port>,
    output_ports: Vec<Port>,
    stage: Box<dyn Stage<T>>,
    /// The tags of the rows that are not yet written, by row.
    tags: BTreeMap<u64, Vec<Tag>>,
    read: u64,
    written: u64,
    flushing: bool,
}

impl<T: Real> StageBlock<T> {
    /// Wraps a stage. The named ports become `inputs[i]` and `outputs[i]` in `connect!`.
    ///
    /// [`Port::TIME`] is a stream of `T` like the others, so long streams with it need `f64`.
    pub fn new(
        stage: impl Stage<T> + 'static,
        inputs: &[&'static str],
        outputs: &[&'static str],
    ) -> recede::Result<Self> {
        let mut block = Self {
            inputs: Vec::new(),
            outputs: Vec::new(),
            input_ports: Vec::new(),
            output_ports: Vec::new(),
            stage: Box::new(stage),
            tags: BTreeMap::new(),
            read: 0,
            written: 0,
            flushing: false,
        };
        let whole_frame = |port: &Port| BufferRequirements::with_min_items(port.width());
        for name in inputs {
            let port = block.stage.ports().input(name)?;
            let reader = block.inputs.push_mut(DefaultCpuReader::default());
            reader.raise_buffer_requirements(whole_frame(port));
            block.input_ports.push(port.clone());
        }
        for name in outputs {
            let port = block.stage.ports().output(name)?;
            let writer = block.outputs.push_mut(DefaultCpuWriter::default());
            writer.raise_buffer_requirements(whole_frame(port));
            block.output_ports.push(port.clone());
        }
        Ok(block)
    }

    /// Gives the stage so many input rows, or flushes it, and returns how many rows it wrote.
    fn call_stage(&mut self, rows: usize, room: usize) -> recede::Result<usize> {
        let mut times = None;
        let mut chunk = Chunk::empty();
        for (writer, port) in self.outputs.iter_mut().zip(&self.output_ports) {
            chunk = chunk.with_output(port.name(), &mut writer.slice()[..room * port.width()]);
        }
        if self.flushing {
            return self.stage.flush(chunk);
        }
        for (reader, port) in self.inputs.iter_mut().zip(&self.input_ports) {
            let frames = &reader.slice()[..rows * port.width()];
            match port.name() {
                Port::TIME => times = Some(Vec::from_iter(frames.iter().map(|t| t.to_f64()))),
                name => chunk = chunk.with_input(name, frames),
            }
        }
        match &times {
            Some(times) => self.stage.process(chunk.with_time(times)),
            None => self.stage.process(chunk),
        }
    }

    /// Takes so many rows off the inputs, and keeps their tags.
    fn consume(&mut self, rows: usize) {
        for (reader, port) in self.inputs.iter_mut().zip(&self.input_ports) {
            let items = rows * port.width();
            let (_, tags) = reader.slice_with_tags();
            for ItemTag { index, tag } in tags.iter().filter(|tag| tag.index < items) {
                let row = self.read + (index / port.width()) as u64;
                self.tags.entry(row).or_default().push(tag.clone());
            }
            reader.consume(items);
        }
        self.read += rows as u64;
    }

    /// Sends so many rows, with their tags.
    fn produce(&mut self, rows: usize) {
        let end = self.written + rows as u64;
        let due = Vec::from_iter(self.tags.extract_if(..end, |_, _| true));
        for (writer, port) in self.outputs.iter_mut().zip(&self.output_ports) {
            let (_, mut outgoing) = writer.slice_with_tags();
            for (row, tags) in &due {
                let index = (row - self.written) as usize * port.width();
                tags.iter()
                    .for_each(|tag| outgoing.add_tag(index, tag.clone()));
            }
            writer.produce(rows * port.width());
        }
        self.written = end;
    }
}

impl<T: Real> Kernel for StageBlock<T> {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        // Only whole frames count. A part of one stays in its buffer until the rest comes.
        let outputs = self.outputs.iter_mut().zip(&self.output_ports);
        let room = outputs.map(|(writer, port)| writer.slice().len() / port.width());
        let room = room.min().context("the block has no output")?;
        let mut rows = room;
        for (reader, port) in self.inputs.iter_mut().zip(&self.input_ports) {
            let items = reader.slice().len();
            if reader.finished() && items < port.width() {
                ensure!(
                    items == 0,
                    "`{}` ended inside row {}",
                    port.name(),
                    self.read
                );
                self.flushing = true;
            }
            rows = rows.min(items / port.width());
        }
        if room == 0 || (rows == 0 && !self.flushing) {
            return Ok(());
        }

        let written = self.call_stage(rows, room)?;
        self.consume(rows);
        self.produce(written);

        // A flush, and a stage with no input, end by writing nothing.
        io.finished = written == 0 && (self.flushing || self.inputs.is_empty());
        io.call_again = true;
        Ok(())
    }
}
