//! `rtltcp://`: an RTL-SDR behind `rtl_tcp`.
//!
//! The server greets with `RTL0`, its tuner's type and its number of gains, and then sends `cu8`
//! samples. A command is a byte and a big-endian 32-bit value, and has no answer. Other radios pose
//! as this server, so a setting that the tuner would not take is sent, with a warning.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tracing::warn;

use super::rtl;
use super::tuning::{self, Gain, Radio, Tuner, Tuning, USUAL_RATE, report_gain, within};
use crate::Result;
use crate::error::invalid;
use crate::link::connection::{Incoming, Peer, TIMEOUT};
use crate::link::{Address, Link, Overflow, Request, RowQueue};
use crate::sync::lock;

/// The server sends blocks of this size, and starts its first before it reads a command.
const BLOCK: usize = 1 << 18;
const SETTLE: Duration = Duration::from_millis(250);
/// Longer than a block takes at the lowest rate.
const SILENCE: Duration = Duration::from_secs(1);

/// In the order that a new connection is given them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Command {
    Rate,
    Ppm,
    Frequency,
    ManualGain,
    Gain,
    BiasTee,
}

impl Command {
    fn bytes(self, value: f64) -> impl Iterator<Item = u8> {
        let code = [2, 5, 1, 3, 4, 14][self as usize];
        [code]
            .into_iter()
            .chain((value.round() as i64 as u32).to_be_bytes())
    }
}

struct Server {
    name: String,
    /// The settings in force.
    settings: BTreeMap<Command, f64>,
    stream: Option<TcpStream>,
    /// The type of its tuner, as `librtlsdr` numbers them, or 0.
    tuner: u8,
}

pub(super) fn source(address: &Address) -> Result<Link> {
    address.allow(&[tuning::KEYS, &["retry", "settle"]])?;
    let (tuning, rate) = (
        Tuning::of(address)?,
        address.rate()?.unwrap_or(USUAL_RATE).round(),
    );
    let settle = address.read("settle", "a number of seconds", |text| {
        Duration::try_from_secs_f64(text.parse().ok()?).ok()
    })?;
    if let Err(problem) = within(rate, rtl::RATES) {
        warn!("{address}: the rate may be ignored: {problem}");
    }
    if tuning.frequency.is_none() {
        warn!("{address}: no frequency was given, so it is the server's, which is not known");
    }
    let ppm = tuning::ppm(address)?;
    if let Some(ppm) = ppm.filter(|ppm| ppm.fract() != 0.0) {
        warn!("{address}: the radio set ppm={}, not {ppm}", ppm.round());
    }
    let settings = [(Command::Rate, rate)]
        .into_iter()
        .chain(ppm.map(|ppm| (Command::Ppm, ppm)));
    let server = Arc::new(Mutex::new(Server {
        name: address.to_string(),
        settings: settings.collect(),
        stream: None,
        tuner: 0,
    }));
    let mut tuner = Tuner::new(address, server.clone(), 1.0);
    let frequency = tuner
        .apply(&tuning)
        .map_err(|cause| address.refuse(cause))?;

    let peer = Peer::new(address, Some(1234), false)?;
    let request = Request {
        has_series: false,
        address,
        frames: Some((rtl::ENCODING, 2)),
    };
    let mut link = request.start(Overflow::Warns, move |queue| {
        peer.receive(queue, |incoming, queue| {
            let mut greeting = [0; 12];
            incoming.read_exact(&mut greeting)?;
            if !greeting.starts_with(b"RTL0") {
                return Err(invalid("this is not an rtl_tcp server"));
            }
            lock(&server).join(incoming.stream.try_clone()?, greeting[7]);
            let outcome = skip_untuned(incoming, settle.unwrap_or(SETTLE), queue)
                .and_then(|()| incoming.pour(queue));
            // At the end of a run it stays open, so that the bias tee can be turned off.
            if queue.wanted.is_so() {
                lock(&server).stream = None;
            }
            outcome.and(Err(ErrorKind::UnexpectedEof.into()))
        })
    })?;
    (link.signal.rate, link.signal.frequency) = (Some(rate), frequency);
    link.tuner = Some(tuner);
    Ok(link)
}

/// Passes over the server's first block, and what comes while the tuner settles. If the server stops
/// before that is over, those samples are all there is, so they are kept with a warning.
fn skip_untuned(incoming: &mut Incoming, settle: Duration, queue: &mut RowQueue) -> io::Result<()> {
    let (start, mut early, mut bytes) = (Instant::now(), Vec::new(), vec![0; 1 << 16]);
    let is_early = |length: usize| {
        !settle.is_zero() && (length < BLOCK || start.elapsed() < settle) && length < 256 * BLOCK
    };
    while is_early(early.len()) {
        match incoming.read(&mut bytes) {
            Ok(length @ 1..) => early.extend_from_slice(&bytes[..length]),
            stopped if early.is_empty() => return stopped.map(drop),
            _ => {
                warn!(
                    "{}: the first {} rows may predate the tuning",
                    queue.name,
                    early.len() / 2
                );
                (incoming.has_samples, incoming.silence) = (true, TIMEOUT);
                return queue.stream(&early);
            }
        }
        incoming.silence = SILENCE;
    }
    incoming.silence = TIMEOUT;
    // The other half of a sample that was cut in two.
    incoming.read_exact(&mut bytes[..early.len() % 2])
}

impl Server {
    /// Gives a new connection the settings in force.
    fn join(&mut self, mut stream: TcpStream, tuner: u8) {
        let bytes = (self.settings.iter()).flat_map(|(command, &value)| command.bytes(value));
        // A server that has gone shows when its last samples have been read.
        let _unless_gone = stream.write_all(&Vec::from_iter(bytes));
        self.stream = Some(stream);
        if std::mem::replace(&mut self.tuner, tuner) != tuner {
            (self.settings.iter()).for_each(|(&command, &value)| self.check(command, value));
        }
    }

    fn set(&mut self, command: Command, value: f64) {
        self.settings.insert(command, value);
        self.check(command, value);
        let bytes = Vec::from_iter(command.bytes(value));
        let _or_on_the_next_connection = self.stream.as_ref().map(|mut own| own.write_all(&bytes));
    }

    /// Warns of a setting that the tuner will not take as it is.
    fn check(&self, command: Command, value: f64) {
        let frequencies: &[_] = match self.tuner {
            1 => &[(52e6, 2200e6)],
            2 => &[(22e6, 948.6e6)],
            3 => &[(22e6, 1100e6)],
            4 => &[(146e6, 308e6), (438e6, 924e6)],
            5 => rtl::R82XX_FREQUENCIES,
            6 => rtl::BLOG_V4_FREQUENCIES,
            _ => return,
        };
        match (command, within(value, frequencies)) {
            (Command::Frequency, Err(problem)) => {
                warn!("{}: the frequency may be ignored: {problem}", self.name)
            }
            (Command::Gain, _) if self.tuner >= 5 => {
                // These tuners go up step by step until they have enough.
                let [.., top] = rtl::R82XX_GAINS;
                let step =
                    (rtl::R82XX_GAINS.into_iter()).find(|step| (10.0 * step).round() >= value);
                let [wanted, set] = [value / 10.0, step.unwrap_or(top)].map(Gain::Decibels);
                report_gain(&self.name, wanted, set);
            }
            _ => {}
        }
    }
}

impl Radio for Server {
    fn set_frequency(&mut self, hertz: f64) -> Result<f64, String> {
        if hertz > f64::from(u32::MAX) {
            return Err(format!("it can be at most {}", u32::MAX));
        }
        self.set(Command::Frequency, hertz);
        Ok(hertz)
    }

    fn set_gain(&mut self, gain: Gain) -> Result<Gain, String> {
        self.set(
            Command::ManualGain,
            u8::from(gain != Gain::Automatic).into(),
        );
        match gain {
            Gain::Decibels(decibels) => self.set(Command::Gain, (10.0 * decibels).round()),
            Gain::Automatic => drop(self.settings.remove(&Command::Gain)),
        }
        Ok(gain)
    }

    fn set_bias_tee(&mut self, is_on: bool) -> Result<(), String> {
        self.set(Command::BiasTee, u8::from(is_on).into());
        Ok(())
    }
}
