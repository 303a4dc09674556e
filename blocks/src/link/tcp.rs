//! `tcp://`: a plain stream of text or frames.

use std::io::{self, ErrorKind, Write};
use std::net::TcpStream;
use std::time::Duration;

use futuresdr::tracing::warn;

use super::connection::Peer;
use super::{Address, Link, Queue, Request};
use crate::Result;
use crate::destination::{Outlet, Rows, Shape};
use crate::runtime::is_ending;

pub(super) fn source(request: &Request<'_>) -> Result<Link> {
    let address = request.address;
    address.allow(&[Request::KEYS, Peer::KEYS, &["reconnect", "midline"]])?;
    let (reconnects, is_midline) = (
        address.flag("reconnect")? == Some(true),
        address.flag("midline")? == Some(true),
    );
    let peer = Peer::new(address, None, false)?;
    request.start(Queue::Waits, move |courier| {
        peer.receive(courier, |incoming, courier| {
            incoming.silence = Duration::MAX;
            if is_midline {
                courier.join_midway();
            }
            incoming.pour(courier)?;
            if reconnects {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            warn!("{}: the peer closed the connection, which ends the run; reconnect=true would try again", courier.name);
            Ok(())
        })
    })
}

pub(super) struct Sender {
    peer: Peer,
    stream: Option<TcpStream>,
}

impl Sender {
    pub fn open(address: &Address) -> Result<Self> {
        address.allow(&[&["format"], Peer::KEYS])?;
        Ok(Self {
            peer: Peer::new(address, None, false)?,
            stream: None,
        })
    }
}

impl Outlet for Sender {
    fn start(&mut self, _: &Shape) -> io::Result<()> {
        self.stream = Some(self.peer.meet(|| !is_ending())?);
        Ok(())
    }

    fn write(&mut self, rows: Rows<'_>) -> io::Result<()> {
        let sent = self
            .stream
            .iter_mut()
            .try_for_each(|stream| stream.write_all(rows.bytes));
        sent.map_err(|cause| io::Error::other(format!("the connection was lost: {cause}")))
    }
}
