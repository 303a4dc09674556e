//! A PUSH or PUB socket.
//!
//! PUSH waits for one peer, and for it to keep up. PUB sends to whoever has subscribed to its topic,
//! drops a subscriber that stalls, and says at the end how many rows nobody heard.

use std::io::{self, ErrorKind};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use tracing::warn;

use super::header::Header;
use super::subscriber::Subscriber;
use super::wire;
use crate::ending::PATIENCE;
use crate::ending::is_ending;
use crate::error::invalid;
use crate::format::Encoding;
use crate::link::Address;
use crate::link::connection::{Peer, is_pause};
use crate::outlet::{Encoded, Outlet, Shape};
use crate::{Result, Tag};

/// How often a publisher calls a subscriber that does not answer.
const RECALL: Duration = Duration::from_secs(1);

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
    /// A missing sample.
    padding: Vec<u8>,
    /// The start of the next item, and the tags of its rows.
    held: Vec<u8>,
    tags: Vec<(u64, Tag)>,
    subscribers: Vec<Subscriber>,
    last_call: Option<Instant>,
    /// The bytes that have been sent, and those of them that went to nobody.
    sent: u64,
    unheard: u64,
    /// How many peers did not get the rows that were meant for them.
    cut_off: usize,
}

impl Sender {
    pub fn open(address: &Address) -> Result<Self> {
        address.allow(&[&["format", "wait"], Peer::KEYS, super::KEYS])?;
        let publishes = super::socket(address, ["PUB", "PUSH"])? == Some("PUB");
        let topic = address.text("topic").unwrap_or_default();
        if !publishes && !topic.is_empty() {
            warn!("{address}: the topic is not sent, since that needs socket=pub");
        }
        Ok(Self {
            name: address.to_string(),
            publishes,
            waits: address.flag("wait")? == Some(true),
            topic: if publishes { topic.into() } else { Vec::new() },
            has_header: address.flag("tags")? == Some(true),
            item: super::item(address)?,
            peer: Peer::new(address, None, true)?,
            frame: 1,
            padding: Vec::new(),
            held: Vec::new(),
            tags: Vec::new(),
            subscribers: Vec::new(),
            last_call: None,
            sent: 0,
            unheard: 0,
            cut_off: 0,
        })
    }

    fn item(&self) -> usize {
        self.item.unwrap_or(self.frame)
    }

    fn admit(&mut self, stream: TcpStream) -> io::Result<()> {
        match Subscriber::greet(stream, self.publishes) {
            Ok(subscriber) => self.subscribers.push(subscriber),
            Err(cause) if self.peer.listens() => {
                warn!("{}: a peer was turned away: {cause}", self.name)
            }
            Err(cause) => return self.peer.retry.pause(cause),
        }
        self.peer.retry.succeed();
        Ok(())
    }

    /// Lets peers come and go. If it must, it waits for one that wants a message that starts so.
    fn find_subscribers(&mut self, start: &[u8]) -> io::Result<()> {
        let mut has_warned = false;
        loop {
            let gone = Vec::from_iter(self.subscribers.extract_if(.., |one| one.has_left()));
            gone.into_iter().for_each(|one| self.part(one.close()));
            let must_wait = self.waits || !self.publishes;
            if self.subscribers.is_empty() && must_wait {
                let stream = self.peer.meet(|| !is_ending())?;
                self.admit(stream)?;
            } else if self.publishes {
                self.admit_callers()?;
            }
            if !must_wait || self.subscribers.iter().any(|one| one.wants(start)) {
                self.waits = false;
                return Ok(());
            } else if is_ending() {
                return Err(io::Error::other(
                    "the run was stopped before a subscriber came",
                ));
            } else if !self.subscribers.is_empty() {
                std::thread::sleep(PATIENCE);
                let is_wanted = self.subscribers.iter().any(|one| one.wants(start));
                if !is_wanted && !std::mem::replace(&mut has_warned, true) {
                    warn!(
                        "{}: a peer has come, but not for this topic; still waiting",
                        self.name
                    );
                }
            }
        }
    }

    fn admit_callers(&mut self) -> io::Result<()> {
        let may_call = |own: &Self| {
            own.subscribers.is_empty() && own.last_call.is_none_or(|last| last.elapsed() > RECALL)
        };
        while self.peer.listens() || may_call(self) {
            self.last_call = Some(Instant::now());
            let Ok(Some(stream)) = self.peer.poll() else {
                break;
            };
            self.admit(stream)?;
        }
        Ok(())
    }

    /// Notes how a connection ended. A subscriber is free to leave, but not to be dropped.
    fn part(&mut self, outcome: io::Result<()>) {
        let Err(cause) = outcome else { return };
        let has_stalled = is_pause(&cause) || cause.kind() == ErrorKind::TimedOut;
        self.cut_off += usize::from(has_stalled || !self.publishes);
        match has_stalled {
            true => warn!(
                "{}: a peer took no rows for too long, and was dropped",
                self.name
            ),
            false => warn!(
                "{}: a peer was lost, with any rows on their way to it: {cause}",
                self.name
            ),
        }
    }

    /// The header of a message that holds the next `length` bytes. It takes their tags.
    fn header(&mut self, length: usize) -> Vec<u8> {
        let (frame, item) = (self.frame as u64, self.item() as u64);
        let due = (self.tags).extract_if(.., |(row, _)| *row * frame < self.sent + length as u64);
        let tags = due.flat_map(|(row, tag)| {
            (tag.fields().into_iter()).map(move |(key, value)| (row * frame / item, key, value))
        });
        Header {
            first: self.sent / item,
            tags: tags.collect(),
        }
        .to_bytes()
    }

    /// Sends the whole items in hand. GNU Radio stops at a message that holds part of one.
    fn send(&mut self) -> io::Result<()> {
        let length = self.held.len() / self.item() * self.item();
        if length == 0 {
            return Ok(());
        }
        let mut body = if self.has_header {
            self.header(length)
        } else {
            Vec::new()
        };
        body.extend(self.held.drain(..length));
        let message = wire::message(&self.topic, &body);
        let start = if self.topic.is_empty() {
            body
        } else {
            self.topic.clone()
        };
        let mut is_heard = false;
        while !is_heard {
            self.find_subscribers(&start)?;
            for subscriber in std::mem::take(&mut self.subscribers) {
                let wants = subscriber.wants(&start);
                match if wants {
                    subscriber.send(&message)
                } else {
                    Ok(())
                } {
                    Ok(()) => {
                        is_heard |= wants;
                        self.subscribers.push(subscriber);
                    }
                    failure => self.part(failure),
                }
            }
            if self.publishes && !is_heard {
                self.unheard += length as u64;
                break;
            }
        }
        self.sent += length as u64;
        Ok(())
    }
}

impl Outlet for Sender {
    fn start(&mut self, shape: &Shape) -> io::Result<()> {
        let encoding: Encoding =
            (shape.encoding).ok_or_else(|| invalid("it carries raw samples, not text"))?;
        (self.frame, self.padding) = (encoding.size(shape.width), encoding.missing(shape.width));
        Ok(())
    }

    fn write(&mut self, rows: Encoded<'_>) -> io::Result<()> {
        self.held.extend_from_slice(rows.bytes);
        if self.has_header {
            self.tags.extend_from_slice(rows.tags);
        }
        self.send()
    }

    fn finish(&mut self) -> io::Result<()> {
        if let short @ 1.. = self.held.len().next_multiple_of(self.item()) - self.held.len() {
            warn!(
                "{}: the last item was filled up with {short} bytes of missing values",
                self.name
            );
            self.held.extend(self.padding.iter().cycle().take(short));
            self.send()?;
        }
        if self.unheard > 0 {
            let rows = self.unheard / self.frame as u64;
            warn!(
                "{}: {rows} row(s) were sent while nobody subscribed; wait=true waits for the first subscriber",
                self.name
            );
        }
        for subscriber in std::mem::take(&mut self.subscribers) {
            self.part(subscriber.close());
        }
        match self.cut_off {
            0 => Ok(()),
            peers => Err(io::Error::other(format!(
                "{peers} peer(s) did not get all their rows"
            ))),
        }
    }
}
