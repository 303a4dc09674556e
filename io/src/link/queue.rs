//! Cuts what a source receives into whole rows, and queues them with their losses and tags.

use std::fmt::Arguments;
use std::io;
use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::sync::Weak;

use crossbeam_channel::Sender;
use tracing::warn;

use super::Request;
use super::text::{Lines, Text};
use crate::Tag;
use crate::source::{ByteSource, Piece};
use crate::text::cell::printable;
use crate::text::lines::MAX_LINE;
use crate::text::margin::TOPIC_END;

/// A long message is queued in pieces of so many bytes, so that a full queue stays small.
const PIECE: usize = 1 << 18;

/// What happens when the graph falls behind and the queue is full.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Overflow {
    /// The peer is made to wait.
    Waits,
    /// The same, but the peer cannot wait for long, and will not say what it drops.
    Warns,
    /// Rows are dropped here, where they can be counted. The number is the depth, in pieces.
    Drops(usize),
}

/// Lives as long as the rows are wanted.
#[derive(Clone)]
pub(super) struct Wanted(Weak<()>);

impl Wanted {
    pub fn is_so(&self) -> bool {
        self.0.strong_count() > 0
    }
}

pub(super) struct RowQueue {
    pub name: String,
    pub wanted: Wanted,
    sender: Sender<Piece>,
    overflow: Overflow,
    cutter: Cutter,
    /// What stands before each line: the topic of the message in hand, where there are several.
    margin: Vec<u8>,
    /// The rows that have been queued.
    sent: u64,
    /// The rows that have been lost since then.
    lost: u64,
    /// The messages that have been passed over since then.
    skipped: u64,
    /// The places in the code that have given their warning.
    warned: Vec<&'static Location<'static>>,
}

enum Cutter {
    Lines(Box<Text>),
    Frames {
        size: usize,
        /// The start of the next frame.
        partial: Vec<u8>,
        /// How much is still to come of a frame whose start was lost.
        skip: usize,
    },
}

impl RowQueue {
    pub fn new(request: &Request<'_>, overflow: Overflow) -> crate::Result<(ByteSource, Self)> {
        let name = request.address.to_string();
        let (source, sender, wanted) = ByteSource::live(
            &name,
            if let Overflow::Drops(depth) = overflow {
                depth
            } else {
                256
            },
        );
        let cutter = match request.frame() {
            Some(_) if request.address.text("where").is_some() => {
                return Err(request
                    .address
                    .refuse("where needs messages of JSON, not binary frames"));
            }
            Some(size) => Cutter::Frames {
                size,
                partial: Vec::new(),
                skip: 0,
            },
            None => Cutter::Lines(Box::new(Text::of(request.address, request.has_series)?)),
        };
        Ok((
            source,
            Self {
                name,
                wanted: Wanted(wanted),
                sender,
                overflow,
                cutter,
                margin: Vec::new(),
                sent: 0,
                lost: 0,
                skipped: 0,
                warned: Vec::new(),
            },
        ))
    }

    /// Runs a source to its end. The reader then judges a last row that is not whole.
    pub fn run(mut self, receive: impl FnOnce(&mut Self) -> io::Result<()>) {
        let outcome = catch_unwind(AssertUnwindSafe(|| receive(&mut self)));
        let outcome = outcome.unwrap_or_else(|_| Err(io::Error::other("its driver panicked")));
        let last = outcome.and_then(|()| self.unended());
        self.report_loss();
        self.send(last.map_or_else(Piece::Failure, Piece::Bytes));
    }

    fn unended(&mut self) -> io::Result<Vec<u8>> {
        if let Cutter::Lines(text) = &mut self.cutter {
            let lines = text.flush()?;
            self.deliver_lines(lines);
        }
        match &self.cutter {
            Cutter::Lines(text) => text.unended().map(Vec::from),
            Cutter::Frames { partial, .. } => Ok(partial.clone()),
        }
    }

    /// Takes the next bytes of a stream.
    pub fn stream(&mut self, bytes: &[u8]) -> io::Result<()> {
        bytes.chunks(PIECE).try_for_each(|piece| self.cut(piece))
    }

    fn cut(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.cutter {
            Cutter::Lines(text) => {
                let lines = text.stream(bytes)?;
                self.deliver_lines(lines);
            }
            Cutter::Frames {
                size,
                partial,
                skip,
            } => {
                let skipped = bytes.len().min(*skip);
                *skip -= skipped;
                partial.extend_from_slice(&bytes[skipped..]);
                let rows = partial.len() / *size;
                let rest = partial.split_off(rows * *size);
                let whole = std::mem::replace(partial, rest);
                self.deliver(rows as u64, whole);
            }
        }
        Ok(())
    }

    /// The messages from now on are of this topic.
    pub fn set_topic(&mut self, topic: &str) {
        self.margin = [printable(topic).as_bytes(), &[TOPIC_END]].concat();
    }

    /// Takes a message, whose end is also that of a line or a frame.
    pub fn message(&mut self, bytes: &[u8]) -> io::Result<()> {
        let length = bytes.len();
        match &mut self.cutter {
            Cutter::Lines(_) if length > MAX_LINE => {
                self.reject(length, format_args!("a message of text is above the limit of 1 MiB"))
            }
            Cutter::Lines(text) => {
                let lines = text.message(bytes)?;
                self.deliver_lines(lines);
            }
            Cutter::Frames { size, .. } if length.is_multiple_of(*size) => self.stream(bytes)?,
            &mut Cutter::Frames { size, .. } => self.reject(length, format_args!(
                "a message of {length} bytes is not whole frames of {size}; check format and channels"
            )),
        }
        Ok(())
    }

    /// Counts a message of so many bytes as lost rows. It shifts nothing that follows.
    #[track_caller]
    pub fn reject(&mut self, length: usize, why: Arguments<'_>) {
        self.warn_once(why);
        self.lost += match self.cutter {
            Cutter::Frames { size, .. } => length.div_ceil(size) as u64,
            Cutter::Lines(_) => 1,
        };
        if !self.is_full() {
            self.report_loss();
        }
    }

    /// Counts a message that is no part of the stream.
    #[track_caller]
    pub fn pass_over(&mut self, why: Arguments<'_>) {
        self.warn_once(format_args!("{why}; such messages are passed over"));
        self.skipped += 1;
    }

    /// Warns, unless the caller has done so before.
    #[track_caller]
    pub fn warn_once(&mut self, warning: Arguments<'_>) {
        if !self.warned.contains(&Location::caller()) {
            self.warned.push(Location::caller());
            warn!("{}: {warning}", self.name);
        }
    }

    /// So many bytes will never come. A frame that they were part of is lost whole.
    pub fn lose(&mut self, bytes: u64) {
        let Cutter::Frames {
            size,
            partial,
            skip,
        } = &mut self.cutter
        else {
            return self.gap();
        };
        let (size, skipped) = (*size as u64, bytes.min(*skip as u64));
        *skip -= skipped as usize;
        let spoiled = (bytes - skipped).saturating_add(std::mem::take(partial).len() as u64);
        *skip += ((size - spoiled % size) % size) as usize;
        self.lost = self.lost.saturating_add(spoiled.div_ceil(size));
    }

    /// The stream breaks off here, and starts afresh after a loss of unknown length.
    pub fn gap(&mut self) {
        match &mut self.cutter {
            Cutter::Lines(text) => text.restart(false),
            Cutter::Frames { partial, skip, .. } => (*partial, *skip) = (Vec::new(), 0),
        }
        self.place_tag(0, Tag::Gap);
    }

    /// The stream is joined so many bytes after its start, so the rest of a frame is dropped.
    pub fn join_at(&mut self, offset: u64) {
        if let Cutter::Frames { size, skip, .. } = &mut self.cutter {
            *skip = (*size - (offset % *size as u64) as usize) % *size;
        }
    }

    /// Counts a frame whose end will never come as lost.
    pub fn drop_partial_frame(&mut self) {
        if let Cutter::Frames { partial, .. } = &mut self.cutter {
            self.lost += u64::from(!std::mem::take(partial).is_empty());
        }
    }

    /// Whether the stream would be whole frames after so many more bytes.
    pub fn would_end_a_frame(&self, length: usize) -> bool {
        match &self.cutter {
            Cutter::Frames {
                size,
                partial,
                skip,
            } => (partial.len() + length + size - skip).is_multiple_of(*size),
            Cutter::Lines(_) => true,
        }
    }

    /// The stream may start in the middle of a line, so text is dropped up to the next.
    pub fn join_midway(&mut self) {
        if let Cutter::Lines(text) = &mut self.cutter {
            text.restart(true);
        }
    }

    /// Tags the frame that lies so many bytes ahead.
    pub fn tag(&mut self, ahead: usize, tag: Tag) {
        if let Cutter::Frames {
            size,
            partial,
            skip,
        } = &self.cutter
        {
            self.place_tag(
                ((partial.len() + ahead).saturating_sub(*skip) / size) as u64,
                tag,
            );
        }
    }

    fn place_tag(&mut self, ahead: u64, tag: Tag) {
        self.report_loss();
        self.send(Piece::Tag(self.sent + ahead, tag));
    }

    fn deliver(&mut self, rows: u64, bytes: Vec<u8>) {
        let is_full = self.is_full();
        match self.overflow {
            _ if rows == 0 => return,
            Overflow::Drops(_) if is_full => return self.lost += rows,
            Overflow::Warns if is_full => {
                warn!(
                    "{}: the graph is falling behind, so samples may be dropped unseen",
                    self.name
                );
                self.overflow = Overflow::Waits;
            }
            _ => {}
        }
        self.report_loss();
        self.send(Piece::Bytes(bytes));
        self.sent += rows;
    }

    fn deliver_lines(&mut self, lines: Lines) {
        for why in &lines.foreign {
            self.pass_over(format_args!("{why}"));
        }
        if let Some(warning) = lines.warning {
            warn!("{}: {warning}", self.name);
        }
        let each = lines.text.split_inclusive(|&byte| byte == b'\n');
        let text = match self.margin.is_empty() {
            true => lines.text,
            false => Vec::from_iter(each.flat_map(|line| [&self.margin, line])).concat(),
        };
        self.deliver(lines.count, text);
    }

    /// It leaves room for the tags of a loss.
    fn is_full(&self) -> bool {
        Some(self.sender.len() + 3) > self.sender.capacity()
    }

    fn report_loss(&mut self) {
        if let skipped @ 1.. = std::mem::take(&mut self.skipped) {
            self.send(Piece::Tag(self.sent, Tag::Skipped(skipped)));
        }
        if let lost @ 1.. = std::mem::take(&mut self.lost) {
            self.send(Piece::Tag(self.sent, Tag::Lost(lost)));
        }
    }

    fn send(&self, piece: Piece) {
        let _unless_unwanted = self.sender.send(piece);
    }
}
