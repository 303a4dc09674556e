//! The samples of a WAV file, however many its header promised.
//!
//! A recorder that is killed leaves a stale size, and one that passes 4 GiB a size that has wrapped.
//! So the samples end at the promised size only if the file or another chunk does start there.

use std::collections::VecDeque;
use std::io::{self, Read};

use tracing::warn;

use super::number;
use crate::source::Store;

/// What programs append to a file, often without correcting the size of the whole.
const APPENDED: [&[u8]; 12] = [
    b"LIST",
    b"id3 ",
    b"ID3",
    b"TAG",
    b"APETAGEX",
    b"cue ",
    b"smpl",
    b"bext",
    b"iXML",
    b"_PMX",
    b"JUNK",
    b"auxi",
];
/// The most bytes that are looked at after the promised end.
const LOOK_AHEAD: u64 = 16;

pub(super) struct Samples {
    name: String,
    /// Its limit is the next place at which the samples may end.
    reader: io::Take<Box<dyn Store>>,
    /// Samples that were read in looking for the end.
    ahead: VecDeque<u8>,
    /// The size in the header, until the end has been found.
    promised: Option<u64>,
    /// The bytes that the header leaves for chunks after the samples.
    trailer: u64,
    has_overrun: bool,
}

impl Samples {
    pub fn new(name: &str, reader: Box<dyn Store>, promised: Option<u64>, trailer: u64) -> Self {
        Self {
            name: name.into(),
            reader: reader.take(promised.unwrap_or(u64::MAX)),
            ahead: VecDeque::new(),
            promised,
            trailer,
            has_overrun: false,
        }
    }

    /// At a place where the samples may end, finds out whether they do.
    fn look_ahead(&mut self) -> io::Result<()> {
        let Some(promised) = self.promised.filter(|_| self.reader.limit() == 0) else {
            return Ok(());
        };
        let (mut next, pad) = (Vec::new(), (promised % 2) as usize);

        self.reader
            .get_mut()
            .take(LOOK_AHEAD)
            .read_to_end(&mut next)?;
        // Some writers pad the file with a few zeros.
        let is_slack =
            next.len() as u64 <= self.trailer.max(pad as u64) && next.iter().all(|&byte| byte == 0);
        let is_all_trailer =
            next.len() <= pad || (is_slack && next.len() < LOOK_AHEAD as usize && promised > 0);
        // Not every writer pads an odd size.
        if is_all_trailer || self.starts_a_chunk(&next[pad..]) || self.starts_a_chunk(&next) {
            self.promised = None;
            return Ok(());
        }
        if !std::mem::replace(&mut self.has_overrun, true) {
            warn!(
                "{}: its header gives {promised} bytes of samples, but more follow; all are read",
                self.name
            );
        }
        self.reader.set_limit((1 << 32) - next.len() as u64);
        self.ahead = next.into();
        Ok(())
    }

    fn starts_a_chunk(&self, bytes: &[u8]) -> bool {
        let is_announced = bytes.get(..8).is_some_and(|head| {
            head[..4].iter().all(|byte| (b' '..=b'~').contains(byte))
                && 8 + number(&head[4..]) <= self.trailer
        });
        is_announced || APPENDED.iter().any(|name| bytes.starts_with(name))
    }
}

impl Read for Samples {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.look_ahead()?;
        if !self.ahead.is_empty() {
            return self.ahead.read(buffer);
        }
        let length = self.reader.read(buffer)?;
        if length == 0 && !buffer.is_empty() && self.promised.take().is_some() && !self.has_overrun
        {
            warn!(
                "{}: it was cut short, {} bytes before the end that its header gives",
                self.name,
                self.reader.limit()
            );
        }
        Ok(length)
    }
}

impl Store for Samples {
    fn pass(&mut self, length: u64) -> io::Result<u64> {
        let mut left = length;
        loop {
            self.look_ahead()?;
            let held = self
                .ahead
                .drain(..left.min(self.ahead.len() as u64) as usize)
                .len() as u64;
            match held + self.reader.pass(left - held)? {
                0 => return Ok(length - left),
                passed => left -= passed,
            }
        }
    }
}
