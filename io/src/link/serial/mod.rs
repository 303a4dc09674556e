//! `serial://`: lines of text or binary frames, from a sensor that may be in mid-sentence.

mod framing;

use std::io;
use std::time::Duration;

use serial2::{CharSize, Parity, SerialPort, StopBits};
use tracing::warn;

use super::connection::{Retry, is_pause};
use super::{Address, Link, Overflow, Request, RowQueue};
use crate::Result;
use framing::{Bursts, Synced};

/// A silence this long lies between two rows. USB adapters hold bytes back for up to 16 ms.
const PAUSE: Duration = Duration::from_millis(40);

pub(super) fn source(request: &Request<'_>) -> Result<Link> {
    let address = request.address;
    address.allow(&[Request::KEYS, Line::KEYS, &["sync", "retry"]])?;
    let (line, frame) = (Line::of(address)?, request.frame());
    let sync = address.read("sync", "bytes in hexadecimal, such as AA55", hexadecimal)?;
    if frame.is_none() && sync.is_some() {
        return Err(address.refuse("sync needs a binary format, such as format=s16"));
    }
    let (mut port, mut retry) = (line.open().map_err(address.failed())?, Retry::new(address)?);
    request.start(Overflow::Drops(4096), move |queue| {
        loop {
            let cause = match listen(&port, Framing::new(frame, sync.clone()), queue) {
                Err(error) if error.kind() != io::ErrorKind::InvalidData => error,
                outcome => return outcome,
            };
            drop(port);
            retry.succeed();
            port = loop {
                retry.pause(format_args!("the port was lost: {cause}"))?;
                match line.open() {
                    Ok(port) => break port,
                    Err(error) if !queue.wanted.is_so() => return Err(error),
                    Err(_) => {}
                }
            };
            queue.gap();
        }
    })
}

/// A port, and how characters are sent on it.
struct Line {
    path: String,
    baud: u32,
    data_bits: CharSize,
    parity: Parity,
    stop_bits: StopBits,
}

impl Line {
    const KEYS: &[&str] = &["baud", "data_bits", "parity", "stop_bits"];

    fn of(address: &Address) -> Result<Self> {
        let data_bits = address.read("data_bits", "from 5 to 8", |text| {
            text.parse::<u8>().ok()?.try_into().ok()
        })?;
        let parity = address.read("parity", "none, even or odd", |text| {
            text.to_lowercase().parse().ok()
        })?;
        let stop_bits = address.read("stop_bits", "1 or 2", |text| {
            text.parse::<u8>().ok()?.try_into().ok()
        })?;
        Ok(Self {
            path: address.place.clone(),
            baud: address.count("baud", 100_000_000)?.unwrap_or(115_200) as u32,
            data_bits: data_bits.unwrap_or(CharSize::Bits8),
            parity: parity.unwrap_or(Parity::None),
            stop_bits: stop_bits.unwrap_or(StopBits::One),
        })
    }

    fn open(&self) -> io::Result<SerialPort> {
        let mut port = SerialPort::open(&self.path, self.baud)?;
        let mut settings = port.get_configuration()?;
        settings.set_char_size(self.data_bits);
        settings.set_parity(self.parity);
        settings.set_stop_bits(self.stop_bits);
        // A virtual port has no wire, and keeps its own settings.
        if port.set_configuration(&settings).is_err() {
            let set = port.get_configuration()?;
            let (data_bits, parity, stop_bits) = (
                set.get_char_size()?,
                set.get_parity()?,
                set.get_stop_bits()?,
            );
            warn!(
                "serial://{}: the port did not take its settings, and has data_bits={data_bits}, parity={parity}, stop_bits={stop_bits}",
                self.path
            );
        }
        // At a low rate, a few bytes take longer than the usual pause.
        port.set_read_timeout(PAUSE.max(Duration::from_secs_f64(40.0 / f64::from(self.baud))))?;
        Ok(port)
    }
}

fn hexadecimal(text: &str) -> Option<Vec<u8>> {
    let digits = text.strip_prefix("0x").unwrap_or(text);
    let byte = |at: usize| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
    (0..digits.len().max(1)).step_by(2).map(byte).collect()
}

enum Framing {
    Lines { has_begun: bool },
    Synced(Synced),
    Bursts(Bursts),
}

impl Framing {
    fn new(frame: Option<usize>, sync: Option<Vec<u8>>) -> Self {
        match (frame, sync) {
            (None, _) => Self::Lines { has_begun: false },
            (Some(frame), Some(word)) => Self::Synced(Synced::new(word, frame)),
            (Some(frame), None) => Self::Bursts(Bursts::new(frame)),
        }
    }

    /// No bytes stand for a pause.
    fn take(&mut self, bytes: &[u8], queue: &mut RowQueue) -> io::Result<()> {
        match self {
            Self::Synced(synced) => synced.take(bytes, queue),
            Self::Bursts(bursts) => bursts.take(bytes, queue),
            Self::Lines { has_begun } => {
                // With no pause first, the sensor may be in the middle of a line.
                if !std::mem::replace(has_begun, true) && !bytes.is_empty() {
                    queue.join_midway();
                }
                queue.stream(bytes)
            }
        }
    }
}

fn listen(port: &SerialPort, mut framing: Framing, queue: &mut RowQueue) -> io::Result<()> {
    let mut bytes = vec![0; 4096];
    while queue.wanted.is_so() {
        match port.read(&mut bytes) {
            Ok(length @ 1..) => framing.take(&bytes[..length], queue)?,
            Err(error) if is_pause(&error) => framing.take(&[], queue)?,
            gone => {
                framing.take(&[], queue)?;
                return gone.and(Err(io::Error::other("the device has gone")));
            }
        }
    }
    Ok(())
}

#[cfg(feature = "fuzzing")]
pub(super) fn replay<'a>(
    frame: usize,
    has_sync: bool,
    mut reads: impl Iterator<Item = &'a [u8]>,
    queue: &mut RowQueue,
) -> io::Result<()> {
    let mut framing = Framing::new(Some(frame), has_sync.then(|| vec![0xaa, 0x55]));
    reads.try_for_each(|bytes| framing.take(bytes, queue))
}
