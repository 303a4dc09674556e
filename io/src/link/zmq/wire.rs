//! ZMTP 3.0 with no security, as ZeroMQ's RFC 23 gives it, and the heartbeats of 3.1.
//!
//! The `zmq` crate needs a C++ compiler. The `zeromq` crate sets no limit on a message, and its
//! publisher drops messages unseen, so neither serves here.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use crate::error::invalid;
use crate::link::connection::Incoming;

const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;
const MAX_FRAME: u64 = 64 << 20;

/// A property by which our own receivers say that they know the command [`END`].
const KNOWS_END: &str = "X-Recede-End";
/// ZeroMQ has no end of stream, so this command is ours.
pub(super) const END: &[u8] = b"\x03END";

pub(super) struct Frame {
    pub body: Vec<u8>,
    pub is_command: bool,
    /// Whether another part of the same message follows.
    pub has_more: bool,
}

pub(super) fn read(reader: &mut impl Read) -> io::Result<Frame> {
    let (mut flags, mut size) = ([0], [0; 8]);
    reader.read_exact(&mut flags)?;
    reader.read_exact(&mut size[if flags[0] & LONG == 0 { 7 } else { 0 }..])?;
    let size = u64::from_be_bytes(size);
    if size > MAX_FRAME {
        return Err(invalid(format!(
            "a message of {size} bytes is above the limit of 64 MiB"
        )));
    }
    let mut body = vec![0; size as usize];
    reader.read_exact(&mut body)?;
    Ok(Frame {
        body,
        is_command: flags[0] & COMMAND != 0,
        has_more: flags[0] & MORE != 0,
    })
}

fn frame(flags: u8, body: &[u8]) -> Vec<u8> {
    match u8::try_from(body.len()) {
        Ok(size) => [&[flags, size], body].concat(),
        Err(_) => [
            &[flags | LONG],
            &(body.len() as u64).to_be_bytes()[..],
            body,
        ]
        .concat(),
    }
}

/// A message, with the topic as a part of its own if there is one.
pub(super) fn message(topic: &[u8], body: &[u8]) -> Vec<u8> {
    match topic {
        [] => frame(0, body),
        _ => [frame(MORE, topic), frame(0, body)].concat(),
    }
}

pub(super) fn command(body: &[u8]) -> Vec<u8> {
    frame(COMMAND, body)
}

/// The answer to a heartbeat, which repeats its context (RFC 37).
pub(super) fn pong(frame: &Frame) -> Option<Vec<u8>> {
    let context = frame
        .body
        .strip_prefix(b"\x04PING")
        .filter(|_| frame.is_command)?
        .get(2..)?;
    Some(command(
        &[b"\x04PONG", &context[..context.len().min(16)]].concat(),
    ))
}

pub(super) fn greet(incoming: &mut Incoming) -> io::Result<()> {
    let mut greeting = [0; 64];
    greeting[..16].copy_from_slice(b"\xff\0\0\0\0\0\0\0\x01\x7f\x03\0NULL");
    incoming.stream.write_all(&greeting)?;
    incoming.read_exact(&mut greeting[..11])?;
    if greeting[0] != 0xff || greeting[9] & 1 == 0 || greeting[10] < 3 {
        return Err(invalid("the peer does not speak ZeroMQ 4 or later"));
    }
    incoming.read_exact(&mut greeting[11..])?;
    match greeting[12..].starts_with(b"NULL\0") {
        true => Ok(()),
        false => Err(invalid(
            "the peer asks for ZeroMQ security, which is not supported",
        )),
    }
}

/// Says what sort of socket we are.
pub(super) fn introduce(mut stream: &TcpStream, socket: &str) -> io::Result<()> {
    let mut body = b"\x05READY".to_vec();
    for (name, value) in [("Socket-Type", socket), (KNOWS_END, "1")] {
        body.extend(
            [
                &[name.len() as u8],
                name.as_bytes(),
                &(value.len() as u32).to_be_bytes(),
                value.as_bytes(),
            ]
            .concat(),
        );
    }
    stream.write_all(&command(&body))
}

/// The sort of socket that the peer is, and whether it knows [`END`].
pub(super) fn hear_introduction(incoming: &mut impl Read) -> io::Result<(String, bool)> {
    let frame = read(incoming)?;
    let parse = || {
        let (mut rest, mut socket, mut knows_end) =
            (frame.body.strip_prefix(b"\x05READY")?, None, false);
        while let Some((&length, after)) = rest.split_first() {
            let (name, after) = after.split_at_checked(length.into())?;
            let (length, after) = after.split_first_chunk()?;
            let (value, after) = after.split_at_checked(u32::from_be_bytes(*length) as usize)?;
            if name.eq_ignore_ascii_case(b"Socket-Type") {
                socket = Some(value.escape_ascii().to_string());
            }
            (rest, knows_end) = (after, knows_end || name == KNOWS_END.as_bytes());
        }
        Some((socket?, knows_end))
    };
    parse().ok_or_else(|| invalid("the peer's ZeroMQ handshake is not valid"))
}
