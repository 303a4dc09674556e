//! `zmq://`: the stream blocks of GNU Radio's `gr-zeromq`, in both directions.

mod header;
mod receiver;
mod sender;
mod subscriber;
mod topic;
mod wire;

#[cfg(feature = "fuzzing")]
pub(super) use receiver::replay;
pub(super) use receiver::source;
pub(super) use sender::Sender;

use super::Address;
use crate::Result;

const KEYS: &[&str] = &["socket", "tags", "topic", "item"];

/// The key `socket`, if it is one of these two, as ZeroMQ spells it.
fn socket(address: &Address, sorts: [&'static str; 2]) -> Result<Option<&'static str>> {
    let find = |text: &str| {
        sorts
            .into_iter()
            .find(|sort| sort.eq_ignore_ascii_case(text))
    };
    address.read("socket", &sorts.join(" or ").to_lowercase(), find)
}

/// The bytes in what GNU Radio counts as one item, if that is not one frame.
fn item(address: &Address) -> Result<Option<usize>> {
    address.count("item", 1 << 20)
}
