//! The frequency and gain of a radio, from its address or from a message.

use super::Address;
use crate::Result;

/// The rate of a radio whose address gives none.
pub(super) const USUAL_RATE: f64 = 2.048e6;

#[derive(Clone, Copy, Default)]
pub(crate) struct Tuning {
    pub frequency: Option<f64>,
    pub gain: Option<Gain>,
}

#[derive(Clone, Copy)]
pub(crate) enum Gain {
    Automatic,
    Decibels(f64),
}

impl Tuning {
    pub(super) const KEYS: &[&str] = &["frequency", "gain", "rate"];

    pub(super) fn of(address: &Address) -> Result<Self> {
        let settings = address
            .settings()
            .filter(|(key, _)| ["frequency", "gain"].contains(key));
        Self::read(settings).map_err(|problem| address.refuse(problem))
    }

    fn read<'a>(settings: impl Iterator<Item = (&'a str, &'a str)>) -> Result<Self, String> {
        let mut tuning = Self::default();
        for (key, text) in settings.map(|(key, text)| (key.trim(), text.trim())) {
            match (key, text.parse()) {
                ("frequency", Ok(hertz @ 0.0..=1e12)) => tuning.frequency = Some(hertz),
                ("frequency", _) => {
                    return Err(format!(
                        "frequency must be a number of hertz, such as 868.3e6, not `{text}`"
                    ));
                }
                ("gain", Ok(decibels @ -200.0..=200.0)) => {
                    tuning.gain = Some(Gain::Decibels(decibels))
                }
                ("gain", _) if text == "auto" => tuning.gain = Some(Gain::Automatic),
                ("gain", _) => {
                    return Err(format!(
                        "gain must be a number of decibels or auto, not `{text}`"
                    ));
                }
                _ => {
                    return Err(format!(
                        "`{key}` cannot change while a radio runs; frequency and gain can"
                    ));
                }
            }
        }
        Ok(tuning)
    }
}

/// Changes a running radio.
pub(crate) struct Tuner(pub(super) Box<dyn FnMut(Tuning) -> Result<(), String> + Send>);

impl Tuner {
    /// Applies inline settings, and returns any new frequency.
    pub fn apply(&mut self, settings: &str) -> Result<Option<f64>, String> {
        let pairs = settings
            .split(',')
            .map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        let tuning = Tuning::read(pairs)?;
        self.0(tuning).map(|()| tuning.frequency)
    }
}
