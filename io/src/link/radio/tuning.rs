//! The settings of a radio. Each is applied, refused, or reported with the value really set.

use std::sync::{Arc, Mutex};

use tracing::warn;

use crate::Result;
use crate::link::Address;
use crate::sync::lock;

/// The rate of a radio whose address gives none.
pub(super) const USUAL_RATE: f64 = 2.048e6;

/// The keys of every radio.
pub(super) const KEYS: &[&str] = &["rate", "ppm", "frequency", "gain", "antenna", "bias_tee"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Gain {
    Automatic,
    Decibels(f64),
}

/// The settings that can change while a radio runs.
#[derive(Clone, Default)]
pub(super) struct Tuning {
    pub frequency: Option<f64>,
    pub gain: Option<Gain>,
    pub antenna: Option<String>,
    pub bias_tee: Option<bool>,
}

impl Tuning {
    pub fn of(address: &Address) -> Result<Self> {
        let settings = address
            .settings()
            .filter(|(key, _)| KEYS[2..].contains(key));
        Self::read(settings).map_err(|problem| address.refuse(problem))
    }

    fn read<'a>(settings: impl Iterator<Item = (&'a str, &'a str)>) -> Result<Self, String> {
        let mut tuning = Self::default();
        for (key, text) in settings.map(|(key, text)| (key.trim(), text.trim())) {
            let must_be = |wanted| format!("{key} must be {wanted}, not `{}`", text.escape_debug());
            match (key, text.parse()) {
                ("frequency", Ok(hertz @ 0.0..=1e12)) => tuning.frequency = Some(hertz),
                ("frequency", _) => return Err(must_be("a number of hertz, such as 868.3e6")),
                ("gain", Ok(gain @ -200.0..=200.0)) => tuning.gain = Some(Gain::Decibels(gain)),
                ("gain", _) if text == "auto" => tuning.gain = Some(Gain::Automatic),
                ("gain", _) => return Err(must_be("a number of decibels or auto")),
                ("antenna", _) => tuning.antenna = Some(text.into()),
                ("bias_tee", _) => {
                    tuning.bias_tee = Some(text.parse().map_err(|_| must_be("true or false"))?)
                }
                _ => {
                    return Err(format!(
                        "`{}` cannot change while a radio runs; {} can",
                        key.escape_debug(),
                        KEYS[2..].join(", ")
                    ));
                }
            }
        }
        Ok(tuning)
    }
}

/// The error of the radio's clock, in parts per million. It is positive if the clock is fast.
pub(super) fn ppm(address: &Address) -> Result<Option<f64>> {
    address.read("ppm", "a number from -1000 to 1000", |text| {
        text.parse().ok().filter(|ppm: &f64| ppm.abs() <= 1000.0)
    })
}

/// The controls of a radio. A setter returns the value really set, or why it was refused.
pub(super) trait Radio: Send {
    fn set_frequency(&mut self, hertz: f64) -> Result<f64, String>;

    fn set_gain(&mut self, gain: Gain) -> Result<Gain, String>;

    fn set_bias_tee(&mut self, is_on: bool) -> Result<(), String>;

    fn antennas(&self) -> Vec<String> {
        vec!["RX".into()]
    }

    /// Selects one of its [`antennas`](Self::antennas).
    fn set_antenna(&mut self, _name: &str) -> Result<(), String> {
        Ok(())
    }
}

/// Changes a radio's settings. When it is dropped, it turns off a bias tee that it turned on.
pub(crate) struct Tuner {
    name: String,
    radio: Arc<Mutex<dyn Radio>>,
    /// A true frequency over the one that the radio takes it for.
    clock: f64,
    is_powering: bool,
}

impl Tuner {
    pub(super) fn new(address: &Address, radio: Arc<Mutex<dyn Radio>>, clock: f64) -> Self {
        Self {
            name: address.to_string(),
            radio,
            clock,
            is_powering: false,
        }
    }

    /// Applies inline settings, and returns any new frequency.
    pub fn retune(&mut self, settings: &str) -> Result<Option<f64>, String> {
        let pairs = settings
            .split(',')
            .map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        self.apply(&Tuning::read(pairs)?)
    }

    /// Returns any new frequency, so that comes last: a refusal must not hide that it changed.
    pub(super) fn apply(&mut self, tuning: &Tuning) -> Result<Option<f64>, String> {
        let cannot = |key: &'static str| move |cause| format!("cannot set {key}: {cause}");
        if let Some(name) = &tuning.antenna {
            self.set_antenna(name).map_err(cannot("antenna"))?;
        }
        if let Some(gain) = tuning.gain {
            let set = lock(&self.radio).set_gain(gain).map_err(cannot("gain"))?;
            report_gain(&self.name, gain, set);
        }
        if let Some(is_on) = tuning.bias_tee {
            lock(&self.radio)
                .set_bias_tee(is_on)
                .map_err(cannot("bias_tee"))?;
            self.is_powering = is_on;
        }
        let tune = |hertz: f64| {
            let set = lock(&self.radio).set_frequency(hertz / self.clock)? * self.clock;
            Ok(reported(&self.name, "frequency", hertz, set))
        };
        (tuning.frequency.map(tune).transpose()).map_err(cannot("frequency"))
    }

    fn set_antenna(&mut self, wanted: &str) -> Result<(), String> {
        let names = lock(&self.radio).antennas();
        match names.iter().find(|name| name.eq_ignore_ascii_case(wanted)) {
            Some(name) => lock(&self.radio).set_antenna(name),
            None => Err(format!(
                "the radio has no `{}`, only {}",
                wanted.escape_debug(),
                names.join(", ")
            )),
        }
    }
}

impl Drop for Tuner {
    fn drop(&mut self) {
        if self.is_powering
            && let Err(cause) = lock(&self.radio).set_bias_tee(false)
        {
            warn!("{}: the bias tee may still be on: {cause}", self.name);
        }
    }
}

/// What was wanted if that was set, within the whole hertz that drivers count in. Otherwise what
/// was set, with a warning.
pub(super) fn reported(name: &str, key: &str, wanted: f64, set: f64) -> f64 {
    if (set - wanted).abs() <= 1.0 {
        return wanted;
    }
    warn!("{name}: the radio set {key}={set:.0}, not {wanted}");
    set
}

pub(super) fn report_gain(name: &str, wanted: Gain, set: Gain) {
    if let (Gain::Decibels(wanted), Gain::Decibels(set)) = (wanted, set)
        && (set - wanted).abs() >= 0.05
    {
        warn!("{name}: the radio set gain={set}, not {wanted}");
    }
}

/// Refuses a value that is in none of these ranges.
pub(super) fn within(value: f64, ranges: &[(f64, f64)]) -> Result<f64, String> {
    if ranges
        .iter()
        .any(|&(low, high)| (low..=high).contains(&value))
    {
        return Ok(value);
    }
    let spell = |&(low, high): &(f64, f64)| match low == high {
        true => low.to_string(),
        false => format!("{low} to {high}"),
    };
    let ranges = Vec::from_iter(ranges.iter().map(spell));
    Err(format!(
        "the radio takes {}, not {value:.0}",
        ranges.join(" or ")
    ))
}
