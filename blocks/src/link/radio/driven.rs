//! A radio whose driver is built in. Unlike FutureSDR's source, it reports overflows and errors.

use std::io;
use std::time::Instant;

use futuresdr::seify::Direction::Rx;
use futuresdr::seify::{self, Args, Device, GenericDevice, RxStreamer};
use recede::num_complex::Complex32;

use crate::Result;
use crate::link::connection::TIMEOUT;
use crate::link::tuning::{Gain, Tuning, USUAL_RATE};
use crate::link::{Address, Courier, Link, Queue, Request, Tuner};
use crate::table::{Encoding, Number, PATIENCE};

pub(super) fn source(address: &Address) -> Result<Link> {
    // Only SoapySDR can tell what it dropped, so the others must never be made to wait.
    let (number, bytes, queue, keys): (_, _, _, &[&str]) = match address.scheme.as_str() {
        "rtlsdr" => (Number::Centred, 1, Queue::Drops(256), &["index"]),
        "hackrf" => (
            Number::Signed,
            1,
            Queue::Drops(256),
            &["bus_number", "address"],
        ),
        _ => (Number::Float, 4, Queue::Waits, &[]),
    };
    let mut args = Args::new();
    for (key, value) in address
        .settings()
        .filter(|(key, _)| !Tuning::KEYS.contains(key))
    {
        args.set(key, value);
    }
    args.set("driver", address.scheme.as_str());
    match (address.scheme.as_str(), address.place.as_str()) {
        ("soapy", "") => {}
        ("soapy", driver) => drop(args.set("soapy_driver", driver)),
        (_, "") => address.allow(&[Tuning::KEYS, keys])?,
        (scheme, _) => {
            return Err(address.refuse(format!(
                "it takes only keys, as in {scheme}://?frequency=100e6"
            )));
        }
    }
    let (tuning, wanted) = (Tuning::of(address)?, address.rate()?.unwrap_or(USUAL_RATE));
    let failed = |what: &'static str| {
        move |error| address.refuse(format!("cannot {what}: {}", reason(error)))
    };
    let device = Device::from_args(args).map_err(failed("open the radio"))?;
    device
        .set_sample_rate(Rx, 0, wanted)
        .map_err(failed("set the rate"))?;
    tune(&device, tuning).map_err(|problem| address.refuse(problem))?;
    let streamer = device
        .rx_streamer(&[0])
        .map_err(failed("start the radio"))?;
    let request = Request {
        address,
        frames: Some((Encoding::new(number, bytes, true), 2)),
    };
    let mut link = request.start(queue, move |courier| receive(streamer, bytes == 1, courier))?;
    link.signal.rate = Some(device.sample_rate(Rx, 0).unwrap_or(wanted));
    link.signal.frequency = device.frequency(Rx, 0).ok();
    link.tuner = Some(Tuner(Box::new(move |change| tune(&device, change))));
    Ok(link)
}

fn reason(error: seify::Error) -> String {
    match error {
        seify::Error::Misc(text) => text,
        seify::Error::NotFound => "no such device was found".into(),
        other => other.to_string(),
    }
}

fn tune(device: &Device<GenericDevice>, tuning: Tuning) -> Result<(), String> {
    if let Some(hertz) = tuning.frequency {
        device
            .set_frequency(Rx, 0, hertz)
            .map_err(|error| format!("cannot set the frequency: {}", reason(error)))?;
    }
    match tuning.gain {
        Some(Gain::Automatic) => device.enable_agc(Rx, 0, true),
        Some(Gain::Decibels(decibels)) => {
            let _if_it_has_one = device.enable_agc(Rx, 0, false);
            device.set_gain(Rx, 0, decibels)
        }
        None => Ok(()),
    }
    .map_err(|error| format!("cannot set the gain: {}", reason(error)))
}

/// `seify` turns each byte b of an RTL-SDR or a HackRF into (b - 127) / 128, though a HackRF's are
/// signed. With `is_bytes` they are recovered, to be scaled like those of a recording.
fn receive(mut streamer: impl RxStreamer, is_bytes: bool, courier: &mut Courier) -> io::Result<()> {
    let failed = |error| io::Error::other(format!("the radio failed: {}", reason(error)));
    let (mut samples, mut bytes, mut heard) =
        (vec![Complex32::ZERO; 1 << 14], Vec::new(), Instant::now());
    streamer.activate().map_err(failed)?;
    while courier.wanted.is_so() {
        match streamer.read(&mut [&mut samples], PATIENCE.as_micros() as i64) {
            Ok(count) => {
                let values = samples[..count]
                    .iter()
                    .flat_map(|sample| [sample.re, sample.im]);
                bytes.clear();
                match is_bytes {
                    true => bytes.extend(values.map(|value| (128.0 * value + 127.0) as u8)),
                    false => bytes.extend(values.flat_map(f32::to_le_bytes)),
                }
                courier.stream(&bytes)?;
                heard = Instant::now();
            }
            Err(seify::Error::Overflow) => courier.gap(),
            Err(error) if error.to_string().contains("Timeout") && heard.elapsed() < TIMEOUT => {}
            Err(error) => return Err(failed(error)),
        }
    }
    streamer.deactivate().map_err(failed)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::{Batch, Mark};
    use crate::{Dialect, Table};

    /// Gives one sample, overflows, gives another, and fails.
    struct Faulty(u8);

    impl RxStreamer for Faulty {
        fn mtu(&self) -> Result<usize, seify::Error> {
            Ok(1)
        }

        fn activate_at(&mut self, _: Option<i64>) -> Result<(), seify::Error> {
            Ok(())
        }

        fn deactivate_at(&mut self, _: Option<i64>) -> Result<(), seify::Error> {
            Ok(())
        }

        fn read(
            &mut self,
            buffers: &mut [&mut [Complex32]],
            _: i64,
        ) -> Result<usize, seify::Error> {
            self.0 += 1;
            // What seify makes of a HackRF's 64 and -64.
            buffers[0][0] = Complex32::new(64.0 - 127.0, 192.0 - 127.0) / 128.0;
            match self.0 {
                1 | 3 => Ok(1),
                2 => Err(seify::Error::Overflow),
                _ => Err(seify::Error::Misc("unplugged".into())),
            }
        }
    }

    #[test]
    fn an_overflow_is_a_gap_and_a_device_error_is_an_error() {
        let address = &"hackrf://".parse().unwrap();
        let request = Request {
            address,
            frames: Some((Encoding::new(Number::Signed, 1, true), 2)),
        };
        let link = request
            .start(Queue::Waits, |courier| receive(Faulty(0), true, courier))
            .unwrap();
        let (mut table, mut batch) = (
            Table::of_link(link, Dialect::default()).unwrap(),
            Batch::new(vec![0, 1]),
        );
        let error = table.peek(&mut batch, 9, TIMEOUT).unwrap_err();
        assert_eq!(error.to_string(), "hackrf://: the radio failed: unplugged");
        assert_eq!(batch.values, [0.5, -0.5, 0.5, -0.5]);
        assert!(matches!(batch.marks[..], [(1, Mark::Gap)]));
    }
}
