//! `dummy://`: a radio that takes any setting and gives zeros, for tests.

use super::device::{Device, Reader, allow};
use super::tuning::{Gain, Radio};
use crate::Result;
use crate::format::{Encoding, Number};
use crate::link::{Address, Overflow};

pub(super) struct Dummy;

impl Device for Dummy {
    const ENCODING: Encoding = Encoding::new(Number::Float, 4, true);
    const OVERFLOW: Overflow = Overflow::Waits;

    fn open(address: &Address) -> Result<Self> {
        allow(address, &[]).map(|()| Self)
    }

    fn set_rate(&mut self, rate: f64) -> Result<f64, String> {
        Ok(rate)
    }

    fn frequency(&self) -> Option<f64> {
        Some(0.0)
    }

    fn start(&mut self) -> Result<Reader, String> {
        Ok(Box::new(|bytes| {
            bytes.resize(1 << 17, 0);
            Ok(false)
        }))
    }
}

impl Radio for Dummy {
    fn set_frequency(&mut self, hertz: f64) -> Result<f64, String> {
        Ok(hertz)
    }

    fn set_gain(&mut self, gain: Gain) -> Result<Gain, String> {
        Ok(gain)
    }

    fn set_bias_tee(&mut self, _: bool) -> Result<(), String> {
        Ok(())
    }
}
