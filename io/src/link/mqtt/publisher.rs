//! Publishes rows, and ends only when the broker has acknowledged each message.
//!
//! A row of text is a message: a JSON object, or with `format=csv` a line. Binary frames go out
//! several to a message.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Instant;

use rumqttc::{Client, Event, MqttOptions, Outgoing, Packet, QoS};
use serde_json::{Map, Value};
use tracing::warn;

use crate::Result;
use crate::ending::PATIENCE;
use crate::ending::is_ending;
use crate::link::Address;
use crate::link::connection::Retry;
use crate::outlet::{Encoded, Outlet, Shape};
use crate::sync::lock;

/// The most messages that may wait for their acknowledgement.
const WINDOW: usize = 64;
/// About the most bytes of frames in a message.
const MESSAGE: usize = 1 << 16;

pub(in crate::link) struct Publisher {
    outbox: Arc<Outbox>,
    /// It runs the connection, and returns why that failed.
    thread: Option<JoinHandle<io::Result<()>>>,
    is_json: bool,
    /// The bytes in a frame, or `None` for text.
    frame: Option<usize>,
    names: Vec<String>,
    /// How many of the columns are numbers. Any before them is a time stamp.
    width: usize,
    has_passed_header: bool,
}

struct Outbox {
    topic: String,
    retains: bool,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    unacknowledged: VecDeque<Vec<u8>>,
    /// While there is a connection.
    client: Option<Client>,
    is_closed: bool,
}

impl Publisher {
    pub fn open(address: &Address) -> Result<Self> {
        address.allow(&[super::KEYS, &["format", "retain"]])?;
        let (options, topic) = super::options(address, rumqttc::valid_topic)?;
        let outbox = Arc::new(Outbox {
            topic,
            retains: address.flag("retain")? == Some(true),
            state: Mutex::default(),
            changed: Condvar::new(),
        });
        let (shared, name, retry) = (
            Arc::clone(&outbox),
            address.to_string(),
            Retry::new(address)?,
        );
        Ok(Self {
            outbox,
            thread: Some(std::thread::spawn(move || {
                shared.run(&name, &options, retry)
            })),
            is_json: address.text("format").is_none(),
            frame: None,
            names: Vec::new(),
            width: 0,
            has_passed_header: false,
        })
    }

    /// Waits until at most so many messages are unacknowledged.
    fn wait(&mut self, most: usize) -> io::Result<()> {
        let mut state = lock(&self.outbox.state);
        while state.unacknowledged.len() > most {
            if self.thread.as_ref().is_none_or(JoinHandle::is_finished) {
                let outcome = self.thread.take().and_then(|thread| thread.join().ok());
                return outcome
                    .unwrap_or(Ok(()))
                    .and(Err(io::Error::other("the broker was lost")));
            } else if state.client.is_none() && is_ending() {
                return Err(io::Error::other(
                    "the run was stopped while the broker was away",
                ));
            }
            let woken = self.outbox.changed.wait_timeout(state, PATIENCE);
            (state, _) = woken.unwrap_or_else(PoisonError::into_inner);
        }
        Ok(())
    }

    fn publish(&mut self, message: Vec<u8>) -> io::Result<()> {
        self.wait(WINDOW - 1)?;
        let mut state = lock(&self.outbox.state);
        state
            .client
            .iter()
            .for_each(|client| self.outbox.send(client, &message));
        state.unacknowledged.push_back(message);
        Ok(())
    }

    /// A line of CSV as an object, with `null` for a missing value.
    fn object(&self, line: &str) -> String {
        let mut cells = Vec::from_iter(line.rsplitn(self.width + 1, ','));
        cells.reverse();
        let value = |cell: &str| match serde_json::from_str(cell) {
            Ok(number @ Value::Number(_)) => number,
            _ if cell.parse::<f64>().is_ok_and(|number| !number.is_finite()) => Value::Null,
            _ => cell.trim_matches('"').into(),
        };
        let fields = self.names.iter().cloned().zip(cells.into_iter().map(value));
        Value::Object(Map::from_iter(fields)).to_string()
    }
}

impl Outbox {
    fn send(&self, client: &Client, message: &[u8]) {
        // Its queue holds the whole window. If it has gone, the next connection sends this again.
        let _unless_gone = client.try_publish(&self.topic, QoS::AtLeastOnce, self.retains, message);
    }

    /// Each connection has a client of its own, so that what it sends again is in our hands.
    fn run(&self, name: &str, options: &MqttOptions, mut retry: Retry) -> io::Result<()> {
        while !lock(&self.state).is_closed {
            let (client, mut connection) = Client::new(options.clone(), WINDOW + 1);
            let mut since = None;
            let error = loop {
                let event = connection.recv();
                let mut state = lock(&self.state);
                match event {
                    Ok(Ok(Event::Incoming(Packet::ConnAck(_)))) if !state.is_closed => {
                        state
                            .unacknowledged
                            .iter()
                            .for_each(|message| self.send(&client, message));
                        (state.client, since) = (Some(client.clone()), Some(Instant::now()));
                    }
                    Ok(Ok(Event::Incoming(Packet::PubAck(_)))) => {
                        state.unacknowledged.pop_front();
                        self.changed.notify_all();
                        retry.succeed();
                    }
                    Ok(Ok(
                        Event::Incoming(Packet::ConnAck(_)) | Event::Outgoing(Outgoing::Disconnect),
                    ))
                    | Err(_) => return Ok(()),
                    Ok(Ok(_)) => {}
                    Ok(Err(_)) if state.is_closed => return Ok(()),
                    Ok(Err(error)) => {
                        if let (Some(_), waiting @ 1..) =
                            (state.client.take(), state.unacknowledged.len())
                        {
                            warn!(
                                "{name}: {waiting} message(s) will be sent again, and may arrive twice"
                            );
                        }
                        break error;
                    }
                }
            };
            super::recover(error, since, &mut retry)?;
        }
        Ok(())
    }
}

impl Outlet for Publisher {
    fn start(&mut self, shape: &Shape) -> io::Result<()> {
        self.frame = shape.encoding.map(|encoding| encoding.size(shape.width));
        (self.names, self.width) = (shape.names.clone(), shape.width);
        Ok(())
    }

    fn write(&mut self, rows: Encoded<'_>) -> io::Result<()> {
        if let Some(frame) = self.frame {
            let mut messages = rows.bytes.chunks(MESSAGE.next_multiple_of(frame));
            return messages.try_for_each(|message| self.publish(message.into()));
        }
        let text = String::from_utf8_lossy(rows.bytes);
        let is_first = !std::mem::replace(&mut self.has_passed_header, true);
        let header = self
            .names
            .iter()
            .map(|name| name.matches('\n').count())
            .sum::<usize>()
            + 1;
        for line in text.lines().skip(if is_first { header } else { 0 }) {
            let message = if self.is_json {
                self.object(line)
            } else {
                line.into()
            };
            self.publish(message.into())?;
        }
        Ok(())
    }

    fn finish(&mut self) -> io::Result<()> {
        self.wait(0)?;
        if self.disconnect() {
            self.thread.take().map(JoinHandle::join);
        }
        Ok(())
    }
}

impl Publisher {
    /// Returns whether there was a connection to end.
    fn disconnect(&self) -> bool {
        let mut state = lock(&self.outbox.state);
        state.is_closed = true;
        state
            .client
            .take()
            .is_some_and(|client| client.try_disconnect().is_ok())
    }
}

impl Drop for Publisher {
    fn drop(&mut self) {
        self.disconnect();
    }
}
