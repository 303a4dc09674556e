//! Finds the binary frames in the bytes of a serial port: by a sync word, or by the pauses.

use std::io;
use std::time::{Duration, Instant};

use crate::error::invalid;
use crate::link::RowQueue;
use crate::link::connection::TIMEOUT;

/// How long bytes wait for the pause that would show whether they are whole frames.
const HOLD: Duration = Duration::from_millis(250);

/// Frames that each follow a fixed word. One counts when the next word, or a pause, comes right after it.
pub(super) struct Synced {
    word: Vec<u8>,
    frame: usize,
    bytes: Vec<u8>,
    /// How many bytes have been passed over since the last frame, once there has been one.
    skipped: Option<usize>,
}

impl Synced {
    pub fn new(word: Vec<u8>, frame: usize) -> Self {
        Self {
            word,
            frame,
            bytes: Vec::new(),
            skipped: None,
        }
    }

    /// No bytes stand for a pause.
    pub fn take(&mut self, bytes: &[u8], queue: &mut RowQueue) -> io::Result<()> {
        self.bytes.extend_from_slice(bytes);
        let (whole, mut rest, mut frames) =
            (self.word.len() + self.frame, &self.bytes[..], Vec::new());
        while rest.len() >= whole + self.word.len() || (bytes.is_empty() && rest.len() >= whole) {
            let (candidate, after) = rest.split_at(whole);
            if !(candidate.starts_with(&self.word)
                && after.iter().zip(&self.word).all(|(a, b)| a == b))
            {
                (rest, self.skipped) = (&rest[1..], self.skipped.map(|skipped| skipped + 1));
                continue;
            }
            if let Some(skipped @ 1..) = self.skipped.replace(0) {
                queue.stream(&std::mem::take(&mut frames))?;
                queue.lose((((skipped + whole / 2) / whole).max(1) * self.frame) as u64);
            }
            frames.extend_from_slice(&candidate[self.word.len()..]);
            rest = after;
        }
        self.bytes = rest.to_vec();
        queue.stream(&frames)
    }
}

/// Frames with no sync word. A pause lies between two of them, so the bytes from one pause to the
/// next are a message, and are lost if they are not whole frames.
pub(super) struct Bursts {
    frame: usize,
    /// The bytes since the last pause that have not been handed over, and when the first of all came.
    burst: Vec<u8>,
    start: Option<Instant>,
    /// Earlier bytes that were not whole frames. A slow sensor may still complete them.
    ragged: Vec<u8>,
    has_paused: bool,
}

impl Bursts {
    pub fn new(frame: usize) -> Self {
        Self {
            frame,
            burst: Vec::new(),
            start: None,
            ragged: Vec::new(),
            has_paused: false,
        }
    }

    /// No bytes stand for a pause.
    pub fn take(&mut self, bytes: &[u8], queue: &mut RowQueue) -> io::Result<()> {
        if bytes.is_empty() {
            (self.has_paused, self.start) = (true, None);
            return self.end_burst(queue);
        }
        let age = self.start.get_or_insert_with(Instant::now).elapsed();
        if !self.has_paused && age > TIMEOUT {
            return Err(invalid(
                "no pause shows where a frame starts; give its first bytes, as in sync=AA55",
            ));
        } else if !self.has_paused {
            return Ok(());
        }
        self.burst.extend_from_slice(bytes);
        if age > HOLD {
            self.drop_ragged(queue);
            let rest = self
                .burst
                .split_off(self.burst.len() / self.frame * self.frame);
            queue.stream(&std::mem::replace(&mut self.burst, rest))?;
        }
        Ok(())
    }

    fn end_burst(&mut self, queue: &mut RowQueue) -> io::Result<()> {
        let (burst, frame) = (std::mem::take(&mut self.burst), self.frame);
        let joined = self.ragged.len() + burst.len();
        if burst.is_empty() {
            return Ok(());
        } else if burst.len().is_multiple_of(frame) {
            self.drop_ragged(queue);
            return queue.stream(&burst);
        } else if joined > frame {
            self.drop_ragged(queue);
        }
        self.ragged.extend(burst);
        if self.ragged.len() == frame {
            queue.warn_once(format_args!(
                "a frame came in parts with a pause between, and they are joined; `sync` leaves no doubt"
            ));
            queue.stream(&std::mem::take(&mut self.ragged))?;
        } else if self.ragged.len() > frame {
            self.drop_ragged(queue);
        }
        Ok(())
    }

    fn drop_ragged(&mut self, queue: &mut RowQueue) {
        if let length @ 1.. = std::mem::take(&mut self.ragged).len() {
            queue.reject(length, format_args!(
                "{length} bytes between two pauses are not whole frames of {}; check format and channels",
                self.frame
            ));
        }
    }
}
