//! The framing of each link, fed from memory, for the fuzzer.

use super::{Link, Overflow, Request, serial, udp, zmq};
use crate::Result;
use crate::format::{Encoding, Number};

/// What ends a datagram or a read.
const BREAK: u8 = 0xfe;

pub(crate) fn replay(choice: u8, traffic: Vec<u8>) -> Result<Link> {
    let frames = (choice & 8 == 0).then_some((Encoding::new(Number::Signed, 2, false), 3));
    let request = Request {
        has_series: false,
        address: &"replay://".parse()?,
        frames,
    };
    let frame = request.frame();
    request.start(Overflow::Waits, move |queue| {
        let mut pieces = traffic.split(|&byte| byte == BREAK);
        match (choice & 7, frame) {
            (header @ 0..3, _) => udp::replay(8 * usize::from(header), frame, pieces, queue),
            (3, _) => zmq::replay(&traffic, queue),
            (sort @ (4 | 5), Some(frame)) => serial::replay(frame, sort == 4, pieces, queue),
            (6, _) => pieces.try_for_each(|bytes| queue.message(bytes)),
            _ => pieces.try_for_each(|bytes| queue.stream(bytes)),
        }
    })
}
