//! `hackrf://`: a HackRF One. `gain` is that of its IF amplifier, which `hackrf_transfer` calls LNA.

use std::sync::Arc;

use seify_hackrfone::{Config, Error};

use super::device::{Device, Reader, allow, nearest};
use super::tuning::{Gain, Radio, within};
use crate::Result;
use crate::format::{Encoding, Number};
use crate::link::{Address, Overflow};

const GAINS: [f64; 6] = [0.0, 8.0, 16.0, 24.0, 32.0, 40.0];
const TRANSFER: usize = 1 << 18;

pub(super) struct HackRf {
    device: Arc<seify_hackrfone::HackRf>,
    /// The settings so far. The driver applies them all again when it starts.
    config: Config,
}

fn reason(error: Error) -> String {
    match error {
        Error::NotFound => "no such device was found, or it is in use".into(),
        Error::Io(cause) => cause.to_string(),
        Error::Transfer(cause) => cause.to_string(),
        other => other.to_string(),
    }
}

impl Device for HackRf {
    const ENCODING: Encoding = Encoding::new(Number::Signed, 1, true);
    const OVERFLOW: Overflow = Overflow::Drops(256);

    fn open(address: &Address) -> Result<Self> {
        allow(address, &["bus_number", "address"])?;
        let byte = |key| address.read(key, "a number from 0 to 255", |text| text.parse().ok());
        let opened = match (byte("bus_number")?, byte("address")?) {
            (Some(bus), Some(place)) => seify_hackrfone::HackRf::open_bus(bus, place),
            (None, None) => seify_hackrfone::HackRf::open_first(),
            _ => return Err(address.refuse("bus_number and address go together")),
        };
        let refuse = |error| address.refuse(format!("cannot open the radio: {}", reason(error)));
        Ok(Self {
            device: Arc::new(opened.map_err(refuse)?),
            config: Config::rx_default(),
        })
    }

    fn set_rate(&mut self, rate: f64) -> Result<f64, String> {
        self.config.sample_rate_hz = within(rate.round(), &[(1e6, 20e6)])? as u32;
        Ok(self.config.sample_rate_hz.into())
    }

    fn frequency(&self) -> Option<f64> {
        Some(self.config.frequency_hz as f64)
    }

    fn start(&mut self) -> Result<Reader, String> {
        self.device.start_rx(&self.config).map_err(reason)?;
        let mut stream = self.device.start_rx_stream(TRANSFER).map_err(reason)?;
        Ok(Box::new(move |bytes| {
            bytes.extend_from_slice(stream.read_sync(TRANSFER).map_err(reason)?);
            Ok(false)
        }))
    }
}

impl Radio for HackRf {
    fn set_frequency(&mut self, hertz: f64) -> Result<f64, String> {
        let hertz = within(hertz.round(), &[(0.0, 7250e6)])?;
        self.device.set_freq(hertz as u64).map_err(reason)?;
        self.config.frequency_hz = hertz as u64;
        Ok(hertz)
    }

    fn set_gain(&mut self, gain: Gain) -> Result<Gain, String> {
        let Gain::Decibels(wanted) = gain else {
            return Err("a HackRF has no automatic gain".into());
        };
        let step = nearest(&GAINS, wanted);
        self.device.set_lna_gain(step as u16).map_err(reason)?;
        self.config.lna_db = step as u16;
        Ok(Gain::Decibels(step))
    }

    fn set_bias_tee(&mut self, is_on: bool) -> Result<(), String> {
        self.config.antenna_enable = is_on;
        self.device.set_antenna_enable(is_on).map_err(reason)
    }
}
