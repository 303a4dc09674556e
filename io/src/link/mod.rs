//! Live sources and sinks, by their address.
//!
//! Each source is a thread that hands a `RowQueue` what arrives, and says what was lost.

mod address;
mod connection;
mod mqtt;
mod outgoing;
mod queue;
mod radio;
mod record;
#[cfg(feature = "fuzzing")]
pub(crate) mod replay;
mod serial;
mod tcp;
mod text;
mod udp;
mod zmq;

use std::io;

pub use address::Address;
use queue::{Overflow, RowQueue};
pub(crate) use radio::Tuner;

use crate::format::Encoding;
use crate::outlet::Outlet;
use crate::source::ByteSource;
use crate::{Format, Result, Signal};

const INPUTS: [&str; 11] = [
    "udp", "tcp", "serial", "mqtt", "mqtts", "zmq", "rtltcp", "rtlsdr", "hackrf", "soapy", "dummy",
];

/// A source that has been started.
pub(crate) struct Link {
    pub source: ByteSource,
    /// The encoding and the width of its frames, or `None` for lines of text.
    pub frames: Option<(Encoding, usize)>,
    pub signal: Signal,
    pub tuner: Option<Tuner>,
    /// Whether each line starts with its topic.
    pub has_topics: bool,
}

/// What a source is asked for.
struct Request<'a> {
    address: &'a Address,
    frames: Option<(Encoding, usize)>,
    /// Whether its messages are of several series, which may differ in their fields.
    has_series: bool,
}

impl Request<'_> {
    /// The keys of every source that is not a radio.
    const KEYS: &'static [&'static str] = &["format", "channels", "rate", "fields", "where"];

    /// Runs `receive` on a thread of its own.
    fn start(
        &self,
        overflow: Overflow,
        receive: impl FnOnce(&mut RowQueue) -> io::Result<()> + Send + 'static,
    ) -> Result<Link> {
        let (source, queue) = RowQueue::new(self, overflow)?;
        let is_complex = self.frames.is_some_and(|(encoding, _)| encoding.is_complex);
        let signal = Signal {
            start: None,
            rate: self.address.rate()?,
            frequency: None,
            is_complex,
        };
        std::thread::spawn(move || queue.run(receive));
        Ok(Link {
            source,
            frames: self.frames,
            signal,
            tuner: None,
            has_topics: false,
        })
    }

    /// The bytes in a binary frame.
    fn frame(&self) -> Option<usize> {
        self.frames.map(|(encoding, width)| encoding.size(width))
    }
}

pub(crate) fn source(
    address: &Address,
    format: Option<Format>,
    width: usize,
    has_series: bool,
) -> Result<Link> {
    let width = address
        .count("channels", crate::format::MAX_WIDTH)?
        .unwrap_or(width.max(1));
    let encoding = address.format(format)?.encoding();
    let frames = encoding.map(|encoding| (encoding, width.next_multiple_of(encoding.parts())));
    let request = Request {
        address,
        frames,
        has_series,
    };
    match address.scheme.as_str() {
        "udp" => udp::source(&request),
        "tcp" => tcp::source(&request),
        "serial" => serial::source(&request),
        "mqtt" | "mqtts" => mqtt::source(&request),
        "zmq" => zmq::source(&request),
        "rtltcp" | "rtlsdr" | "hackrf" | "soapy" | "dummy" => radio::source(address),
        other => Err(address.refuse(recede::Error::unknown("scheme", other, &INPUTS))),
    }
}

pub(crate) fn outlet(address: &Address) -> Result<Box<dyn Outlet>> {
    Ok(match address.scheme.as_str() {
        "udp" => Box::new(udp::Sender::open(address)?),
        "tcp" => Box::new(tcp::Sender::open(address)?),
        "zmq" => Box::new(zmq::Sender::open(address)?),
        "mqtt" | "mqtts" => Box::new(mqtt::Publisher::open(address)?),
        _ => {
            return Err(
                address.refuse("rows can be sent to udp://, tcp://, zmq:// and mqtt:// only")
            );
        }
    })
}
