//! `soapy://`: any radio that has a SoapySDR module. Keys that are not ours go to that module.

use recede::num_complex::Complex32;
use soapysdr::Direction::Rx;
use soapysdr::{Args, ErrorCode, Range};

use super::device::{Device, Reader};
use super::tuning::{self, Gain, Radio, within};
use crate::Result;
use crate::ending::PATIENCE;
use crate::format::{Encoding, Number};
use crate::link::{Address, Overflow};

/// What the modules call their bias tee: most of them, HackRF, SDRplay and bladeRF.
const BIAS_TEES: [&str; 4] = ["biastee", "bias_tx", "biasT_ctrl", "biastee_rx"];

pub(super) struct Soapy(soapysdr::Device);

fn reason(error: soapysdr::Error) -> String {
    error.message
}

/// A module that states no range is taken to have no limit.
fn check(value: f64, ranges: Result<Vec<Range>, soapysdr::Error>) -> Result<f64, String> {
    let ends = |range: &Range| (range.minimum, range.maximum);
    match &Vec::from_iter(ranges.iter().flatten().map(ends))[..] {
        [] => Ok(value),
        ranges => within(value, ranges),
    }
}

impl Device for Soapy {
    const ENCODING: Encoding = Encoding::new(Number::Float, 4, true);
    const OVERFLOW: Overflow = Overflow::Waits;

    fn open(address: &Address) -> Result<Self> {
        let named = Some(("driver", address.place.as_str())).filter(|(_, name)| !name.is_empty());
        let own = address
            .settings()
            .filter(|(key, _)| !tuning::KEYS.contains(key));
        let mut args = Args::new();
        for (key, value) in named.into_iter().chain(own) {
            // `soapy_driver` is FutureSDR's name for it.
            let key = if key == "soapy_driver" { "driver" } else { key };
            if key.contains('\0') || value.contains('\0') {
                return Err(address.refuse("a setting holds a zero byte"));
            } else if key == "driver" && args.get(key).is_some_and(|other| other != value) {
                return Err(address.refuse("it names two drivers"));
            }
            args.set(key, value);
        }
        let refuse = |error| address.refuse(format!("cannot open the radio: {}", reason(error)));
        soapysdr::Device::new(args).map(Self).map_err(refuse)
    }

    fn set_rate(&mut self, rate: f64) -> Result<f64, String> {
        self.0.set_sample_rate(Rx, 0, rate).map_err(reason)?;
        let set = self.0.sample_rate(Rx, 0).map_err(reason)?;
        Ok(if set > 0.0 { set } else { rate })
    }

    fn frequency(&self) -> Option<f64> {
        self.0.frequency(Rx, 0).ok()
    }

    fn start(&mut self) -> Result<Reader, String> {
        let mut stream = self.0.rx_stream::<Complex32>(&[0]).map_err(reason)?;
        stream.activate(None).map_err(reason)?;
        let mut samples = vec![Complex32::ZERO; 1 << 14];
        Ok(Box::new(move |bytes| {
            match stream.read(&mut [&mut samples], PATIENCE.as_micros() as i64) {
                Ok(count) => {
                    let values = bytemuck::cast_slice::<_, f32>(&samples[..count]);
                    bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
                    Ok(false)
                }
                Err(error) if error.code == ErrorCode::Timeout => Ok(false),
                Err(error) if error.code == ErrorCode::Overflow => Ok(true),
                Err(error) => Err(error.to_string()),
            }
        }))
    }
}

impl Radio for Soapy {
    fn set_frequency(&mut self, hertz: f64) -> Result<f64, String> {
        check(hertz, self.0.frequency_range(Rx, 0))?;
        self.0.set_frequency(Rx, 0, hertz, ()).map_err(reason)?;
        self.0.frequency(Rx, 0).map_err(reason)
    }

    fn set_gain(&mut self, gain: Gain) -> Result<Gain, String> {
        let is_automatic = gain == Gain::Automatic;
        if self.0.has_gain_mode(Rx, 0).map_err(reason)? {
            self.0.set_gain_mode(Rx, 0, is_automatic).map_err(reason)?;
        } else if is_automatic {
            return Err("the radio has no automatic gain".into());
        }
        let Gain::Decibels(decibels) = gain else {
            return Ok(gain);
        };
        self.0.set_gain(Rx, 0, decibels).map_err(reason)?;
        self.0.gain(Rx, 0).map(Gain::Decibels).map_err(reason)
    }

    /// A module passes over a setting that it lacks, so only one that reads back counts.
    fn set_bias_tee(&mut self, is_on: bool) -> Result<(), String> {
        let read = |key| self.0.read_setting(key).ok()?.parse::<bool>().ok();
        let Some(key) = BIAS_TEES.into_iter().find(|&key| read(key).is_some()) else {
            return (!is_on).then_some(()).ok_or("the radio has none".into());
        };
        self.0
            .write_setting(key, &is_on.to_string())
            .map_err(reason)?;
        (read(key) == Some(is_on))
            .then_some(())
            .ok_or("the radio did not take it".into())
    }

    fn antennas(&self) -> Vec<String> {
        self.0.antennas(Rx, 0).unwrap_or_default()
    }

    fn set_antenna(&mut self, name: &str) -> Result<(), String> {
        self.0.set_antenna(Rx, 0, name).map_err(reason)
    }
}
