//! Live sources and sinks, by their address.
//!
//! Each source is a thread that hands a `Courier` what arrives, and says what was lost.

mod address;
mod connection;
mod courier;
mod mqtt;
mod outgoing;
mod radio;
mod record;
#[cfg(feature = "fuzzing")]
pub mod replay;
mod serial;
mod tcp;
mod text;
mod udp;
mod zmq;

use std::io;

pub use address::Address;
use courier::{Courier, Queue};
pub(crate) use radio::Tuner;

use crate::table::{Encoding, Feed};
use crate::{Destination, Format, Result, Signal};

const INPUTS: [&str; 11] = [
    "udp", "tcp", "serial", "mqtt", "mqtts", "zmq", "rtltcp", "rtlsdr", "hackrf", "soapy", "dummy",
];

/// A source that has been started.
pub(crate) struct Link {
    pub feed: Feed,
    /// The encoding and the width of its frames, or `None` for lines of text.
    pub frames: Option<(Encoding, usize)>,
    pub signal: Signal,
    pub tuner: Option<Tuner>,
}

/// What a source is asked for.
struct Request<'a> {
    address: &'a Address,
    frames: Option<(Encoding, usize)>,
}

impl Request<'_> {
    /// The keys of every source that is not a radio.
    const KEYS: &'static [&'static str] = &["format", "channels", "rate", "fields", "where"];

    /// Runs `receive` on a thread of its own.
    fn start(
        &self,
        queue: Queue,
        receive: impl FnOnce(&mut Courier) -> io::Result<()> + Send + 'static,
    ) -> Result<Link> {
        let (feed, courier) = Courier::new(self, queue)?;
        let is_complex = self.frames.is_some_and(|(encoding, _)| encoding.is_complex);
        let signal = Signal {
            start: None,
            rate: self.address.rate()?,
            frequency: None,
            is_complex,
        };
        std::thread::spawn(move || courier.run(receive));
        Ok(Link {
            feed,
            frames: self.frames,
            signal,
            tuner: None,
        })
    }

    /// The bytes in a binary frame.
    fn frame(&self) -> Option<usize> {
        self.frames.map(|(encoding, width)| encoding.size(width))
    }
}

pub(crate) fn source(address: &Address, format: Option<Format>, width: usize) -> Result<Link> {
    crate::log::show_warnings();
    let width = address
        .count("channels", crate::table::MAX_WIDTH)?
        .unwrap_or(width.max(1));
    let encoding = address.format(format)?.encoding();
    let frames = encoding.map(|encoding| (encoding, width.next_multiple_of(encoding.parts())));
    let request = Request { address, frames };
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

pub(crate) fn destination(address: &Address, format: Option<Format>) -> Result<Destination> {
    crate::log::show_warnings();
    let (name, format) = (address.to_string(), address.format(format)?);
    match address.scheme.as_str() {
        "udp" => Ok(Destination::new(&name, format, udp::Sender::open(address)?)),
        "tcp" => Ok(Destination::new(&name, format, tcp::Sender::open(address)?)),
        "zmq" => Ok(Destination::new(&name, format, zmq::Sender::open(address)?)),
        "mqtt" | "mqtts" => Ok(Destination::new(
            &name,
            format,
            mqtt::Publisher::open(address)?,
        )),
        _ => Err(address.refuse("rows can be sent to udp://, tcp://, zmq:// and mqtt:// only")),
    }
}
