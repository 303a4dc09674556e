//! `udp://`: datagrams of text or frames, with the optional headers of GNU Radio's UDP blocks.
//!
//! Such a header starts with a little-endian 64-bit count of the datagrams, from 1. An empty
//! datagram ends the stream.

mod receiver;
mod sender;

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};

#[cfg(feature = "fuzzing")]
pub(super) use receiver::replay;
pub(super) use receiver::source;
pub(super) use sender::Sender;

use super::Address;
use crate::Result;

/// The length of the header.
fn header(address: &Address) -> Result<usize> {
    let names = ["none", "sequence", "sequence-size"];
    let position = |text: &str| names.iter().position(|&name| name == text);
    let words = address.read("header", "none, sequence or sequence-size", position)?;
    Ok(8 * words.unwrap_or(0))
}

/// The host and the port, with IPv4 preferred, as GNU Radio's blocks have it.
fn place(address: &Address) -> Result<SocketAddr> {
    let places = address.host_and_port(None)?.to_socket_addrs();
    (places
        .map_err(address.failed())?
        .min_by_key(SocketAddr::is_ipv6))
    .ok_or_else(|| address.refuse("the host has no address"))
}

/// A multicast group's network interface. The usual value of each lets the system choose.
enum Interface {
    V4(Ipv4Addr),
    V6(u32),
}

/// The key `interface`, or `None` if the host is no multicast group.
fn interface(address: &Address, host: SocketAddr) -> Result<Option<Interface>> {
    if !host.ip().is_multicast() {
        return match address.text("interface").or(address.text("ttl")) {
            Some(_) => Err(address.refuse("interface and ttl need a multicast group as the host")),
            None => Ok(None),
        };
    }
    Ok(Some(if host.is_ipv4() {
        let own = address.read("interface", "its IPv4 address", |text| text.parse().ok())?;
        Interface::V4(own.unwrap_or(Ipv4Addr::UNSPECIFIED))
    } else {
        let own = address.read("interface", "its index", |text| text.parse().ok())?;
        Interface::V6(own.unwrap_or(0))
    }))
}
