//! FutureSDR stream ports that carry whole frames, and that may be left unconnected.

use std::collections::BTreeMap;

use futuresdr::runtime::dev::prelude::{
    BufferReader, BufferWriter, CpuBufferReader, CpuBufferWriter, DefaultCpuReader,
    DefaultCpuWriter, Tag,
};
use recede::{Error, Port};

use crate::Item;
use crate::wakes::then_wake;

/// The size of our buffers. FutureSDR's default of 32 KiB wakes the blocks too often.
const BUFFER_BYTES: usize = 256 * 1024;
/// The most that a stage writes to a port in one turn.
const TURN_BYTES: usize = 1024 * 1024;

/// Tags by the number of their row in the stream.
pub(crate) type RowTags = BTreeMap<u64, Vec<Tag>>;

/// A reader whose buffer holds many frames of `width` items.
pub(crate) fn reader<I: Item>(width: usize) -> DefaultCpuReader<I> {
    let mut reader = DefaultCpuReader::default();
    reader.set_min_buffer_size_in_items(buffer_items::<I>(width));
    reader
}

/// The same for one of so many `ports` of a binary file. Waking its thread takes as long as some thousands of rows do,
/// so they share the room of two turns: one for the stages to fill, and one for that thread to write.
pub(crate) fn bulk_reader<I: Item>(width: usize, ports: usize) -> DefaultCpuReader<I> {
    let mut reader = DefaultCpuReader::default();
    reader.set_min_buffer_size_in_items(
        buffer_items::<I>(width).max(2 * TURN_BYTES / ports / size_of::<I>()),
    );
    reader
}

/// A writer whose buffer holds many frames of `width` items.
pub(crate) fn writer<I: Item>(width: usize) -> DefaultCpuWriter<I> {
    let mut writer = DefaultCpuWriter::default();
    writer.set_min_buffer_size_in_items(buffer_items::<I>(width));
    writer
}

/// The same for one of so many `ports` that read a binary file. They share the room of a turn, so that its thread is seldom woken.
pub(crate) fn bulk_writer<I: Item>(width: usize, ports: usize) -> DefaultCpuWriter<I> {
    let mut writer = DefaultCpuWriter::default();
    writer.set_min_buffer_size_in_items(
        buffer_items::<I>(width).max(TURN_BYTES / ports / size_of::<I>()),
    );
    writer
}

fn buffer_items<I>(width: usize) -> usize {
    (BUFFER_BYTES / size_of::<I>()).max(4 * width)
}

/// A port of a stage, as one end of a stream.
pub(crate) struct End<B> {
    pub name: &'static str,
    pub buffer: B,
    /// Whether it was connected when the run began. Asking a loose buffer formats an error each time.
    pub is_used: bool,
    /// The stage's own description, or `None` if it has no such port.
    port: Option<Port>,
    /// How many real values an item holds.
    parts: usize,
}

impl<B> End<B> {
    fn new<I: Item>(name: &'static str, port: Option<&Port>, buffer: fn(usize) -> B) -> Self {
        Self {
            name,
            buffer: buffer(port.map_or(1, Port::width)),
            is_used: false,
            port: port.cloned(),
            parts: I::PARTS,
        }
    }

    /// The number of items in a frame.
    pub fn width(&self) -> usize {
        self.port
            .as_ref()
            .map_or(1, |port| port.width() / self.parts)
    }

    pub fn check(&self, connected: bool) -> Result<(), Error> {
        let problem = match (&self.port, connected) {
            (Some(port), false) if !port.is_optional() => "is not connected".into(),
            (None, true) => "is connected, but this stage has no such port".into(),
            (Some(port), true) if port.width() % self.parts != 0 => {
                format!(
                    "has frames of {}, which complex items cannot fill",
                    port.width()
                )
            }
            _ => return Ok(()),
        };
        Err(Error::port(self.name, problem))
    }
}

pub(crate) type Inlet<I> = End<DefaultCpuReader<I>>;
pub(crate) type Outlet<O> = End<DefaultCpuWriter<O>>;

impl<I: Item> Inlet<I> {
    pub fn reading(name: &'static str, port: Option<&Port>) -> Self {
        Self::new::<I>(name, port, reader)
    }

    pub fn is_connected(&self) -> bool {
        self.buffer.validate().is_ok()
    }

    /// Its frames, from the first that has not been consumed.
    pub fn frames(&mut self, rows: usize) -> &[I::Real] {
        let items = rows * self.width();
        bytemuck::cast_slice(&self.buffer.slice()[..items])
    }
}

/// An inlet of any item type, as the adapter paces it.
pub(crate) trait Reading: Send {
    fn name(&self) -> &'static str;
    fn reader(&mut self) -> &mut dyn BufferReader;
    fn is_used(&self) -> bool;
    /// How many whole frames wait, and how many items follow them.
    fn waiting(&mut self) -> (usize, usize);
    /// Consumes frames, of which the first is row `first`, and keeps their tags.
    fn consume(&mut self, first: u64, rows: usize, tags: &mut RowTags);
}

impl<I: Item> Reading for Inlet<I> {
    fn name(&self) -> &'static str {
        self.name
    }

    fn reader(&mut self) -> &mut dyn BufferReader {
        &mut self.buffer
    }

    fn is_used(&self) -> bool {
        self.is_used
    }

    fn waiting(&mut self) -> (usize, usize) {
        let items = self.buffer.slice().len();
        (items / self.width(), items % self.width())
    }

    fn consume(&mut self, first: u64, rows: usize, tags: &mut RowTags) {
        let width = self.width();
        for tag in self.buffer.slice_with_tags().1 {
            if tag.index < rows * width {
                let row = first + (tag.index / width) as u64;
                tags.entry(row).or_default().push(tag.tag.clone());
            }
        }
        then_wake(|| self.buffer.consume(rows * width));
    }
}

impl<O: Item> Outlet<O> {
    pub fn writing(name: &'static str, port: Option<&Port>) -> Self {
        Self::new::<O>(name, port, writer)
    }

    pub fn is_connected(&self) -> bool {
        self.buffer.validate().is_ok()
    }

    /// How many frames fit in one turn.
    pub fn room(&mut self) -> usize {
        let turn = (TURN_BYTES / size_of::<O>()).max(8 * self.width());
        self.buffer.slice().len().min(turn) / self.width()
    }

    pub fn frames(&mut self, rows: usize) -> &mut [O::Real] {
        let items = rows * self.width();
        bytemuck::cast_slice_mut(&mut self.buffer.slice()[..items])
    }

    /// Sends frames, of which the first is row `first`. A tag goes on its row's first item.
    pub fn produce(&mut self, first: u64, rows: usize, tags: &RowTags) {
        let width = self.width();
        let (_, mut outgoing) = self.buffer.slice_with_tags();
        for (row, tags) in tags.range(first..first + rows as u64) {
            for tag in tags {
                outgoing.add_tag((row - first) as usize * width, tag.clone());
            }
        }
        then_wake(|| self.buffer.produce(rows * width));
    }
}
