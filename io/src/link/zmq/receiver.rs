//! A SUB or PULL socket, whichever suits the peer.

use std::io::{self, Read, Write};
use std::time::Duration;

use super::header::Header;
use super::topic::Topics;
use super::wire;
use crate::error::invalid;
use crate::link::connection::{Incoming, Peer};
use crate::link::{Link, Overflow, Request, RowQueue};
use crate::{Result, Tag};

pub(in crate::link) fn source(request: &Request<'_>) -> Result<Link> {
    let address = request.address;
    address.allow(&[Request::KEYS, Peer::KEYS, super::KEYS])?;
    let item = super::item(address)?.or(request.frame()).unwrap_or(1);
    let (socket, has_header) = (
        super::socket(address, ["SUB", "PULL"])?,
        address.flag("tags")?,
    );
    let (topic, is_text) = (
        address.text("topic").map(String::from),
        request.frames.is_none(),
    );
    let peer = Peer::new(address, None, false)?;
    request.start(Overflow::Waits, move |queue| {
        peer.receive(queue, |incoming, queue| {
            let mut session = Session::new(topic.as_deref(), has_header, item);
            session.is_text = is_text;
            shake_hands(incoming, socket, session.topics.prefix())?;
            incoming.silence = Duration::MAX;
            let mut answers = incoming.stream.try_clone()?;
            let outcome = session.listen(incoming, &mut answers, queue);
            incoming.has_samples = session.has_samples;
            outcome
        })
    })
}

fn shake_hands(incoming: &mut Incoming, own: Option<&str>, topic: &[u8]) -> io::Result<()> {
    wire::greet(incoming)?;
    let (peer, _) = wire::hear_introduction(incoming)?;
    let socket = match (peer.as_str(), own) {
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
        "SUB" => (incoming.stream).write_all(&wire::message(&[], &[&[1], topic].concat())),
        _ => Ok(()),
    }
}

/// What is known of one connection.
struct Session {
    topics: Topics,
    /// Whether messages have GNU Radio's header. If that was not said, the first one shows it.
    has_header: Option<bool>,
    item: usize,
    is_text: bool,
    has_samples: bool,
    /// The number that the next item should have.
    next: Option<u64>,
    /// The tags of the message in hand whose items are still to come.
    tags: Vec<(u64, Tag)>,
}

impl Session {
    fn new(topic: Option<&str>, has_header: Option<bool>, item: usize) -> Self {
        Self {
            topics: Topics::new(topic, item),
            has_header,
            item,
            is_text: false,
            has_samples: false,
            next: None,
            tags: Vec::new(),
        }
    }

    fn listen(
        &mut self,
        incoming: &mut impl Read,
        answers: &mut impl Write,
        queue: &mut RowQueue,
    ) -> io::Result<()> {
        // Of the message in hand: whether it has begun, whether it is wanted, whether its samples have.
        let (mut has_begun, mut is_wanted, mut is_past_header) = (false, true, false);
        loop {
            let frame = wire::read(incoming)?;
            if frame.is_command && frame.body == wire::END {
                return Ok(());
            } else if frame.is_command {
                // A peer that has closed may still have sent rows, and the next read tells.
                let _unless_closed = answers.write_all(&wire::pong(&frame).unwrap_or_default());
                continue;
            }
            let mut part = Some(&frame.body[..]);
            if !std::mem::replace(&mut has_begun, frame.has_more) {
                (is_wanted, is_past_header) = (self.topics.is_wanted(&frame.body), false);
                if !is_wanted {
                    queue.pass_over(format_args!("a message does not start with the topic"));
                } else if !self.is_text || self.topics.may_lead(&frame.body) {
                    part = self.topics.strip(&frame.body, frame.has_more, queue);
                }
            }
            let Some(mut samples) = part.filter(|_| is_wanted) else {
                continue;
            };
            if !std::mem::replace(&mut is_past_header, true) {
                match self.take_header(samples, queue)? {
                    Some(rest) => samples = rest,
                    None => (samples, is_wanted) = (&[], false),
                }
            }
            self.take(samples, queue)?;
        }
    }

    /// The samples after any header, or `None` if the message is spoiled.
    fn take_header<'a>(
        &mut self,
        part: &'a [u8],
        queue: &mut RowQueue,
    ) -> io::Result<Option<&'a [u8]>> {
        let is_first = !std::mem::replace(&mut self.has_samples, true);
        let parts = (is_first || self.has_header == Some(true))
            .then(|| Header::split(part))
            .flatten();
        let (header, samples) = match (*self.has_header.get_or_insert(parts.is_some()), parts) {
            (true, Some(parts)) => parts,
            (false, None) => return Ok(Some(part)),
            (false, Some(_)) => {
                return Err(invalid(
                    "the messages have GNU Radio's tag header, but tags=false",
                ));
            }
            (true, None) if is_first => return Err(invalid("a message has no valid tag header")),
            // The next header shows how many rows it stood for.
            (true, None) => {
                queue.pass_over(format_args!("a message has no valid tag header"));
                return Ok(None);
            }
        };
        match header
            .first
            .checked_sub(self.next.replace(header.first).unwrap_or(header.first))
        {
            Some(0) => {}
            Some(items) => queue.lose(items.saturating_mul(self.item as u64)),
            None => queue.gap(),
        }
        let tag = |(item, key, value)| (item, Tag::named(key, value));
        self.tags = header.tags.into_iter().map(tag).collect();
        self.tags.sort_by_key(|(item, _)| *item);
        Ok(Some(samples))
    }

    fn take(&mut self, samples: &[u8], queue: &mut RowQueue) -> io::Result<()> {
        let item = self.item as u64;
        if !samples.len().is_multiple_of(self.item) {
            let why = format_args!(
                "a message of {} bytes is not whole items of {item}; check format, channels and item",
                samples.len()
            );
            match self.next {
                Some(_) => queue.pass_over(why),
                None => queue.reject(samples.len(), why),
            }
            return Ok(());
        }
        if let Some(first) = self.next {
            let end = first.saturating_add(samples.len() as u64 / item);
            for (at, tag) in self.tags.extract_if(.., |(at, _)| *at < end) {
                queue.tag((at.saturating_sub(first) * item) as usize, tag);
            }
            self.next = Some(end);
        }
        match self.is_text {
            true => queue.message(samples),
            false => queue.stream(samples),
        }
    }
}

#[cfg(feature = "fuzzing")]
pub(in crate::link) fn replay(mut bytes: &[u8], queue: &mut RowQueue) -> io::Result<()> {
    let _even_if_invalid = wire::hear_introduction(&mut bytes);
    Session::new(None, None, 2).listen(&mut bytes, &mut io::sink(), queue)
}
