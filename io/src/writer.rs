//! Writes rows to a destination, a batch at a time.

use std::io::{self, ErrorKind};

use recede::Real;
use tracing::warn;

use crate::encoder::Encoder;
use crate::format::{Encoding, Kind};
use crate::outlet::{Encoded, Shape};
use crate::restorer::Restorer;
use crate::{Destination, Error, Format, Result, Signal, Stamps, Tag};

/// The most rows that are encoded at once after they have waited for their turn.
const RESTORED: usize = 4096;

/// Writes rows to a [`Destination`], each batch at once. [`finish`](Self::finish) must end it.
///
/// Tags go to SigMF and ZeroMQ. Numbers in CSV read back exactly. If the reader of a pipe goes away, it
/// finishes quietly.
pub struct Writer {
    destination: Destination,
    encoder: Encoder,
    shape: Shape,
    state: State,
    stamps: Option<Stamps>,
    /// How many labels a row has, and their text.
    labels: usize,
    texts: Vec<u8>,
    restorer: Restorer,
    tags: Vec<(u64, Tag)>,
    written: u64,
    skip: u64,
    remaining: u64,
}

#[derive(PartialEq)]
enum State {
    New,
    Open,
    Closed,
}

impl Writer {
    /// A writer of columns with these names.
    pub fn new(destination: Destination, names: Vec<String>) -> Result<Self> {
        if names.is_empty() {
            return Err(Error::input(destination.name, "no column was chosen"));
        } else if destination.format.is_complex() && names.len() % 2 == 1 {
            let problem = format!(
                "a complex format needs pairs of columns, but there are {}",
                names.len()
            );
            return Err(Error::input(destination.name, problem));
        }
        Ok(Self {
            destination,
            encoder: Encoder::new(None),
            shape: Shape {
                encoding: None,
                width: names.len(),
                names,
                signal: Signal::default(),
                is_stamped: false,
            },
            state: State::New,
            stamps: None,
            labels: 0,
            texts: Vec::new(),
            restorer: Restorer::default(),
            tags: Vec::new(),
            written: 0,
            skip: 0,
            remaining: u64::MAX,
        })
    }

    /// Says what the rows are, for WAV, which needs their rate, and for SigMF.
    #[must_use]
    pub fn with_signal(mut self, signal: Signal) -> Self {
        let is_complex = signal.is_complex && self.shape.width.is_multiple_of(2);
        self.shape.signal = Signal {
            is_complex,
            ..signal
        };
        self
    }

    /// Puts a reader's time column first, under this name, and then the columns that tell its series apart. Binary
    /// formats leave them out. Rows that the reader has sorted are written in the order that they came in.
    #[must_use]
    pub fn with_stamps(mut self, name: &str, stamps: Stamps) -> Self {
        self.shape.is_stamped = true;
        let names = stamps.names(name);
        (self.labels, self.stamps) = (names.len(), Some(stamps));
        if self.destination.format == Format::CSV {
            self.shape.names.splice(..0, names);
        }
        self
    }

    /// Writes only `count` rows, from row `start` on.
    #[must_use]
    pub fn with_rows(self, start: u64, count: u64) -> Self {
        Self {
            skip: start,
            remaining: count,
            ..self
        }
    }

    /// Whether it takes no more rows.
    pub fn is_finished(&self) -> bool {
        self.remaining == 0
    }

    /// Writes whole rows, given one after another.
    pub fn write<T: Real>(&mut self, rows: &[T]) -> Result<()> {
        self.write_groups(&[(rows, self.shape.width)], [])
    }

    /// Writes groups of columns side by side, each given as its frames and their width. Each tag comes with
    /// the number of its row among these.
    pub fn write_groups<T: Real>(
        &mut self,
        groups: &[(&[T], usize)],
        tags: impl IntoIterator<Item = (usize, Tag)>,
    ) -> Result<()> {
        let rows = groups.iter().map(|(frames, _)| frames.len()).sum::<usize>() / self.shape.width;
        if groups.iter().map(|(_, width)| width).sum::<usize>() != self.shape.width
            || groups
                .iter()
                .any(|(frames, width)| frames.len() != rows * width)
        {
            let problem = format!("the values are not whole rows of {}", self.shape.width);
            return Err(Error::input(&self.destination.name, problem));
        }
        let (arrivals, absent) = self
            .stamps
            .as_ref()
            .map(|stamps| stamps.take_order(rows))
            .unwrap_or_default();
        if self.restorer.passes(&arrivals, &absent) {
            return self.write_in_order(groups, rows, tags);
        }
        let width = self.shape.width;
        for (row, &arrival) in arrivals.iter().enumerate() {
            let values = groups
                .iter()
                .flat_map(|(frames, width)| &frames[row * width..][..*width]);
            self.restorer
                .keep(arrival, width, values.map(|value| value.to_f64()));
        }
        absent
            .into_iter()
            .for_each(|arrival| self.restorer.keep(arrival, width, std::iter::empty()));
        let tags = tags
            .into_iter()
            .filter_map(|(row, tag)| Some((*arrivals.get(row)?, tag)));
        tags.for_each(|(arrival, tag)| self.restorer.tag(arrival, tag));
        loop {
            let (frames, tags) = self.restorer.take::<T>(width, RESTORED);
            self.write_in_order(&[(&frames, width)], frames.len() / width, tags)?;
            if frames.len() < RESTORED * width {
                return Ok(());
            }
        }
    }

    fn write_in_order<T: Real>(
        &mut self,
        groups: &[(&[T], usize)],
        rows: usize,
        tags: impl IntoIterator<Item = (usize, Tag)>,
    ) -> Result<()> {
        let outcome = self.start().and_then(|()| {
            let skipped = self.skip.min(rows as u64) as usize;
            let kept = self.remaining.min((rows - skipped) as u64) as usize;
            self.gather_tags(tags, skipped, kept);
            let native = self.encode(groups, skipped, kept);
            self.skip -= skipped as u64;
            self.remaining -= kept as u64;
            self.written += kept as u64;
            self.send(native)
        });
        self.conclude(outcome)
    }

    /// Leaves a valid file, or waits until a peer has every row.
    pub fn finish(&mut self) -> Result<()> {
        self.write_groups::<f64>(&[(&[], self.shape.width)], [])?;
        self.remaining = 0;
        if std::mem::replace(&mut self.state, State::Closed) == State::Closed {
            return Ok(());
        }
        if let spoiled @ 1.. = self.encoder.spoiled {
            let name = &self.destination.name;
            warn!(
                "{name}: {spoiled} value(s) beyond ±1 were clipped, or missing and written as 0; floats would hold them"
            );
        }
        let outcome = self.destination.outlet.finish();
        self.conclude(outcome)
    }

    fn start(&mut self) -> io::Result<()> {
        if self.state != State::New {
            return Ok(());
        }
        self.shape.encoding = match (self.destination.format.0, self.shape.signal.is_complex) {
            (Kind::Sigmf(None), true) => Format::CF32,
            (Kind::Sigmf(None), false) => Format::F32,
            _ => self.destination.format,
        }
        .encoding();
        self.state = State::Closed;
        self.destination.outlet.start(&self.shape)?;
        (self.state, self.encoder) = (State::Open, Encoder::new(self.shape.encoding));
        self.encoder.header(&self.shape.names);
        Ok(())
    }

    fn gather_tags(
        &mut self,
        tags: impl IntoIterator<Item = (usize, Tag)>,
        skipped: usize,
        kept: usize,
    ) {
        let mut tuned = None;
        for (row, tag) in tags {
            match row.checked_sub(skipped) {
                Some(row) if row < kept => self.tags.push((self.written + row as u64, tag)),
                None => tuned = tag.frequency().or(tuned),
                Some(_) => {}
            }
        }
        // A frequency from a row that is passed over holds for the first one that is written.
        if let Some(hertz) = tuned {
            self.tags
                .retain(|(row, tag)| *row > 0 || tag.frequency().is_none());
            self.tags.push((0, Tag::of_frequency(hertz)));
        }
        self.tags.sort_by_key(|(row, _)| *row);
    }

    /// Gives the bytes of rows that need no encoding, and leaves any others in the encoder.
    fn encode<'a, T: Real>(
        &mut self,
        groups: &[(&'a [T], usize)],
        skipped: usize,
        kept: usize,
    ) -> Option<&'a [u8]> {
        self.texts.clear();
        if let Some(stamps) = &self.stamps {
            stamps.take_labels((skipped + kept) * self.labels, &mut self.texts);
        }
        let mut texts = Stamps::split(&self.texts).skip(skipped * self.labels);
        if let [(frames, width)] = *groups
            && self.encoder.is_raw()
        {
            let values = &frames[skipped * width..][..kept * width];
            if self.shape.encoding.is_some_and(Encoding::is_native::<T>) {
                return Some(bytemuck::cast_slice(values));
            }
            self.encoder.values(values);
            return None;
        }
        let labels = if self.encoder.is_raw() {
            0
        } else {
            self.labels
        };
        for row in skipped..skipped + kept {
            for _ in 0..labels {
                self.encoder.stamp(texts.next().unwrap_or_default());
            }
            for (frames, width) in groups {
                self.encoder.values(&frames[row * width..][..*width]);
            }
            self.encoder.end_row();
        }
        None
    }

    fn send(&mut self, native: Option<&[u8]>) -> io::Result<()> {
        let bytes = native.unwrap_or(&self.encoder.bytes);
        if bytes.is_empty() {
            return Ok(());
        }
        let sent = self.destination.outlet.write(Encoded {
            bytes,
            tags: &self.tags,
        });
        self.encoder.bytes.clear();
        self.tags.clear();
        sent
    }

    fn conclude(&mut self, outcome: io::Result<()>) -> Result<()> {
        let Err(cause) = outcome else { return Ok(()) };
        self.remaining = 0;
        match cause.kind() {
            ErrorKind::BrokenPipe => Ok(()),
            _ => Err(Error::io(&self.destination.name, cause)),
        }
    }
}
