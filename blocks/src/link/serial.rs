//! `serial://`: lines of text or binary frames, from a sensor that may be in mid-sentence.

use std::io;
use std::time::{Duration, Instant};

use serial2::SerialPort;

use super::connection::{Retry, TIMEOUT, is_pause};
use super::{Courier, Link, Queue, Request};
use crate::Result;
use crate::error::invalid;

/// A silence this long lies between two rows. USB adapters hold bytes back for up to 16 ms.
const PAUSE: Duration = Duration::from_millis(40);

pub(super) fn source(request: &Request<'_>) -> Result<Link> {
    let address = request.address;
    address.allow(&[Request::KEYS, &["baud", "sync", "retry"]])?;
    let (path, baud) = (
        address.place.clone(),
        address.count("baud", 100_000_000)?.unwrap_or(115_200),
    );
    let (frame, sync) = (
        request.frame(),
        address.read("sync", "bytes in hexadecimal, such as AA55", hexadecimal)?,
    );
    if frame.is_none() && sync.is_some() {
        return Err(address.refuse("sync needs a binary format, such as format=s16"));
    }
    let open = move || {
        let mut port = SerialPort::open(&path, baud as u32)?;
        // At a low rate, a few bytes take longer than the usual pause.
        port.set_read_timeout(PAUSE.max(Duration::from_secs_f64(40.0 / baud as f64)))
            .map(|()| port)
    };
    let (mut port, mut retry) = (open().map_err(address.failed())?, Retry::new(address)?);
    request.start(Queue::Drops(4096), move |courier| {
        loop {
            let synced = frame.zip(sync.clone()).map(|(frame, word)| Synced {
                word,
                frame,
                bytes: Vec::new(),
                skipped: None,
            });
            let cause = match listen(&port, frame.is_some(), synced, courier) {
                Err(error) if error.kind() != io::ErrorKind::InvalidData => error,
                outcome => return outcome,
            };
            drop(port);
            retry.succeed();
            port = loop {
                retry.pause(format_args!("the port was lost: {cause}"))?;
                match open() {
                    Ok(port) => break port,
                    Err(error) if !courier.wanted.is_so() => return Err(error),
                    Err(_) => {}
                }
            };
            courier.gap();
        }
    })
}

fn hexadecimal(text: &str) -> Option<Vec<u8>> {
    let digits = text.strip_prefix("0x").unwrap_or(text);
    let byte = |at: usize| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
    (0..digits.len().max(1)).step_by(2).map(byte).collect()
}

fn listen(
    port: &SerialPort,
    is_binary: bool,
    mut synced: Option<Synced>,
    courier: &mut Courier,
) -> io::Result<()> {
    let (mut bytes, start) = (vec![0; 4096], Instant::now());
    // Until the first pause, the sensor may be in the middle of a row.
    let (mut is_midway, mut is_first) = (true, true);
    while courier.wanted.is_so() {
        let length = match port.read(&mut bytes) {
            Ok(0) => return Err(io::Error::other("the device has gone")),
            Err(error) if is_pause(&error) => 0,
            outcome => outcome?,
        };
        is_midway &= length > 0;
        if std::mem::take(&mut is_first) && is_midway {
            courier.join_midway();
        }
        match &mut synced {
            Some(synced) => synced.take(&bytes[..length], courier)?,
            None if !(is_binary && is_midway) => courier.stream(&bytes[..length])?,
            None if start.elapsed() < TIMEOUT => {}
            None => {
                return Err(invalid(
                    "no pause shows where a frame starts; give its first bytes, as in sync=AA55",
                ));
            }
        }
    }
    Ok(())
}

/// Frames that each follow a fixed word. One counts when the next word, or a pause, comes right after it.
struct Synced {
    word: Vec<u8>,
    frame: usize,
    bytes: Vec<u8>,
    /// How many bytes have been passed over since the last frame, once there has been one.
    skipped: Option<usize>,
}

impl Synced {
    /// No bytes stand for a pause.
    fn take(&mut self, bytes: &[u8], courier: &mut Courier) -> io::Result<()> {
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
                courier.stream(&std::mem::take(&mut frames))?;
                courier.lose((((skipped + whole / 2) / whole).max(1) * self.frame) as u64);
            }
            frames.extend_from_slice(&candidate[self.word.len()..]);
            rest = after;
        }
        self.bytes = rest.to_vec();
        courier.stream(&frames)
    }
}

#[cfg(feature = "fuzzing")]
pub(super) fn replay<'a>(
    frame: usize,
    mut reads: impl Iterator<Item = &'a [u8]>,
    courier: &mut Courier,
) -> io::Result<()> {
    let mut synced = Synced {
        word: vec![0xaa, 0x55],
        frame,
        bytes: Vec::new(),
        skipped: None,
    };
    reads.try_for_each(|bytes| synced.take(bytes, courier))
}
