//! `rtltcp://`: an RTL-SDR behind `rtl_tcp`.
//!
//! The server greets with 12 bytes that start `RTL0`, and then sends `cu8` samples. A command is a
//! byte and a big-endian 32-bit value, and has no answer.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, Mutex};

use futuresdr::tracing::warn;

use super::connection::Peer;
use super::tuning::{Gain, Tuning, USUAL_RATE};
use super::{Address, Link, Queue, Request, Tuner};
use crate::Result;
use crate::error::invalid;
use crate::runtime::lock;
use crate::table::{Encoding, Number};

const FREQUENCY: u8 = 1;
const RATE: u8 = 2;
const MANUAL_GAIN: u8 = 3;
const GAIN: u8 = 4;

/// The settings in force, which every new connection is given.
struct Server {
    tuning: Tuning,
    stream: Option<TcpStream>,
}

pub(super) fn source(address: &Address) -> Result<Link> {
    address.allow(&[Tuning::KEYS, &["retry"]])?;
    let (tuning, rate) = (
        Tuning::of(address)?,
        address.rate()?.unwrap_or(USUAL_RATE).round(),
    );
    check(tuning).map_err(|problem| address.refuse(problem))?;
    if !matches!(rate as u32, 225_001..=300_000 | 900_001..=3_200_000) {
        warn!(
            "{address}: an RTL-SDR ignores a rate of {rate}; it takes 225001 to 300000, or 900001 to 3200000"
        );
    }
    let peer = Peer::new(address, Some(1234), false)?;
    let server = Arc::new(Mutex::new(Server {
        tuning,
        stream: None,
    }));
    let shared = Arc::clone(&server);
    let request = Request {
        address,
        frames: Some((Encoding::new(Number::Centred, 1, true), 2)),
    };
    let mut link = request.start(Queue::Warns, move |courier| {
        peer.receive(courier, |incoming, courier| {
            let mut greeting = [0; 12];
            incoming.read_exact(&mut greeting)?;
            if !greeting.starts_with(b"RTL0") {
                return Err(invalid("this is not an rtl_tcp server"));
            }
            let mut server = lock(&shared);
            // A server that has gone shows when its last samples have been read.
            let _unless_gone = send(&incoming.stream, Some(rate), server.tuning);
            server.stream = Some(incoming.stream.try_clone()?);
            drop(server);
            let outcome = incoming.pour(courier);
            lock(&shared).stream = None;
            outcome.and(Err(ErrorKind::UnexpectedEof.into()))
        })
    })?;
    (link.signal.rate, link.signal.frequency) = (Some(rate), tuning.frequency);
    link.tuner = Some(Tuner(Box::new(move |change| {
        check(change)?;
        let Server { tuning, stream } = &mut *lock(&server);
        *tuning = Tuning {
            frequency: change.frequency.or(tuning.frequency),
            gain: change.gain.or(tuning.gain),
        };
        let _or_on_the_next_connection = stream.as_ref().map(|stream| send(stream, None, change));
        Ok(())
    })));
    Ok(link)
}

fn check(tuning: Tuning) -> Result<(), String> {
    match tuning
        .frequency
        .is_some_and(|hertz| hertz > f64::from(u32::MAX))
    {
        true => Err(format!("frequency can be at most {}", u32::MAX)),
        false => Ok(()),
    }
}

fn send(mut stream: &TcpStream, rate: Option<f64>, tuning: Tuning) -> io::Result<()> {
    let mut commands = Vec::from_iter(rate.map(|rate| (RATE, rate)));
    commands.extend(tuning.frequency.map(|hertz| (FREQUENCY, hertz)));
    match tuning.gain {
        Some(Gain::Decibels(decibels)) => {
            commands.extend([(MANUAL_GAIN, 1.0), (GAIN, 10.0 * decibels)])
        }
        Some(Gain::Automatic) => commands.push((MANUAL_GAIN, 0.0)),
        None => {}
    }
    let bytes = |(code, value): (u8, f64)| {
        [code]
            .into_iter()
            .chain((value.round() as i64 as u32).to_be_bytes())
    };
    stream.write_all(&Vec::from_iter(commands.into_iter().flat_map(bytes)))
}
