//! `udp://`: datagrams of text or frames, with the optional headers of GNU Radio's UDP blocks.
//!
//! Such a header starts with a little-endian 64-bit count of the datagrams. An empty datagram ends
//! the stream.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};

use futuresdr::tracing::warn;
use socket2::SockRef;

use super::connection::is_pause;
use super::{Address, Courier, Link, Queue, Request};
use crate::Result;
use crate::destination::{Outlet, Rows, Shape};
use crate::error::invalid;
use crate::table::PATIENCE;

/// A datagram up to so many behind is late, and has been counted as lost. One further back is
/// from a sender that has started again.
const LATE: u64 = 64;
/// The largest datagram that Ethernet carries in one piece, and GNU Radio's default.
const USUAL_SIZE: usize = 1472;

/// The length of the header.
fn header(address: &Address) -> Result<usize> {
    let length = |text: &str| {
        ["none", "sequence", "sequence-size"]
            .iter()
            .position(|&name| name == text)
    };
    Ok(8 * address
        .read("header", "none, sequence or sequence-size", length)?
        .unwrap_or(0))
}

pub(super) fn source(request: &Request<'_>) -> Result<Link> {
    let address = request.address;
    address.allow(&[Request::KEYS, &["header"]])?;
    let mut receiver = Receiver {
        header: header(address)?,
        frame: request.frame(),
        next: None,
        has_warned: false,
    };
    let socket = UdpSocket::bind(address.host_and_port(None)?).map_err(address.failed())?;
    socket
        .set_read_timeout(Some(PATIENCE))
        .map_err(address.failed())?;
    let _if_allowed = SockRef::from(&socket).set_recv_buffer_size(8 << 20);
    request.start(Queue::Drops(4096), move |courier| {
        let (mut bytes, mut has_started) = (vec![0; 1 << 16], false);
        while courier.wanted.is_so() {
            match socket.recv(&mut bytes) {
                Ok(0) if has_started => break,
                Ok(0) => {}
                Ok(length) => {
                    has_started = true;
                    receiver.take(&bytes[..length], courier)?;
                }
                Err(error) if is_pause(&error) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    })
}

struct Receiver {
    header: usize,
    frame: Option<usize>,
    /// The count that the next datagram should have.
    next: Option<u64>,
    has_warned: bool,
}

impl Receiver {
    fn take(&mut self, datagram: &[u8], courier: &mut Courier) -> io::Result<()> {
        let count = datagram
            .first_chunk()
            .map(|&bytes| u64::from_le_bytes(bytes));
        if self.header == 0 {
            self.check_plain(datagram.len(), count, &courier.name);
            return courier.message(datagram);
        }
        let (count, payload) = count
            .zip(datagram.get(self.header..))
            .ok_or_else(|| invalid("a datagram is shorter than its header"))?;
        if count >> 48 > 0 {
            return Err(invalid(
                "the datagrams do not start with a sequence number; leave out `header`",
            ));
        }
        self.check_size(datagram, &courier.name);
        match self.next.unwrap_or(count) {
            next if count > next => {
                courier.lose((count - next).saturating_mul(payload.len() as u64))
            }
            next if count == next => {}
            next if next - count <= LATE && (count > 1 || next <= 3) => return Ok(()),
            _ => courier.gap(),
        }
        self.next = Some(count + 1);
        courier.message(payload)
    }

    /// Warns if the first datagram seems to have the other header, which would shift its samples.
    fn check_size(&self, datagram: &[u8], name: &str) {
        let has_size = datagram.get(8..10) == Some(&(datagram.len() as u16).to_le_bytes());
        if self.next.is_none() && has_size != (self.header == 16) {
            let (what, other) = if has_size {
                ("its", "sequence-size")
            } else {
                ("no", "sequence")
            };
            warn!("{name}: the first datagram holds {what} size; it may need header={other}");
        }
    }

    /// Warns of frames that seem to have a header, or that a loss would shift.
    fn check_plain(&mut self, length: usize, count: Option<u64>, name: &str) {
        let is_counted = count.is_some() && count == self.next;
        self.next = count
            .filter(|count| count >> 48 == 0)
            .map(|count| count + 1);
        let doubt = match self.frame.filter(|_| !self.has_warned) {
            Some(_) if is_counted => {
                "the datagrams seem to start with a count; if so, add header=sequence".into()
            }
            Some(frame) if !length.is_multiple_of(frame) => {
                format!(
                    "a datagram of {length} bytes is not whole frames of {frame}; check the format and the channels"
                )
            }
            _ => return,
        };
        warn!("{name}: {doubt}");
        self.has_warned = true;
    }
}

#[cfg(feature = "fuzzing")]
pub(super) fn replay<'a>(
    header: usize,
    frame: Option<usize>,
    mut datagrams: impl Iterator<Item = &'a [u8]>,
    courier: &mut Courier,
) -> io::Result<()> {
    let mut receiver = Receiver {
        header,
        frame,
        next: None,
        has_warned: false,
    };
    datagrams.try_for_each(|datagram| receiver.take(datagram, courier))
}

pub(super) struct Sender {
    socket: UdpSocket,
    target: SocketAddr,
    header: usize,
    size: usize,
    /// The bytes in a frame, or `None` for text.
    frame: Option<usize>,
    count: u64,
    /// Frames that wait to fill a datagram.
    held: Vec<u8>,
}

impl Sender {
    pub fn open(address: &Address) -> Result<Self> {
        address.allow(&[&["format", "header", "size"]])?;
        let targets = address
            .host_and_port(None)?
            .to_socket_addrs()
            .map_err(address.failed())?;
        let target = targets
            .min_by_key(SocketAddr::is_ipv6)
            .ok_or_else(|| address.refuse("the host has no address"))?;
        let own: SocketAddr = match target {
            _ if target.ip().is_loopback() => (target.ip(), 0).into(),
            SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        };
        Ok(Self {
            header: header(address)?,
            size: address.count("size", 65_507)?.unwrap_or(USUAL_SIZE),
            socket: UdpSocket::bind(own).map_err(address.failed())?,
            target,
            frame: None,
            count: 0,
            held: Vec::new(),
        })
    }

    fn send(&mut self, payload: &[u8]) -> io::Result<()> {
        self.count += 1;
        let header = [self.count, (self.header + payload.len()) as u64].map(u64::to_le_bytes);
        self.socket
            .send_to(
                &[&header.as_flattened()[..self.header], payload].concat(),
                self.target,
            )
            .map(drop)
    }
}

impl Outlet for Sender {
    fn start(&mut self, shape: &Shape) -> io::Result<()> {
        self.frame = shape.encoding.map(|encoding| encoding.bytes * shape.width);
        Ok(())
    }

    fn write(&mut self, rows: Rows<'_>) -> io::Result<()> {
        let Some(frame) = self.frame else {
            return rows
                .bytes
                .split_inclusive(|&byte| byte == b'\n')
                .try_for_each(|line| self.send(line));
        };
        let size = (self.size.saturating_sub(self.header) / frame).max(1) * frame;
        let mut bytes = [&self.held, rows.bytes].concat();
        // A receiver takes a lost datagram to be as long as the next, so counted ones wait to be full.
        self.held = bytes.split_off(if self.header > 0 {
            bytes.len() / size * size
        } else {
            bytes.len()
        });
        bytes
            .chunks(size)
            .try_for_each(|payload| self.send(payload))
    }

    fn finish(&mut self) -> io::Result<()> {
        if let held @ [_, ..] = &std::mem::take(&mut self.held)[..] {
            self.send(held)?;
        }
        (0..3).try_for_each(|_| self.socket.send_to(&[], self.target).map(drop))
    }
}
