//! TCP connections that are made, waited for, and made again.

use std::fmt::Display;
use std::io::{self, ErrorKind, Read};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use socket2::{SockRef, TcpKeepalive};
use tracing::warn;

use super::Address;
use super::queue::{RowQueue, Wanted};
use crate::Result;
use crate::ending::PATIENCE;

/// How long a peer has to answer.
pub(super) const TIMEOUT: Duration = Duration::from_secs(5);
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// Back-off, for as many seconds as the key `retry` gives.
pub(super) struct Retry {
    name: String,
    seconds: f64,
    /// When the trouble began, and the next pause.
    trouble: Option<(Instant, Duration)>,
}

impl Retry {
    pub fn new(address: &Address) -> Result<Self> {
        let seconds = address.read("retry", "a number of seconds, or inf", |text| {
            text.parse().ok().filter(|&seconds| seconds >= 0.0)
        })?;
        Ok(Self {
            name: address.to_string(),
            seconds: seconds.unwrap_or(10.0),
            trouble: None,
        })
    }

    pub fn succeed(&mut self) {
        self.trouble = None;
    }

    /// Waits before the next try, or gives up.
    pub fn pause(&mut self, cause: impl Display) -> io::Result<()> {
        if self.trouble.is_none() && self.seconds > 0.0 {
            warn!(
                "{}: {cause}; trying again for {} s",
                self.name, self.seconds
            );
        }
        let (since, pause) = self.trouble.get_or_insert((Instant::now(), FIRST_PAUSE));
        let left = self.seconds - since.elapsed().as_secs_f64();
        if left <= 0.0 {
            return Err(io::Error::other(format!(
                "{cause}; gave up after retry={} seconds",
                self.seconds
            )));
        }
        std::thread::sleep(Duration::from_secs_f64(pause.as_secs_f64().min(left)));
        *pause = LONGEST_PAUSE.min(*pause * 2);
        Ok(())
    }
}

/// The other end, which we call or which calls us.
pub(super) struct Peer {
    place: (String, u16),
    listener: Option<TcpListener>,
    pub retry: Retry,
}

impl Peer {
    pub const KEYS: &[&str] = &["listen", "retry"];

    pub fn new(address: &Address, usual_port: Option<u16>, usually_listens: bool) -> Result<Self> {
        let place = address.host_and_port(usual_port)?;
        let listen = || {
            TcpListener::bind(&place)
                .and_then(|listener| listener.set_nonblocking(true).map(|()| listener))
        };
        let listener = address
            .flag("listen")?
            .unwrap_or(usually_listens)
            .then(listen);
        Ok(Self {
            listener: listener.transpose().map_err(address.failed())?,
            place,
            retry: Retry::new(address)?,
        })
    }

    pub fn listens(&self) -> bool {
        self.listener.is_some()
    }

    /// A connection if there is one to be had now.
    pub fn poll(&self) -> io::Result<Option<TcpStream>> {
        let stream = match self.listener.as_ref().map(TcpListener::accept) {
            Some(Err(error)) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            Some(accepted) => accepted?.0,
            None => self.call()?,
        };
        stream.set_nonblocking(false)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        // Without this, a peer that loses power is waited for for ever.
        SockRef::from(&stream).set_tcp_keepalive(
            &TcpKeepalive::new()
                .with_time(TIMEOUT)
                .with_interval(Duration::from_secs(1)),
        )?;
        Ok(Some(stream))
    }

    fn call(&self) -> io::Result<TcpStream> {
        let mut outcome = Err(io::Error::other("the host has no address"));
        for place in self.place.to_socket_addrs()? {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&place, TIMEOUT));
        }
        outcome
    }

    /// Waits for a connection, for as long as `is_wanted`.
    pub fn meet(&mut self, is_wanted: impl Fn() -> bool) -> io::Result<TcpStream> {
        loop {
            match self.poll() {
                Ok(Some(stream)) => return Ok(stream),
                _ if !is_wanted() => {
                    return Err(io::Error::other("the run was stopped before a peer came"));
                }
                Ok(None) => std::thread::sleep(PATIENCE / 10),
                Err(error) => self.retry.pause(error)?,
            }
        }
    }

    /// Runs `session` on one connection after another, until one ends well or breaks its protocol.
    pub fn receive(
        mut self,
        queue: &mut RowQueue,
        mut session: impl FnMut(&mut Incoming, &mut RowQueue) -> io::Result<()>,
    ) -> io::Result<()> {
        loop {
            let stream = self.meet(|| queue.wanted.is_so())?;
            let mut incoming = Incoming::new(stream, Some(queue.wanted.clone()));
            let cause = match session(&mut incoming, queue) {
                Err(error) if error.kind() == ErrorKind::InvalidData || !queue.wanted.is_so() => {
                    return Err(error);
                }
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    "the peer closed the connection".into()
                }
                Err(error) => error.to_string(),
                Ok(()) => return Ok(()),
            };
            if incoming.has_samples {
                self.retry.succeed();
            }
            self.retry.pause(cause)?;
            if incoming.has_samples {
                queue.gap();
            }
        }
    }
}

/// A connection whose reads wait only while the rows are wanted.
pub(super) struct Incoming {
    pub stream: TcpStream,
    wanted: Option<Wanted>,
    /// The longest that the peer may say nothing.
    pub silence: Duration,
    /// Whether it has got beyond its greeting.
    pub has_samples: bool,
}

impl Incoming {
    pub fn new(stream: TcpStream, wanted: Option<Wanted>) -> Self {
        Self {
            stream,
            wanted,
            silence: TIMEOUT,
            has_samples: false,
        }
    }

    /// Hands over all that comes, until the peer closes the connection.
    pub fn pour(&mut self, queue: &mut RowQueue) -> io::Result<()> {
        let mut bytes = vec![0; 1 << 16];
        while let length @ 1.. = self.read(&mut bytes)? {
            self.has_samples = true;
            queue.stream(&bytes[..length])?;
        }
        Ok(())
    }
}

impl Read for Incoming {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let start = Instant::now();
        while self.wanted.as_ref().is_none_or(Wanted::is_so) && start.elapsed() < self.silence {
            match self.stream.read(buffer) {
                Err(error) if is_pause(&error) => {}
                outcome => return outcome,
            }
        }
        Err(io::Error::other("the peer has gone silent"))
    }
}

/// Whether a read only found nothing within its time.
pub(super) fn is_pause(error: &io::Error) -> bool {
    // Where a wait ends as `WouldBlock`, the system's `TimedOut` means that the peer is dead.
    let timed_out =
        error.kind() == ErrorKind::TimedOut && (cfg!(windows) || error.raw_os_error().is_none());
    timed_out || matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
