//! Bytes from a file, a pipe or a link, with a limit on how long to wait for them.

mod store;
mod tags;

use std::io::{self, ErrorKind, Read};
use std::iter::repeat_n;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use crate::ending::is_ending;
use crate::{Error, Result, Tag};
pub(crate) use store::{Store, Stream};
pub(crate) use tags::{MAX_FILL, TagQueue};

const PIECE: usize = 128 * 1024;
/// A file is read to a multiple of this address. Some AMD processors copy six times as slowly to a place that is a few
/// bytes past the start of a page, which is just where a large allocation begins.
const ALIGNMENT: usize = 64;

/// The state of an input after a read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    /// More may be there at once.
    Flowing,
    /// Nothing more has arrived yet.
    Idle,
    Ended,
}

/// What the thread of a live input hands over.
pub(crate) enum Piece {
    Bytes(Vec<u8>),
    /// It comes before the bytes of its row.
    Tag(u64, Tag),
    Failure(io::Error),
}

pub(crate) struct ByteSource {
    pub name: String,
    origin: Origin,
    buffer: Vec<u8>,
    start: usize,
    /// Where to go back to. While it is set, consumed bytes are kept.
    mark: Option<usize>,
    pub tags: TagQueue,
}

enum Origin {
    File(Box<dyn Store>),
    /// A read from a pipe cannot be given up, so a thread of its own waits for it.
    Live {
        pieces: Receiver<Piece>,
        _wanted: Arc<()>,
    },
    /// A file that could not be read on.
    Failed(ErrorKind, String),
    /// It was stopped, perhaps in the middle of a row.
    Cut,
}

impl Origin {
    fn failed(cause: &io::Error) -> Self {
        Self::Failed(cause.kind(), cause.to_string())
    }
}

impl ByteSource {
    pub fn new(name: &str, mut reader: Box<dyn Store>, may_wait: bool) -> Self {
        if !may_wait {
            return Self::with(name, Origin::File(reader));
        }
        let (source, sender, _) = Self::live(name, 4);
        std::thread::spawn(move || {
            let mut bytes = vec![0; PIECE];
            loop {
                let piece = match reader.read(&mut bytes) {
                    Ok(0) => break,
                    Ok(length) => Piece::Bytes(bytes[..length].to_vec()),
                    Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                    Err(error) => Piece::Failure(error),
                };
                if sender.send(piece).is_err() {
                    break;
                }
            }
        });
        source
    }

    /// One that queues up to `depth` pieces, its sender, and a token that lives while it reads.
    pub fn live(name: &str, depth: usize) -> (Self, Sender<Piece>, Weak<()>) {
        let ((sender, pieces), wanted) = (bounded(depth), Arc::new(()));
        let token = Arc::downgrade(&wanted);
        (
            Self::with(
                name,
                Origin::Live {
                    pieces,
                    _wanted: wanted,
                },
            ),
            sender,
            token,
        )
    }

    fn with(name: &str, origin: Origin) -> Self {
        Self {
            name: name.into(),
            origin,
            buffer: Vec::new(),
            start: 0,
            mark: None,
            tags: TagQueue::default(),
        }
    }

    pub fn is_live(&self) -> bool {
        !matches!(self.origin, Origin::File(_) | Origin::Failed(..))
    }

    pub fn is_cut(&self) -> bool {
        matches!(self.origin, Origin::Cut)
    }

    /// The bytes that have arrived and have not been consumed.
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// Consumes bytes, and returns them.
    pub fn take(&mut self, length: usize) -> &[u8] {
        self.start += length;
        &self.buffer[self.start - length..self.start]
    }

    /// Passes over up to `length` bytes if they reach beyond those in hand, and the file can seek.
    pub fn pass(&mut self, length: u64) -> Result<u64> {
        let held = self.bytes().len() as u64;
        let passed = match (&mut self.origin, length.checked_sub(held)) {
            (Origin::File(file), Some(rest)) => file.pass(rest),
            _ => Ok(0),
        };
        match passed.map_err(|cause| Error::io(&self.name, cause))? {
            0 => Ok(0),
            passed => {
                self.start = self.buffer.len();
                Ok(held + passed)
            }
        }
    }

    /// Whether what is consumed now will be read again.
    pub fn is_marked(&self) -> bool {
        self.mark.is_some()
    }

    pub fn mark(&mut self) {
        self.mark = Some(self.start);
        self.tags.keep();
    }

    /// Gives back the bytes that were consumed since the mark.
    pub fn rewind(&mut self) {
        self.start = self.mark.take().unwrap_or(self.start);
        self.tags.rewind();
    }

    /// Ends it after the bytes that have arrived.
    pub fn cut(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.origin, Origin::Cut) {
            Origin::Live { pieces, .. } => pieces
                .try_iter()
                .take(pieces.len())
                .try_for_each(|piece| self.add(piece)),
            _ => Ok(()),
        }
    }

    /// Adds to [`bytes`](Self::bytes) or to the tags, unless nothing arrives within `patience`.
    pub fn refill(&mut self, patience: Duration) -> Result<Flow> {
        if self.mark.is_none() {
            self.drop_consumed();
        }
        match &mut self.origin {
            Origin::File(file) => match file.take(PIECE as u64).read_to_end(&mut self.buffer) {
                Ok(0) => Ok(Flow::Ended),
                Ok(_) => Ok(Flow::Flowing),
                Err(cause) => {
                    // The bytes before the fault are given first.
                    self.origin = Origin::failed(&cause);
                    Ok(Flow::Flowing)
                }
            },
            Origin::Failed(kind, cause) => {
                Err(Error::io(&self.name, io::Error::new(*kind, cause.clone())))
            }
            Origin::Live { .. } if is_ending() => self.cut().map(|()| Flow::Flowing),
            Origin::Live { pieces, .. } => match pieces.recv_timeout(patience) {
                Ok(piece) => self.add(piece).map(|()| Flow::Flowing),
                Err(RecvTimeoutError::Timeout) => Ok(Flow::Idle),
                // The signal that ends the run may have cut off the writer of a pipe first.
                Err(RecvTimeoutError::Disconnected) if is_ending() => {
                    self.cut().map(|()| Flow::Ended)
                }
                Err(RecvTimeoutError::Disconnected) => Ok(Flow::Ended),
            },
            Origin::Cut => Ok(Flow::Ended),
        }
    }

    /// Moves the bytes in hand to the front. Those of a file then end at an aligned place, with room for a piece.
    fn drop_consumed(&mut self) {
        self.buffer.drain(..self.start);
        self.start = 0;
        if matches!(self.origin, Origin::File(_)) {
            self.buffer.reserve(PIECE + 2 * ALIGNMENT);
            self.start = self.buffer.as_ptr_range().end.addr().wrapping_neg() % ALIGNMENT;
            self.buffer.splice(..0, repeat_n(0, self.start));
        }
    }

    /// Reads whole frames of a file straight into `frames`, and returns how many. It reads none while it has
    /// bytes in hand, or must keep them.
    pub fn read_frames(&mut self, frames: &mut [u8], frame: usize) -> usize {
        let is_direct = self.bytes().is_empty() && self.mark.is_none();
        let (Origin::File(file), true) = (&mut self.origin, is_direct) else {
            return 0;
        };
        match file.read(frames) {
            Ok(length) => {
                self.buffer.extend(&frames[length / frame * frame..length]);
                return length / frame;
            }
            Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
            Err(cause) => self.origin = Origin::failed(&cause),
        }
        0
    }

    fn add(&mut self, piece: Piece) -> Result<()> {
        match piece {
            Piece::Bytes(bytes) => self.buffer.extend(bytes),
            Piece::Tag(position, mark) => self.tags.push(position, mark),
            Piece::Failure(cause) => return Err(Error::io(&self.name, cause)),
        }
        Ok(())
    }
}
