//! A TCP connection that rows are sent on, and that is closed only once they have arrived.
//!
//! Closing a socket that holds unread bytes resets the connection, and the system then drops what
//! it has not sent. So a thread reads all that the peer sends.

use std::io::{self, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::connection::{Incoming, TIMEOUT};
use crate::sync::lock;

/// How long a peer that has every byte is given to close, or to show that it left some unread.
const GRACE: Duration = Duration::from_secs(2);

pub(super) struct Outgoing {
    stream: TcpStream,
    /// The same, locked for the whole of a message.
    writer: Arc<Mutex<TcpStream>>,
    reader: Option<JoinHandle<io::Result<()>>>,
}

impl Outgoing {
    /// `read` takes what the peer sends until it closes its side, and may answer on the writer.
    pub fn new(
        mut incoming: Incoming,
        read: impl FnOnce(&mut Incoming, &Mutex<TcpStream>) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        let stream = incoming.stream.try_clone()?;
        let writer = Arc::new(Mutex::new(stream.try_clone()?));
        let answers = Arc::clone(&writer);
        incoming.silence = Duration::MAX;
        Ok(Self {
            stream,
            writer,
            reader: Some(std::thread::spawn(move || read(&mut incoming, &answers))),
        })
    }

    pub fn write(&self, bytes: &[u8]) -> io::Result<()> {
        lock(&self.writer).write_all(bytes)
    }

    /// Whether the peer has closed its side, or reset the connection.
    pub fn has_hung_up(&self) -> bool {
        self.reader.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Ends the stream, and waits until the peer has all of it. The peer may take nothing for as
    /// long as the socket's write timeout.
    pub fn close(mut self) -> io::Result<()> {
        let stall = self.stream.write_timeout()?.unwrap_or(Duration::MAX);
        // A connection that has failed shows below, with a better reason.
        let _unless_closed = lock(&self.writer).shutdown(Shutdown::Write);
        let (mut waiting, mut since) = (None, Instant::now());
        loop {
            let (left, has_hung_up) = (unacknowledged(&self.stream), self.has_hung_up());
            if std::mem::replace(&mut waiting, left) != left {
                since = Instant::now();
            }
            if let Some(Ok(outcome)) = self.reader.take_if(|_| has_hung_up).map(JoinHandle::join) {
                outcome?;
            }
            self.stream.take_error()?.map_or(Ok(()), Err)?;
            match left {
                Some(0) | None if has_hung_up => return Ok(()),
                Some(0) if since.elapsed() > GRACE => return Ok(()),
                // The system goes on sending after the close, as long as the peer sends nothing.
                None if since.elapsed() > 2 * TIMEOUT => return Ok(()),
                Some(1..) if since.elapsed() > stall => return Err(io::ErrorKind::TimedOut.into()),
                _ => std::thread::sleep(Duration::from_millis(10)),
            }
        }
    }
}

impl Drop for Outgoing {
    fn drop(&mut self) {
        let _ends_the_reader = self.stream.shutdown(Shutdown::Both);
    }
}

/// The bytes that the peer's system has not acknowledged. Linux lists them as `tx_queue`, until the
/// connection has ended.
#[cfg(target_os = "linux")]
fn unacknowledged(stream: &TcpStream) -> Option<u64> {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::MetadataExt;

    let socket = std::fs::metadata(format!("/proc/self/fd/{}", stream.as_raw_fd())).ok()?;
    let version = if stream.local_addr().ok()?.is_ipv6() {
        "6"
    } else {
        ""
    };
    let table = std::fs::read_to_string(format!("/proc/self/net/tcp{version}")).ok()?;
    let inode = socket.ino().to_string();
    let own = (table.lines()).find(|line| line.split_whitespace().nth(9) == Some(&inode));
    own.map_or(Some(0), |line| {
        let (queued, _) = line.split_whitespace().nth(4)?.split_once(':')?;
        u64::from_str_radix(queued, 16).ok()
    })
}

#[cfg(not(target_os = "linux"))]
fn unacknowledged(_: &TcpStream) -> Option<u64> {
    None
}
