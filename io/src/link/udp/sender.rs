//! Sends datagrams, as fast as the rows come or paced to their sample rate.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use socket2::SockRef;
use tracing::warn;

use super::Interface;
use crate::Result;
use crate::ending::PATIENCE;
use crate::ending::is_ending;
use crate::error::invalid;
use crate::link::Address;
use crate::outlet::{Encoded, Outlet, Shape};

/// The largest datagram that Ethernet carries in one piece, and GNU Radio's default.
const USUAL_SIZE: usize = 1472;

pub(in crate::link) struct Sender {
    name: String,
    socket: UdpSocket,
    header: usize,
    /// The bytes of samples in every datagram but the last. Without it, frames go out as they come.
    payload: Option<usize>,
    /// The bytes in a frame, or `None` for text.
    frame: Option<usize>,
    count: u64,
    /// Samples that wait to fill a datagram.
    held: Vec<u8>,
    pace: Option<Pace>,
    /// How many datagrams the target said that nobody listens for.
    bounced: u64,
}

struct Pace {
    /// Rows per second. Until the rows have started, `None` stands for their own rate.
    rate: Option<f64>,
    /// When the next datagram is due, in seconds from the start.
    due: f64,
    start: Instant,
}

impl Pace {
    /// Waits until a datagram of so many rows is due. After a hold-up it does not rush to catch up.
    fn wait(&mut self, rows: f64) {
        let now = || self.start.elapsed().as_secs_f64();
        self.due = self.due.max(now() - PATIENCE.as_secs_f64());
        while let early @ 1e-4.. = self.due - now()
            && !is_ending()
        {
            std::thread::sleep(PATIENCE.min(Duration::from_secs_f64(early.min(1.0))));
        }
        self.due += self.rate.map_or(0.0, |rate| rows / rate);
    }
}

impl Sender {
    pub fn open(address: &Address) -> Result<Self> {
        address.allow(&[&["format", "header", "size", "pace", "interface", "ttl"]])?;
        let header = super::header(address)?;
        // A receiver takes a lost datagram to be as long as the next, so counted ones have one size.
        let size = address
            .count("size", 65_507)?
            .or((header > 0).then_some(USUAL_SIZE));
        if size.is_some_and(|size| size <= header) {
            return Err(address.refuse(format!("size must be above the header's {header} bytes")));
        }
        let pace = address.read("pace", "true, false, or rows a second", |text| match text {
            "false" => Some(None),
            "true" => Some(Some(None)),
            _ => (text
                .parse()
                .ok()
                .filter(|rate: &f64| rate.is_normal() && *rate > 0.0))
            .map(|rate| Some(Some(rate))),
        })?;
        Ok(Self {
            name: address.to_string(),
            socket: connect(address)?,
            header,
            payload: size.map(|size| size - header),
            frame: None,
            count: 0,
            held: Vec::new(),
            pace: pace.flatten().map(|rate| Pace {
                rate,
                due: 0.0,
                start: Instant::now(),
            }),
            bounced: 0,
        })
    }

    fn send(&mut self, payload: &[u8]) -> io::Result<()> {
        if let Some(pace) = &mut self.pace {
            pace.wait(
                self.frame
                    .map_or(1.0, |frame| payload.len() as f64 / frame as f64),
            );
        }
        self.count += 1;
        let header = [self.count, (self.header + payload.len()) as u64].map(u64::to_le_bytes);
        self.transmit(&[&header.as_flattened()[..self.header], payload].concat())
    }

    /// The refusal of an earlier datagram is reported in place of sending this one.
    fn transmit(&mut self, datagram: &[u8]) -> io::Result<()> {
        loop {
            match self.socket.send(datagram) {
                Err(error) if is_bounce(&error) => self.bounced += 1,
                sent => return sent.map(drop),
            }
        }
    }
}

fn is_bounce(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::ConnectionRefused | ErrorKind::ConnectionReset
    )
}

fn connect(address: &Address) -> Result<UdpSocket> {
    let target = super::place(address)?;
    let (interface, hops) = (
        super::interface(address, target)?,
        address.read("ttl", "a whole number from 0 to 255", |text| {
            text.parse::<u8>().ok()
        })?,
    );
    let own: SocketAddr = match target {
        _ if target.ip().is_loopback() => (target.ip(), 0).into(),
        SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
        SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
    };
    let open = || {
        let socket = UdpSocket::bind(own)?;
        let (options, hops) = (SockRef::from(&socket), hops.map_or(1, u32::from));
        match interface {
            Some(Interface::V4(own)) => options
                .set_multicast_if_v4(&own)
                .and(options.set_multicast_ttl_v4(hops))?,
            Some(Interface::V6(own)) => options
                .set_multicast_if_v6(own)
                .and(options.set_multicast_hops_v6(hops))?,
            None => {}
        }
        socket.connect(target).map(|()| socket)
    };
    open().map_err(address.failed())
}

impl Outlet for Sender {
    fn start(&mut self, shape: &Shape) -> io::Result<()> {
        self.frame = shape.encoding.map(|encoding| encoding.size(shape.width));
        if let Some(pace) = &mut self.pace {
            let unknown = || invalid("the rows have no sample rate; give one, as in pace=48e3");
            pace.rate = Some(pace.rate.or(shape.signal.rate).ok_or_else(unknown)?);
        }
        Ok(())
    }

    fn write(&mut self, rows: Encoded<'_>) -> io::Result<()> {
        if let Some(pace) = self.pace.as_mut().filter(|_| self.count == 0) {
            pace.start = Instant::now();
        }
        let Some(frame) = self.frame else {
            let mut lines = rows.bytes.split_inclusive(|&byte| byte == b'\n');
            return lines.try_for_each(|line| self.send(line));
        };
        let mut bytes = [&self.held, rows.bytes].concat();
        let due = self
            .payload
            .map_or(bytes.len(), |size| bytes.len() / size * size);
        self.held = bytes.split_off(due);
        let size = self.payload.unwrap_or((USUAL_SIZE / frame).max(1) * frame);
        bytes
            .chunks(size)
            .try_for_each(|payload| self.send(payload))
    }

    fn finish(&mut self) -> io::Result<()> {
        if let held @ [_, ..] = &std::mem::take(&mut self.held)[..] {
            self.send(held)?;
        }
        self.bounced += u64::from(
            self.socket
                .take_error()?
                .is_some_and(|error| is_bounce(&error)),
        );
        if self.bounced > 0 {
            warn!(
                "{}: nobody was listening for at least {} of {} datagram(s)",
                self.name, self.bounced, self.count
            );
        }
        (0..3).try_for_each(|_| self.transmit(&[]))
    }
}
