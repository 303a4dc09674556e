//! A radio whose driver is built in: opening it, setting it up and reading it.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tracing::warn;

use super::tuning::{self, Radio, Tuner, Tuning, USUAL_RATE, reported};
use crate::Result;
use crate::format::Encoding;
use crate::link::connection::TIMEOUT;
use crate::link::{Address, Link, Overflow, Request, RowQueue};
use crate::sync::lock;

pub(super) trait Device: Radio + Sized + 'static {
    const ENCODING: Encoding;
    /// Only a driver that can tell what it dropped may be made to wait.
    const OVERFLOW: Overflow;

    fn open(address: &Address) -> Result<Self>;

    /// Returns the rate really set.
    fn set_rate(&mut self, rate: f64) -> Result<f64, String>;

    /// Where it is tuned before it has been told, if anywhere.
    fn frequency(&self) -> Option<f64>;

    fn start(&mut self) -> Result<Reader, String>;
}

/// Waits a moment for samples, and appends their bytes. Returns whether any were lost before them.
pub(super) type Reader = Box<dyn FnMut(&mut Vec<u8>) -> Result<bool, String> + Send>;

pub(super) fn source<D: Device>(address: &Address) -> Result<Link> {
    let (tuning, wanted) = (Tuning::of(address)?, address.rate()?.unwrap_or(USUAL_RATE));
    let clock = 1.0 + 1e-6 * tuning::ppm(address)?.unwrap_or(0.0);
    let cannot =
        |what: &'static str| move |cause| address.refuse(format!("cannot {what}: {cause}"));

    let mut device = D::open(address)?;
    let untold = device.frequency().map(|own| own * clock);
    match (tuning.frequency, untold) {
        (None, None) => return Err(address.refuse("it needs a frequency, as in ?frequency=100e6")),
        (None, Some(own)) => warn!("{address}: no frequency was given, so it is {own:.0} Hz"),
        _ => {}
    }
    // Some radios have a few fixed rates, so the rate is only restated, and not corrected.
    let rate = device.set_rate(wanted).map_err(cannot("set rate"))?;
    let rate = reported(&address.to_string(), "rate", wanted, rate) * clock;
    let device = Arc::new(Mutex::new(device));
    let mut tuner = Tuner::new(address, device.clone(), clock);
    let frequency = tuner
        .apply(&tuning)
        .map_err(|cause| address.refuse(cause))?;
    let read = lock(&device).start().map_err(cannot("start the radio"))?;

    let request = Request {
        has_series: false,
        address,
        frames: Some((D::ENCODING, 2)),
    };
    let mut link = request.start(D::OVERFLOW, move |queue| receive(read, queue))?;
    (link.signal.rate, link.signal.frequency) = (Some(rate), frequency.or(untold));
    link.tuner = Some(tuner);
    Ok(link)
}

/// Refuses a place after the scheme, and keys that are neither these nor those of every radio.
#[cfg(any(feature = "rtlsdr", feature = "hackrf", feature = "dummy"))]
pub(super) fn allow(address: &Address, keys: &[&str]) -> Result<()> {
    if !address.place.is_empty() {
        return Err(address.refuse(format!(
            "it takes only keys, as in {}://?frequency=100e6",
            address.scheme
        )));
    }
    address.allow(&[tuning::KEYS, keys])
}

/// The step that is nearest to a gain.
#[cfg(any(feature = "rtlsdr", feature = "hackrf"))]
pub(super) fn nearest(steps: &[f64], decibels: f64) -> f64 {
    let distance = |step: &f64| (step - decibels).abs();
    (steps.iter().copied())
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .unwrap_or(decibels)
}

fn receive(mut read: Reader, queue: &mut RowQueue) -> io::Result<()> {
    let failed = |cause| io::Error::other(format!("the radio failed: {cause}"));
    let (mut bytes, mut heard) = (Vec::new(), Instant::now());
    while queue.wanted.is_so() {
        bytes.clear();
        if read(&mut bytes).map_err(failed)? {
            queue.gap();
        }
        if !bytes.is_empty() {
            queue.stream(&bytes)?;
            heard = Instant::now();
        } else if heard.elapsed() > TIMEOUT {
            return Err(failed("it sends no samples".into()));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::super::tuning::{Gain, within};
    use super::*;
    use crate::Tag;
    use crate::format::Number;

    use crate::{Table, TableOptions};

    thread_local! {
        static TOLD: std::cell::RefCell<Vec<String>> = const { std::cell::RefCell::new(Vec::new()) };
    }

    fn told(what: String) {
        TOLD.with_borrow_mut(|told| told.push(what));
    }

    /// Has rates in steps of 1000. It gives a sample, another after an overflow, and then fails.
    struct Faulty;

    impl Device for Faulty {
        const ENCODING: Encoding = Encoding::new(Number::Signed, 1, true);
        const OVERFLOW: Overflow = Overflow::Waits;

        fn open(_: &Address) -> Result<Self> {
            Ok(Self)
        }

        fn set_rate(&mut self, rate: f64) -> Result<f64, String> {
            Ok((rate / 1000.0).round() * 1000.0)
        }

        fn frequency(&self) -> Option<f64> {
            None
        }

        fn start(&mut self) -> Result<Reader, String> {
            told("start".into());
            let mut overflows = [false, true].into_iter();
            Ok(Box::new(move |bytes| {
                bytes.extend([64, 192]);
                overflows.next().ok_or("unplugged".into())
            }))
        }
    }

    impl Radio for Faulty {
        fn set_frequency(&mut self, hertz: f64) -> Result<f64, String> {
            told(format!("{hertz:.0} Hz"));
            within(hertz.round(), &[(1e6, 2e9)])
        }

        fn set_gain(&mut self, gain: Gain) -> Result<Gain, String> {
            Ok(gain)
        }

        fn set_bias_tee(&mut self, is_on: bool) -> Result<(), String> {
            told(format!("bias {is_on}"));
            Ok(())
        }
    }

    fn open(keys: &str) -> Result<Link> {
        source::<Faulty>(&format!("radio://?{keys}").parse()?)
    }

    #[test]
    fn an_overflow_is_a_gap_and_a_device_error_is_an_error() {
        let mut table =
            Table::of_link(open("frequency=1e8").unwrap(), TableOptions::default()).unwrap();
        let mut batch = table.batch(vec![0, 1], None).unwrap();
        let error = table.look_ahead(&mut batch, 9, TIMEOUT).unwrap_err();
        assert_eq!(error.to_string(), "radio://: the radio failed: unplugged");
        assert_eq!(batch.values, [0.5, -0.5, 0.5, -0.5]);
        assert!(matches!(batch.tags[..], [(1, Tag::Gap)]));
    }

    #[test]
    fn the_bias_tee_is_on_only_when_asked_and_only_for_the_run() {
        drop(open("frequency=1e8").unwrap());
        assert_eq!(TOLD.take(), ["100000000 Hz", "start"]);
        drop(open("frequency=1e8&bias_tee").unwrap());
        assert_eq!(
            TOLD.take(),
            ["bias true", "100000000 Hz", "start", "bias false"]
        );
        assert!(open("frequency=5&bias_tee").is_err());
        assert_eq!(TOLD.take(), ["bias true", "5 Hz", "bias false"]);
    }

    #[test]
    fn the_signal_has_the_true_rate_and_frequency() {
        let signal = open("frequency=100.01e6&rate=1000400&ppm=100")
            .unwrap()
            .signal;
        assert_eq!(TOLD.take()[0], "100000000 Hz");
        assert_eq!(signal.frequency, Some(100.01e6));
        assert!((signal.rate.unwrap() - 1_000_100.0).abs() < 1e-6);
    }

    #[test]
    fn a_setting_that_cannot_be_applied_is_refused() {
        for (keys, words) in [
            ("gain=3", "it needs a frequency"),
            (
                "frequency=3e9",
                "takes 1000000 to 2000000000, not 3000000000",
            ),
            ("frequency=1e8&antenna=B", "no `B`, only RX"),
            ("frequency=1e8&bias_tee=1", "true or false"),
        ] {
            let error = open(keys).err().unwrap().to_string();
            assert!(error.contains(words), "{error}");
        }
    }
}
