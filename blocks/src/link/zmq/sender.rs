//! A PUSH or PUB socket.
//!
//! PUSH waits for one peer, and for it to keep up. PUB sends to whoever has subscribed, drops a
//! subscriber that stalls, and says at the end how many rows nobody heard.

use std::io::{self, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use futuresdr::tracing::warn;

use super::header::Header;
use super::wire;
use crate::destination::{Outlet, Rows, Shape};
use crate::error::invalid;
use crate::link::Address;
use crate::link::connection::{Incoming, Peer};
use crate::runtime::is_ending;
use crate::{Result, tags};

/// How long a subscriber may hold a publisher up.
const STALL: Duration = Duration::from_secs(1);

pub(in crate::link) struct Sender {
    name: String,
    peer: Peer,
    publishes: bool,
    /// Whether a publisher still waits for its first subscriber.
    waits: bool,
    topic: Vec<u8>,
    has_header: bool,
    item: Option<usize>,
    frame: usize,
    /// Each connection, and whether it knows our end of stream.
    readers: Vec<(TcpStream, bool)>,
    last_call: Option<Instant>,
    /// The bytes that have been sent, and those of them that went to nobody.
    sent: u64,
    unheard: u64,
}

impl Sender {
    pub fn open(address: &Address) -> Result<Self> {
        address.allow(&[&["format", "wait"], Peer::KEYS, super::KEYS])?;
        let publishes = super::socket(address, ["PUB", "PUSH"])? == Some("PUB");
        Ok(Self {
            name: address.to_string(),
            publishes,
            waits: address.flag("wait")? == Some(true),
            topic: address
                .text("topic")
                .filter(|_| publishes)
                .unwrap_or_default()
                .into(),
            has_header: address.flag("tags")? == Some(true),
            item: super::item(address)?,
            peer: Peer::new(address, None, true)?,
            frame: 1,
            readers: Vec::new(),
            last_call: None,
            sent: 0,
            unheard: 0,
        })
    }

    fn shake_hands(&self, stream: TcpStream) -> io::Result<(TcpStream, bool)> {
        let (own, partners) = if self.publishes {
            ("PUB", ["SUB", "XSUB"])
        } else {
            ("PUSH", ["PULL"; 2])
        };
        let mut incoming = Incoming::new(stream, None);
        incoming.silence = STALL;
        wire::greet(&mut incoming)?;
        wire::introduce(&incoming.stream, own)?;
        let (peer, knows_end) = wire::hear_introduction(&mut incoming)?;
        if !partners.contains(&peer.as_str()) {
            return Err(invalid(format!(
                "it is a {peer} socket, and this is {own}; see the key `socket`"
            )));
        }
        if self.publishes {
            // Its subscription. ZeroMQ's subscribers also filter by topic for themselves.
            wire::read(&mut incoming)?;
            incoming.stream.set_write_timeout(Some(STALL))?;
        }
        Ok((incoming.stream, knows_end))
    }

    fn admit(&mut self, stream: TcpStream) -> io::Result<()> {
        match self.shake_hands(stream) {
            Ok(reader) => self.readers.push(reader),
            Err(cause) if self.peer.listens() => {
                warn!("{}: a peer was turned away: {cause}", self.name)
            }
            Err(cause) => return self.peer.retry.pause(cause),
        }
        self.peer.retry.succeed();
        Ok(())
    }

    fn find_readers(&mut self) -> io::Result<()> {
        while self.readers.is_empty() && (self.waits || !self.publishes) {
            let stream = self.peer.meet(|| !is_ending())?;
            self.admit(stream)?;
        }
        self.waits = false;
        let may_call =
            self.readers.is_empty() && self.last_call.is_none_or(|last| last.elapsed() > STALL);
        if self.publishes && (self.peer.listens() || may_call) {
            self.last_call = Some(Instant::now());
            if let Ok(Some(stream)) = self.peer.poll() {
                self.admit(stream)?;
            }
        }
        Ok(())
    }

    fn header(&self, rows: Rows<'_>) -> Vec<u8> {
        let item = |bytes: u64| bytes / self.item.unwrap_or(self.frame) as u64;
        let tags = rows.tags.iter().flat_map(|(row, tag)| {
            tags::fields(tag)
                .into_iter()
                .map(move |(key, value)| (item(row * self.frame as u64), key, value))
        });
        Header {
            first: item(self.sent),
            tags: tags.collect(),
        }
        .to_bytes()
    }
}

impl Outlet for Sender {
    fn start(&mut self, shape: &Shape) -> io::Result<()> {
        self.frame = shape
            .encoding
            .ok_or_else(|| invalid("it carries raw samples, not text"))?
            .bytes
            * shape.width;
        Ok(())
    }

    fn write(&mut self, rows: Rows<'_>) -> io::Result<()> {
        let header = if self.has_header {
            self.header(rows)
        } else {
            Vec::new()
        };
        let message = wire::message(&self.topic, &[&header, rows.bytes].concat());
        loop {
            self.find_readers()?;
            self.readers.retain_mut(|(stream, _)| {
                let lost = |cause: &io::Error| {
                    warn!(
                        "{}: a peer was lost, with any rows on their way to it: {cause}",
                        self.name
                    )
                };
                stream.write_all(&message).inspect_err(lost).is_ok()
            });
            if self.publishes || !self.readers.is_empty() {
                break;
            }
        }
        self.sent += rows.bytes.len() as u64;
        self.unheard += if self.readers.is_empty() {
            rows.bytes.len() as u64
        } else {
            0
        };
        Ok(())
    }

    fn finish(&mut self) -> io::Result<()> {
        if self.unheard > 0 {
            let rows = self.unheard / self.frame as u64;
            warn!(
                "{}: {rows} row(s) were sent while nobody subscribed; wait=true waits for the first subscriber",
                self.name
            );
        }
        for (mut stream, _) in self.readers.drain(..).filter(|(_, knows_end)| *knows_end) {
            let _unless_gone = stream.write_all(&wire::command(wire::END));
        }
        Ok(())
    }
}
