//! The framing of each link, fed from memory, for the fuzzer.

use super::{Queue, Request, serial, udp, zmq};
use crate::table::{Encoding, Number};
use crate::{Dialect, Result, Table};

/// What ends a datagram or a read.
const BREAK: u8 = 0xfe;

/// The table that a link would make of some traffic. `choice` picks the link and its format.
#[doc(hidden)]
pub fn replay(choice: u8, traffic: Vec<u8>) -> Result<Table> {
    let frames = (choice & 8 == 0).then_some((Encoding::new(Number::Signed, 2, false), 3));
    let request = Request {
        address: &"replay://".parse()?,
        frames,
    };
    let frame = request.frame();
    let link = request.start(Queue::Waits, move |courier| {
        let mut pieces = traffic.split(|&byte| byte == BREAK);
        match (choice & 7, frame) {
            (header @ 0..3, _) => udp::replay(8 * usize::from(header), frame, pieces, courier),
            (3, _) => zmq::replay(&traffic, courier),
            (sort @ (4 | 5), Some(frame)) => serial::replay(frame, sort == 4, pieces, courier),
            (6, _) => pieces.try_for_each(|bytes| courier.message(bytes)),
            _ => pieces.try_for_each(|bytes| courier.stream(bytes)),
        }
    })?;
    Table::of_link(link, Dialect::default())
}
