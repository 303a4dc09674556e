//! Bytes from a file or a pipe, with a limit on how long to wait for them.

use std::io::{self, ErrorKind, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use crate::{Error, Result};

const PIECE: usize = 128 * 1024;

/// How long a source waits for a pipe before it looks whether its graph has ended.
pub(super) const PATIENCE: Duration = Duration::from_millis(100);

/// The state of an input after a read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    /// More may be there at once.
    Flowing,
    /// Nothing more has arrived yet.
    Idle,
    Ended,
}

pub(super) struct Feed {
    pub name: String,
    origin: Origin,
    buffer: Vec<u8>,
    start: usize,
    /// Where to go back to. While it is set, consumed bytes are kept.
    mark: Option<usize>,
}

enum Origin {
    File(Box<dyn Read + Send>),
    /// A read from a pipe cannot be given up, so a thread of its own waits for it.
    Pipe(Receiver<io::Result<Vec<u8>>>),
}

impl Feed {
    pub fn new(name: &str, mut reader: Box<dyn Read + Send>, may_wait: bool) -> Self {
        let origin = if may_wait {
            let (sender, receiver) = sync_channel(4);
            std::thread::spawn(move || {
                let mut piece = vec![0; PIECE];
                loop {
                    let sent = match reader.read(&mut piece) {
                        Ok(0) => break,
                        Ok(length) => sender.send(Ok(piece[..length].to_vec())),
                        Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                        Err(error) => sender.send(Err(error)),
                    };
                    if sent.is_err() {
                        break;
                    }
                }
            });
            Origin::Pipe(receiver)
        } else {
            Origin::File(reader)
        };
        Self {
            name: name.into(),
            origin,
            buffer: Vec::new(),
            start: 0,
            mark: None,
        }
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

    pub fn mark(&mut self) {
        self.mark = Some(self.start);
    }

    /// Gives back the bytes that were consumed since the mark.
    pub fn rewind(&mut self) {
        self.start = self.mark.take().unwrap_or(self.start);
    }

    /// Adds to [`bytes`](Self::bytes), unless nothing arrives within `patience`.
    pub fn refill(&mut self, patience: Duration) -> Result<Flow> {
        if self.mark.is_none() {
            self.buffer.drain(..self.start);
            self.start = 0;
        }
        let added = match &mut self.origin {
            Origin::File(file) => file.take(PIECE as u64).read_to_end(&mut self.buffer),
            Origin::Pipe(pieces) => match pieces.recv_timeout(patience) {
                Ok(piece) => piece.and_then(|piece| piece.as_slice().read_to_end(&mut self.buffer)),
                Err(RecvTimeoutError::Timeout) => return Ok(Flow::Idle),
                Err(RecvTimeoutError::Disconnected) => Ok(0),
            },
        };
        match added.map_err(|cause| Error::io(&self.name, cause))? {
            0 => Ok(Flow::Ended),
            _ => Ok(Flow::Flowing),
        }
    }
}
