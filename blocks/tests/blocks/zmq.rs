//! ZeroMQ against bytes that follow its specification, and against itself. `tests/interop/` has GNU Radio.

use std::io::{Read, Write};
use std::thread::spawn;

use futuresdr::prelude::Result;
use futuresdr::runtime::Pmt;
use futuresdr::runtime::dev::prelude::Tag;
use recede_blocks::Destination;

use crate::support::{connect, copy, hear, listener, named};

/// A PUSH socket that sends these frames.
fn pusher(frames: Vec<Vec<u8>>) -> String {
    let (listener, port) = listener();
    spawn(move || {
        let mut stream = listener.accept().unwrap().0;
        let greeting = [&b"\xff\0\0\0\0\0\0\0\0\x7f\x03\x01NULL"[..], &[0; 48]].concat();
        let ready = b"\x04\x1a\x05READY\x0bSocket-Type\0\0\0\x04PUSH";
        stream
            .write_all(&[&greeting, &ready[..], &frames.concat()].concat())
            .unwrap();
        let _until_it_leaves = stream.read_to_end(&mut Vec::new());
    });
    format!("zmq://127.0.0.1:{port}")
}

/// A message of one sample, with GNU Radio's header.
fn message(item: u64, tag: Option<&[u8]>, sample: f32) -> Vec<u8> {
    let tag = tag.map(|tag| [&item.to_le_bytes(), tag].concat());
    let count = u64::from(tag.is_some()).to_le_bytes();
    let body = [
        &b"\xf0\x5f\x01"[..],
        &item.to_le_bytes(),
        &count,
        &tag.unwrap_or_default(),
        &sample.to_le_bytes(),
    ]
    .concat();
    [&[0, body.len() as u8], &body[..]].concat()
}

fn with_a_loss() -> String {
    pusher(vec![
        message(70, None, 1.0),
        message(73, Some(b"\x02\0\x03snr\x03\0\0\0\x09\x01"), 2.0),
    ])
}

#[test]
fn the_header_shows_losses_and_carries_tags() -> Result<()> {
    let heard = hear(connect(&with_a_loss())?, 4)?;
    assert_eq!(heard.text(), "[1.0, NaN, NaN, 2.0]");
    assert_eq!(heard.tags[0], (1, named("lost", 2)));
    assert!(
        matches!(&heard.tags[1], (3, Tag::Data(Pmt::MapStrPmt(map))) if map["snr"] == Pmt::Isize(9))
    );
    Ok(())
}

#[test]
fn a_graph_spans_two_runs_with_its_tags_and_its_end() -> Result<()> {
    for keys in ["tags", "tags&socket=pub&wait&topic=a"] {
        let address = format!("zmq://:{}", listener().1);
        let destination = Destination::connect(&format!("{address}?{keys}").parse()?, None)?;
        let table = connect(&pusher(vec![
            message(0, None, 1.0),
            message(2, None, 2.0),
            b"\x04\x04\x03END".into(),
        ]))?;
        let sender = spawn(|| copy(table, destination));
        let heard = hear(connect(&address)?, u64::MAX)?;
        assert_eq!(heard.text(), "[1.0, NaN, 2.0]");
        assert!(
            matches!(&heard.tags[..], [(1, Tag::Data(Pmt::MapStrPmt(map)))] if map["lost"] == Pmt::U64(1))
        );
        sender.join().unwrap()?;
    }
    Ok(())
}

#[test]
fn a_peer_that_breaks_the_protocol_is_an_error() {
    for (address, words) in [
        (
            pusher(vec![[&[2][..], &[0x7f; 8]].concat()]),
            "above the limit of 64 MiB",
        ),
        (
            pusher(vec![b"\0\x04abcd".into()]) + "?tags",
            "no valid tag header",
        ),
        (
            pusher(vec![]) + "?socket=sub",
            "a PUSH socket, which cannot feed SUB",
        ),
    ] {
        let error = hear(connect(&address).unwrap(), 1).err().unwrap();
        assert!(error.to_string().contains(words), "{error}");
    }
}
