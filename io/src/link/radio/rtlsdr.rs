//! `rtlsdr://`: an RTL-SDR with an R820T or an R828D tuner, through the `rs-rtl` crate.
//!
//! That driver leaves the bias tee alone until it is told, and refuses other tuners with an error.
//! `seify-rtlsdr` turns the bias tee on at every open, and it and `rtl-sdr-rs` panic on an E4000.

use std::time::Duration;

use rs_rtl::rtlsdr::TryRecv;
use rs_rtl::{BoardVariant, DeviceId};

use super::device::{Device, Reader, allow, nearest};
use super::rtl;
use super::tuning::{Gain, Radio, within};
use crate::Result;
use crate::format::Encoding;
use crate::link::{Address, Overflow};

pub(super) struct RtlSdr(rs_rtl::RtlSdr);

fn reason(error: rs_rtl::Error) -> String {
    error.to_string()
}

impl Device for RtlSdr {
    const ENCODING: Encoding = rtl::ENCODING;
    const OVERFLOW: Overflow = Overflow::Drops(256);

    fn open(address: &Address) -> Result<Self> {
        allow(address, &["index"])?;
        let index = address.read("index", "a whole number", |text| text.parse().ok())?;
        let cause = match rs_rtl::RtlSdr::open(DeviceId::Index(index.unwrap_or(0))) {
            Ok(device) => return Ok(Self(device)),
            Err(rs_rtl::Error::DeviceNotFound) => "no such device was found".into(),
            Err(rs_rtl::Error::TunerNotFound) => {
                "its tuner is no R820T or R828D; reach it through rtl_tcp or SoapySDR".into()
            }
            Err(other) => reason(other),
        };
        Err(address.refuse(format!("cannot open the radio: {cause}")))
    }

    fn set_rate(&mut self, rate: f64) -> Result<f64, String> {
        let rate = within(rate.round(), rtl::RATES)?;
        self.0.set_sample_rate(rate as u32).map_err(reason)?;
        Ok(self.0.sample_rate().into())
    }

    fn frequency(&self) -> Option<f64> {
        None
    }

    fn start(&mut self) -> Result<Reader, String> {
        let (stream, mut dropped) = (self.0.start_streaming().map_err(reason)?, 0);
        Ok(Box::new(move |bytes| {
            match stream.try_recv().map_err(reason)? {
                TryRecv::Item(block) => *bytes = block,
                TryRecv::Empty => std::thread::sleep(Duration::from_millis(2)),
                TryRecv::End => return Err("its stream has ended".into()),
            }
            Ok(std::mem::replace(&mut dropped, stream.dropped_chunks()) < dropped)
        }))
    }
}

impl Radio for RtlSdr {
    fn set_frequency(&mut self, hertz: f64) -> Result<f64, String> {
        let ranges = match self.0.board_variant() {
            BoardVariant::RtlSdrBlogV4 => rtl::BLOG_V4_FREQUENCIES,
            BoardVariant::Generic => rtl::R82XX_FREQUENCIES,
        };
        let hertz = within(hertz.round(), ranges)?;
        self.0.set_center_freq(hertz as u32).map_err(reason)?;
        Ok(hertz)
    }

    fn set_gain(&mut self, gain: Gain) -> Result<Gain, String> {
        let Gain::Decibels(wanted) = gain else {
            return self.0.set_gain_auto().map(|()| gain).map_err(reason);
        };
        let step = nearest(&rtl::R82XX_GAINS, wanted);
        let tenths = (10.0 * step).round() as i32;
        self.0.set_gain_manual(tenths).map_err(reason)?;
        Ok(Gain::Decibels(step))
    }

    fn set_bias_tee(&mut self, is_on: bool) -> Result<(), String> {
        self.0.set_bias_t(is_on).map_err(reason)
    }
}
