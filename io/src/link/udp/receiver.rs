//! Receives datagrams, and puts together the frames that GNU Radio splits between them.
//!
//! Its sink cuts the stream into datagrams of one size, wherever the frames end. So a datagram that
//! is not whole frames is part of such a stream if its neighbour is as long, and is otherwise bad.

use std::io;
use std::net::{IpAddr, UdpSocket};

use socket2::{Domain, SockRef, Socket, Type};

use super::Interface;
use crate::Result;
use crate::ending::PATIENCE;
use crate::error::invalid;
use crate::link::connection::is_pause;
use crate::link::{Address, Link, Overflow, Request, RowQueue};

/// A datagram up to so many behind is late, and has been counted as lost. One further back is
/// from a sender that has started again.
const LATE: u64 = 64;

pub(in crate::link) fn source(request: &Request<'_>) -> Result<Link> {
    let address = request.address;
    address.allow(&[Request::KEYS, &["header", "interface"]])?;
    let mut receiver = Receiver::new(super::header(address)?, request.frame());
    let socket = bind(address)?;
    socket
        .set_read_timeout(Some(PATIENCE))
        .map_err(address.failed())?;
    let _if_allowed = SockRef::from(&socket).set_recv_buffer_size(8 << 20);
    request.start(Overflow::Drops(4096), move |queue| {
        let (mut bytes, mut has_started) = (vec![0; 1 << 16], false);
        while queue.wanted.is_so() {
            match socket.recv(&mut bytes) {
                Ok(0) if has_started => break,
                Ok(0) => {}
                Ok(length) => {
                    has_started = true;
                    receiver.take(&bytes[..length], queue)?;
                }
                Err(error) if is_pause(&error) => {}
                Err(error) => return Err(error),
            }
        }
        receiver.finish(queue)?;
        queue.drop_partial_frame();
        Ok(())
    })
}

fn bind(address: &Address) -> Result<UdpSocket> {
    let place = super::place(address)?;
    let Some(interface) = super::interface(address, place)? else {
        return UdpSocket::bind(address.host_and_port(None)?).map_err(address.failed());
    };
    let join = || {
        let socket = Socket::new(Domain::for_address(place), Type::DGRAM, None)?;
        // Other programs here may listen to the same group.
        socket.set_reuse_address(true)?;
        socket.bind(&place.into())?;
        match (place.ip(), interface) {
            (IpAddr::V4(group), Interface::V4(own)) => socket.join_multicast_v4(&group, &own)?,
            (IpAddr::V6(group), Interface::V6(own)) => socket.join_multicast_v6(&group, own)?,
            _ => {}
        }
        Ok(socket.into())
    };
    join().map_err(address.failed())
}

#[derive(Clone, Copy, PartialEq)]
enum Framing {
    Unknown,
    /// Each datagram is whole frames.
    Whole,
    /// Each has so many bytes of samples, and frames run on from one to the next.
    Split(usize),
}

struct Receiver {
    header: usize,
    frame: Option<usize>,
    framing: Framing,
    /// A datagram that the next must explain, with its count.
    held: Option<(Option<u64>, Vec<u8>)>,
    /// The count that the next datagram should have.
    next: Option<u64>,
    /// Where there is no header, what the next datagram would start with if there were one.
    seeming: Option<u64>,
}

impl Receiver {
    fn new(header: usize, frame: Option<usize>) -> Self {
        Self {
            header,
            frame,
            framing: Framing::Unknown,
            held: None,
            next: None,
            seeming: None,
        }
    }

    fn take(&mut self, datagram: &[u8], queue: &mut RowQueue) -> io::Result<()> {
        let start = datagram
            .first_chunk()
            .map(|&bytes| u64::from_le_bytes(bytes));
        let count = start.filter(|count| count >> 48 == 0);
        if self.header == 0 {
            let seeming = std::mem::replace(&mut self.seeming, count.map(|count| count + 1));
            if self.frame.is_some() && count.is_some() && count == seeming {
                queue.warn_once(format_args!(
                    "the datagrams seem to start with a count; if so, add header=sequence"
                ));
            }
            return self.sort(None, datagram, queue);
        }
        let is_first = self.next.is_none() && self.held.is_none();
        match count.zip(datagram.get(self.header..)) {
            Some((count, payload)) => {
                if is_first {
                    self.check_size(datagram, queue);
                }
                return self.sort(Some(count), payload, queue);
            }
            None if is_first && datagram.len() >= self.header => {
                return Err(invalid(
                    "the datagrams do not start with a sequence number; leave out `header`",
                ));
            }
            // If it was one of the stream, the next count shows the loss.
            None => queue.pass_over(format_args!("a datagram has no valid header")),
        }
        Ok(())
    }

    /// Warns if the first datagram seems to have the other header, which would shift its samples.
    fn check_size(&self, datagram: &[u8], queue: &mut RowQueue) {
        let has_size = datagram.get(8..10) == Some(&(datagram.len() as u16).to_le_bytes());
        if has_size != (self.header == 16) {
            let (what, other) = if has_size {
                ("its", "sequence-size")
            } else {
                ("no", "sequence")
            };
            queue.warn_once(format_args!(
                "the first datagram holds {what} size; it may need header={other}"
            ));
        }
    }

    /// Delivers a datagram, or holds it until the next shows what it is.
    fn sort(&mut self, count: Option<u64>, payload: &[u8], queue: &mut RowQueue) -> io::Result<()> {
        let (length, frame) = (payload.len(), self.frame.unwrap_or(1));
        if let Some((held_count, held)) = self.held.take() {
            // A short stream is one full datagram, and a last one that ends its frame.
            let is_ended = self.framing == Framing::Unknown
                && length < held.len()
                && (held.len() + length).is_multiple_of(frame);
            if held.len() == length || is_ended {
                self.reframe(held.len(), queue);
                self.deliver(held_count, &held, queue)?;
            } else {
                self.reject(held_count, held.len(), queue);
            }
        }
        match self.framing {
            Framing::Split(size) if size == length => {}
            Framing::Unknown | Framing::Whole if length.is_multiple_of(frame) => {
                self.framing = Framing::Whole;
            }
            Framing::Whole if count.is_none_or(|count| count > 1) => {
                self.reject(count, length, queue);
                return Ok(());
            }
            _ => {
                self.held = Some((count, payload.into()));
                return Ok(());
            }
        }
        self.deliver(count, payload, queue)
    }

    /// Takes up a stream whose datagrams have this length.
    fn reframe(&mut self, length: usize, queue: &mut RowQueue) {
        let frame = self.frame.unwrap_or(1);
        if self.framing != Framing::Unknown {
            queue.gap();
        }
        (self.next, self.framing) = (None, Framing::Whole);
        if length.is_multiple_of(frame) {
            return;
        }
        self.framing = Framing::Split(length);
        if self.header == 0 {
            queue.warn_once(format_args!(
                "a datagram of {length} bytes is not whole frames of {frame}, so they are joined, and a loss would shift them; check format and channels"
            ));
        }
    }

    fn reject(&mut self, count: Option<u64>, length: usize, queue: &mut RowQueue) {
        let frame = self.frame.unwrap_or(1);
        let why = format_args!(
            "a datagram of {length} bytes is not whole frames of {frame}, nor as long as its neighbours; check format and channels"
        );
        match (count, self.next) {
            // The next count shows what it stood for.
            (Some(_), Some(_)) => queue.pass_over(why),
            _ => queue.reject(length, why),
        }
    }

    fn deliver(
        &mut self,
        count: Option<u64>,
        payload: &[u8],
        queue: &mut RowQueue,
    ) -> io::Result<()> {
        let size = match self.framing {
            Framing::Split(size) => size,
            _ => payload.len(),
        };
        if let Some(count) = count {
            match self.next {
                Some(next) if count > next => {
                    queue.lose((count - next).saturating_mul(size as u64))
                }
                Some(next) if count == next => {}
                Some(next) if next - count <= LATE && (count > 1 || next <= 3) => return Ok(()),
                next => {
                    if next.is_some() {
                        queue.gap();
                    }
                    // The count tells where in a frame the stream is joined.
                    queue.join_at(count.saturating_sub(1).saturating_mul(size as u64));
                }
            }
            self.next = Some(count + 1);
        }
        match self.framing {
            Framing::Split(_) => queue.stream(payload),
            _ => queue.message(payload),
        }
    }

    /// The last datagram of a stream may be short, if it ends a frame.
    fn finish(&mut self, queue: &mut RowQueue) -> io::Result<()> {
        let Some((count, last)) = self.held.take() else {
            return Ok(());
        };
        let is_in_turn = count == self.next && queue.would_end_a_frame(last.len());
        match self.framing {
            Framing::Split(size) if last.len() < size && (is_in_turn || count > self.next) => {
                return self.deliver(count, &last, queue);
            }
            _ => self.reject(None, last.len(), queue),
        }
        Ok(())
    }
}

#[cfg(feature = "fuzzing")]
pub(in crate::link) fn replay<'a>(
    header: usize,
    frame: Option<usize>,
    mut datagrams: impl Iterator<Item = &'a [u8]>,
    queue: &mut RowQueue,
) -> io::Result<()> {
    let mut receiver = Receiver::new(header, frame);
    datagrams.try_for_each(|datagram| receiver.take(datagram, queue))?;
    receiver.finish(queue)
}
