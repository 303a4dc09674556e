//! Cuts what a source receives into whole rows, and queues them with their losses and tags.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Weak;

use crossbeam_channel::Sender;
use futuresdr::runtime::dev::prelude::Tag;
use futuresdr::tracing::warn;

use super::Request;
use super::text::Text;
use crate::table::{Feed, Mark, Piece};

/// A long message is queued in pieces of so many bytes, so that a full queue stays small.
const PIECE: usize = 1 << 18;

/// What happens when the graph falls behind and the queue is full.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Queue {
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

pub(super) struct Courier {
    pub name: String,
    pub wanted: Wanted,
    sender: Sender<Piece>,
    queue: Queue,
    cutter: Cutter,
    /// The rows that have been queued.
    sent: u64,
    /// The rows that have been lost since then.
    lost: u64,
}

enum Cutter {
    Lines(Text),
    Frames {
        size: usize,
        /// The start of the next frame.
        partial: Vec<u8>,
        /// How much is still to come of a frame whose start was lost.
        skip: usize,
    },
}

impl Courier {
    pub fn new(request: &Request<'_>, queue: Queue) -> (Feed, Self) {
        let name = request.address.to_string();
        let (feed, sender, wanted) = Feed::live(
            &name,
            if let Queue::Drops(depth) = queue {
                depth
            } else {
                256
            },
        );
        let cutter = match request.frame() {
            Some(size) => Cutter::Frames {
                size,
                partial: Vec::new(),
                skip: 0,
            },
            None => Cutter::Lines(Text::new(request.address.text("fields"))),
        };
        (
            feed,
            Self {
                name,
                wanted: Wanted(wanted),
                sender,
                queue,
                cutter,
                sent: 0,
                lost: 0,
            },
        )
    }

    /// Runs a source to its end. The reader then judges a last row that is not whole.
    pub fn run(mut self, receive: impl FnOnce(&mut Self) -> io::Result<()>) {
        let outcome = catch_unwind(AssertUnwindSafe(|| receive(&mut self)));
        self.report_loss();
        self.send(
            match outcome.unwrap_or_else(|_| Err(io::Error::other("its driver panicked"))) {
                Ok(()) => Piece::Bytes(match &self.cutter {
                    Cutter::Lines(text) => text.unended().to_vec(),
                    Cutter::Frames { partial, .. } => partial.clone(),
                }),
                Err(cause) => Piece::Failure(cause),
            },
        );
    }

    /// Takes the next bytes of a stream.
    pub fn stream(&mut self, bytes: &[u8]) -> io::Result<()> {
        let (rows, whole) = match &mut self.cutter {
            Cutter::Lines(text) => text.stream(bytes)?,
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
                (rows as u64, std::mem::replace(partial, rest))
            }
        };
        self.deliver(rows, whole);
        Ok(())
    }

    /// Takes a message, whose end is also that of a line.
    pub fn message(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Cutter::Lines(text) = &mut self.cutter else {
            return bytes.chunks(PIECE).try_for_each(|piece| self.stream(piece));
        };
        let (rows, whole) = text.message(bytes)?;
        self.deliver(rows, whole);
        Ok(())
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
        self.mark(0, Mark::Gap);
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
            self.mark(
                ((partial.len() + ahead).saturating_sub(*skip) / size) as u64,
                Mark::Tag(tag),
            );
        }
    }

    fn mark(&mut self, ahead: u64, mark: Mark) {
        self.report_loss();
        self.send(Piece::Mark(self.sent + ahead, mark));
    }

    fn deliver(&mut self, rows: u64, bytes: Vec<u8>) {
        // Leave room for the mark of a loss.
        let is_full = Some(self.sender.len() + 2) > self.sender.capacity();
        match self.queue {
            _ if rows == 0 => return,
            Queue::Drops(_) if is_full => return self.lost += rows,
            Queue::Warns if is_full => {
                warn!(
                    "{}: the graph is falling behind, so samples may be dropped unseen",
                    self.name
                );
                self.queue = Queue::Waits;
            }
            _ => {}
        }
        self.report_loss();
        self.send(Piece::Bytes(bytes));
        self.sent += rows;
    }

    fn report_loss(&mut self) {
        if let lost @ 1.. = std::mem::take(&mut self.lost) {
            self.send(Piece::Mark(self.sent, Mark::Lost(lost)));
        }
    }

    fn send(&self, piece: Piece) {
        let _unless_unwanted = self.sender.send(piece);
    }
}
