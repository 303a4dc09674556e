//! What a sender delivers, and how a receiver falls back into step.

use std::io::{Cursor, Read, Write};
use std::net::UdpSocket;
use std::thread::spawn;

use futuresdr::prelude::Result;
use recede_blocks::{Destination, Dialect, Format, Table};

use crate::support::{connect, copy, hear, listener, named};

fn floats(values: impl IntoIterator<Item = u16>) -> Vec<u8> {
    values
        .into_iter()
        .flat_map(|value| f32::from(value).to_le_bytes())
        .collect()
}

fn send(bytes: Vec<u8>, width: usize, address: &str) -> Result<()> {
    let table = Table::from_reader(
        "test",
        Cursor::new(bytes),
        Format::F32,
        width,
        Dialect::default(),
    )?;
    copy(
        table,
        Destination::connect(&address.parse()?, Some(Format::F32))?,
    )
}

fn udp() -> (UdpSocket, u16) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = socket.local_addr().unwrap().port();
    (socket, port)
}

#[test]
fn a_tcp_peer_that_leaves_with_rows_unread_fails_the_run() {
    let (listener, port) = listener();
    let peer = spawn(move || listener.accept()?.0.read_exact(&mut [0; 4]));
    let outcome = send(floats(0..5000), 1, &format!("tcp://127.0.0.1:{port}"));
    assert!(peer.join().unwrap().is_ok() && outcome.is_err());
}

#[test]
fn a_tcp_peer_may_talk_for_as_long_as_it_likes() -> Result<()> {
    let (listener, port) = listener();
    let peer = spawn(move || {
        let (mut peer, mut rows) = (listener.accept()?.0, Vec::new());
        peer.write_all(&vec![0; 1 << 24])?;
        peer.read_to_end(&mut rows).map(|_| rows)
    });
    let rows = floats(0..60_000).repeat(20);
    send(rows.clone(), 1, &format!("tcp://127.0.0.1:{port}"))?;
    assert!(peer.join().unwrap()? == rows);
    Ok(())
}

#[test]
fn datagrams_have_the_size_that_was_asked_for() -> Result<()> {
    let (socket, port) = udp();
    send(
        floats(0..12),
        3,
        &format!("udp://:{port}?header=sequence&size=24"),
    )?;
    for count in 1..4_u16 {
        let mut datagram = [0; 99];
        let length = socket.recv(&mut datagram)?;
        let want = [
            &u64::from(count).to_le_bytes()[..],
            &floats(4 * count - 4..4 * count),
        ]
        .concat();
        assert_eq!(datagram[..length], want);
    }
    Ok(())
}

#[test]
fn a_datagram_that_is_not_whole_frames_shifts_nothing() -> Result<()> {
    let ((socket, _), port) = (udp(), udp().1);
    let table = connect(&format!("udp://:{port}?format=f32&channels=2"))?;
    for datagram in [floats(1..3), vec![0; 5], floats(3..7), vec![]] {
        socket.send_to(&datagram, ("127.0.0.1", port))?;
    }
    let heard = hear(table, 9)?;
    assert_eq!(heard.text(), "[1.0, 2.0, NaN, NaN, 3.0, 4.0, 5.0, 6.0]");
    assert_eq!(heard.tags, [(2, named("lost", 1))]);
    Ok(())
}

#[test]
#[cfg(target_os = "linux")]
fn every_member_of_a_multicast_group_gets_the_paced_rows() -> Result<()> {
    let group = format!(
        "udp://239.255.0.1:{}?interface=127.0.0.1&format=f32",
        udp().1
    );
    let members = [connect(&group)?, connect(&group)?];
    let start = std::time::Instant::now();
    send(
        floats(0..100),
        1,
        &format!("{group}&ttl=0&size=40&pace=500"),
    )?;
    // The last ten rows are due 90 rows after the first.
    assert!(start.elapsed().as_millis() >= 180);
    for member in members {
        assert_eq!(
            hear(member, 999)?.values,
            Vec::from_iter((0..100).map(f64::from))
        );
    }
    Ok(())
}

#[test]
fn where_takes_one_device_from_among_others() -> Result<()> {
    let (listener, port) = listener();
    let text = br#"{"id": 3, "rain": 9}
{"id": 7, "celsius": 20, "wind": NaN}
{"id": 70, "celsius": 5, "wind": 5}
{"id": 7, "celsius": 21, "wind": 2}
"#;
    spawn(move || listener.accept()?.0.write_all(text));
    let heard = hear(
        connect(&format!("tcp://:{port}?where=id=7&fields=celsius,wind"))?,
        9,
    )?;
    assert_eq!(
        (heard.text(), heard.tags),
        ("[20.0, NaN, 21.0, 2.0]".into(), vec![])
    );
    Ok(())
}
