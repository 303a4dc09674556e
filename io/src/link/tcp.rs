//! `tcp://`: a plain stream of text or frames.

use std::io::{self, ErrorKind};
use std::time::Duration;

use tracing::warn;

use super::connection::{Incoming, Peer};
use super::outgoing::Outgoing;
use super::{Address, Link, Overflow, Request};
use crate::Result;
use crate::ending::is_ending;
use crate::outlet::{Encoded, Outlet, Shape};

pub(super) fn source(request: &Request<'_>) -> Result<Link> {
    let address = request.address;
    address.allow(&[Request::KEYS, Peer::KEYS, &["reconnect", "midline"]])?;
    let (reconnects, is_midline) = (
        address.flag("reconnect")? == Some(true),
        address.flag("midline")? == Some(true),
    );
    let peer = Peer::new(address, None, false)?;
    request.start(Overflow::Waits, move |queue| {
        peer.receive(queue, |incoming, queue| {
            incoming.silence = Duration::MAX;
            if is_midline {
                queue.join_midway();
            }
            incoming.pour(queue)?;
            if reconnects {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            warn!("{}: the peer closed the connection, which ends the run; reconnect=true would try again", queue.name);
            Ok(())
        })
    })
}

pub(super) struct Sender {
    peer: Peer,
    connection: Option<Outgoing>,
}

impl Sender {
    pub fn open(address: &Address) -> Result<Self> {
        address.allow(&[&["format"], Peer::KEYS])?;
        Ok(Self {
            peer: Peer::new(address, None, false)?,
            connection: None,
        })
    }
}

impl Outlet for Sender {
    fn start(&mut self, _: &Shape) -> io::Result<()> {
        let incoming = Incoming::new(self.peer.meet(|| !is_ending())?, None);
        let discard =
            |incoming: &mut Incoming, _: &_| io::copy(incoming, &mut io::sink()).map(drop);
        self.connection = Some(Outgoing::new(incoming, discard)?);
        Ok(())
    }

    fn write(&mut self, rows: Encoded<'_>) -> io::Result<()> {
        let sent = self
            .connection
            .iter()
            .try_for_each(|own| own.write(rows.bytes));
        sent.map_err(lost)
    }

    fn finish(&mut self) -> io::Result<()> {
        self.connection
            .take()
            .map_or(Ok(()), Outgoing::close)
            .map_err(lost)
    }
}

fn lost(cause: io::Error) -> io::Error {
    io::Error::other(format!(
        "the connection was lost before the peer had every row: {cause}"
    ))
}
