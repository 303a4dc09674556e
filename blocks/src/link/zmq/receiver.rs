//! A SUB or PULL socket, whichever suits the peer.

use std::io::{self, Read, Write};
use std::time::Duration;

use super::header::Header;
use super::wire;
use crate::error::invalid;
use crate::link::connection::{Incoming, Peer};
use crate::link::{Courier, Link, Queue, Request};
use crate::{Result, tags};

pub(in crate::link) fn source(request: &Request<'_>) -> Result<Link> {
    let address = request.address;
    address.allow(&[Request::KEYS, Peer::KEYS, super::KEYS])?;
    let mut receiver = Receiver {
        socket: super::socket(address, ["SUB", "PULL"])?,
        topic: address.text("topic").unwrap_or_default().into(),
        has_header: address.flag("tags")?,
        item: super::item(address)?.or(request.frame()).unwrap_or(1) as u64,
    };
    let peer = Peer::new(address, None, false)?;
    request.start(Queue::Waits, move |courier| {
        peer.receive(courier, |incoming, courier| {
            receiver.session(incoming, courier)
        })
    })
}

struct Receiver {
    socket: Option<&'static str>,
    topic: Vec<u8>,
    /// Whether messages have GNU Radio's header, if that was said. Otherwise the first one shows it.
    has_header: Option<bool>,
    item: u64,
}

impl Receiver {
    fn session(&mut self, incoming: &mut Incoming, courier: &mut Courier) -> io::Result<()> {
        self.shake_hands(incoming)?;
        incoming.silence = Duration::MAX;
        let mut has_samples = false;
        let outcome = self.listen(incoming, &mut has_samples, courier);
        incoming.has_samples = has_samples;
        outcome
    }

    fn listen(
        &self,
        incoming: &mut impl Read,
        has_samples: &mut bool,
        courier: &mut Courier,
    ) -> io::Result<()> {
        let (mut has_header, mut next) = (self.has_header, None);
        loop {
            let frame = wire::read(incoming)?;
            if frame.is_command && frame.body == wire::END {
                return Ok(());
            }
            // A part that another follows is the topic.
            if frame.is_command || frame.has_more {
                continue;
            }
            *has_samples = true;
            let parts = Header::split(&frame.body);
            if !*has_header.get_or_insert(parts.is_some()) {
                courier.message(&frame.body)?;
                continue;
            }
            let (header, samples) =
                parts.ok_or_else(|| invalid("a message has no valid tag header"))?;
            let expected = next.replace(
                header
                    .first
                    .saturating_add(samples.len() as u64 / self.item),
            );
            self.take(header, expected, samples, courier)?;
        }
    }

    fn shake_hands(&self, incoming: &mut Incoming) -> io::Result<()> {
        wire::greet(incoming)?;
        let (peer, _) = wire::hear_introduction(incoming)?;
        let socket = match (peer.as_str(), self.socket) {
            ("PUB" | "XPUB", None | Some("SUB")) => "SUB",
            ("PUSH", None | Some("PULL")) => "PULL",
            (_, own) => {
                return Err(invalid(format!(
                    "the peer is a {peer} socket, which cannot feed {}",
                    own.unwrap_or("SUB or PULL")
                )));
            }
        };
        wire::introduce(&incoming.stream, socket)?;
        match socket {
            "SUB" => incoming
                .stream
                .write_all(&wire::message(&[], &[&[1], &self.topic[..]].concat())),
            _ => Ok(()),
        }
    }

    fn take(
        &self,
        mut header: Header,
        expected: Option<u64>,
        samples: &[u8],
        courier: &mut Courier,
    ) -> io::Result<()> {
        match header.first.checked_sub(expected.unwrap_or(header.first)) {
            Some(0) => {}
            Some(items) => courier.lose(items.saturating_mul(self.item)),
            None => courier.gap(),
        }
        header.tags.sort_by_key(|(item, ..)| *item);
        for (item, key, value) in header.tags {
            let ahead = item.saturating_sub(header.first).saturating_mul(self.item);
            courier.tag(
                ahead.min(samples.len() as u64) as usize,
                tags::of([(key, value)]),
            );
        }
        courier.message(samples)
    }
}

#[cfg(feature = "fuzzing")]
pub(in crate::link) fn replay(mut bytes: &[u8], courier: &mut Courier) -> io::Result<()> {
    let _even_if_invalid = wire::hear_introduction(&mut bytes);
    let receiver = Receiver {
        socket: None,
        topic: Vec::new(),
        has_header: None,
        item: 4,
    };
    receiver.listen(&mut bytes, &mut false, courier)
}
