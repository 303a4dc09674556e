//! A peer that we send to: a SUB socket with its subscriptions, or a PULL socket, which wants all.

use std::io::{self, ErrorKind, Write};
use std::net::TcpStream;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::wire::{self, Frame};
use crate::error::invalid;
use crate::link::connection::{Incoming, TIMEOUT};
use crate::link::outgoing::Outgoing;
use crate::sync::lock;

/// How long a peer may hold the stream up with its handshake.
const HANDSHAKE: Duration = Duration::from_secs(1);
/// The most subscriptions of one peer, and the most bytes in one.
const MAX_SUBSCRIPTIONS: usize = 4096;

pub(super) struct Subscriber {
    connection: Outgoing,
    /// It wants the messages that start with one of these.
    prefixes: Arc<Mutex<Vec<Vec<u8>>>>,
    knows_end: bool,
}

impl Subscriber {
    pub fn greet(stream: TcpStream, publishes: bool) -> io::Result<Self> {
        let (own, partners) = match publishes {
            true => ("PUB", ["SUB", "XSUB"]),
            false => ("PUSH", ["PULL"; 2]),
        };
        let mut incoming = Incoming::new(stream, None);
        incoming.silence = HANDSHAKE;
        wire::greet(&mut incoming)?;
        wire::introduce(&incoming.stream, own)?;
        let (peer, knows_end) = wire::hear_introduction(&mut incoming)?;
        if !partners.contains(&peer.as_str()) {
            return Err(invalid(format!(
                "it is a {peer} socket, and this is {own}; see the key `socket`"
            )));
        }
        incoming
            .stream
            .set_write_timeout(publishes.then_some(TIMEOUT))?;
        let prefixes = Arc::new(Mutex::new(Vec::from_iter((!publishes).then(Vec::new))));
        let shared = Arc::clone(&prefixes);
        let connection = Outgoing::new(incoming, move |incoming, writer| {
            loop {
                let frame = match wire::read(incoming) {
                    Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(()),
                    frame => frame?,
                };
                match wire::pong(&frame) {
                    // After our end of the stream it cannot be sent, and need not be.
                    Some(pong) => drop(lock(writer).write_all(&pong)),
                    None => subscribe(&frame, &mut lock(&shared))?,
                }
            }
        })?;
        // A subscriber sends its subscriptions as soon as it has been greeted.
        let start = Instant::now();
        while lock(&prefixes).is_empty() && start.elapsed() < HANDSHAKE && !connection.has_hung_up()
        {
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(Self {
            connection,
            prefixes,
            knows_end,
        })
    }

    /// Whether it wants a message with this first part.
    pub fn wants(&self, start: &[u8]) -> bool {
        lock(&self.prefixes)
            .iter()
            .any(|prefix| start.starts_with(prefix))
    }

    pub fn has_left(&self) -> bool {
        self.connection.has_hung_up()
    }

    pub fn send(&self, message: &[u8]) -> io::Result<()> {
        self.connection.write(message)
    }

    pub fn close(self) -> io::Result<()> {
        if self.knows_end && !self.has_left() {
            self.send(&wire::command(wire::END))?;
        }
        self.connection.close()
    }
}

/// Follows a subscription or its cancellation: a message in ZMTP 3.0, and a command in 3.1.
fn subscribe(frame: &Frame, prefixes: &mut Vec<Vec<u8>>) -> io::Result<()> {
    let [subscribe, cancel]: [&[u8]; 2] = match frame.is_command {
        true => [b"\x09SUBSCRIBE", b"\x06CANCEL"],
        false => [&[1], &[0]],
    };
    if let Some(prefix) = frame.body.strip_prefix(subscribe) {
        if prefixes.len().max(prefix.len()) >= MAX_SUBSCRIPTIONS {
            return Err(invalid("it has too many subscriptions, or too long a one"));
        }
        prefixes.push(prefix.into());
    } else if let Some(prefix) = frame.body.strip_prefix(cancel)
        && let Some(index) = prefixes.iter().position(|own| own == prefix)
    {
        prefixes.swap_remove(index);
    }
    Ok(())
}
