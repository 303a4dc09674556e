//! The rate, the frequency and the start of a stream.

use std::path::Path;
use std::time::{Duration, SystemTime};

/// What is known of a stream beside its samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Signal {
    /// Rows per second.
    pub rate: Option<f64>,
    /// The radio frequency at its centre, in hertz.
    pub frequency: Option<f64>,
    /// Whether its columns are pairs of I and Q.
    pub is_complex: bool,
    /// The time of its first row.
    pub start: Option<SystemTime>,
}

impl Signal {
    /// The time of a row, if the start and the rate give it.
    pub(crate) fn time_of(self, row: u64) -> Option<SystemTime> {
        let seconds = if row == 0 {
            0.0
        } else {
            row as f64 / self.rate?
        };
        self.start?
            .checked_add(Duration::try_from_secs_f64(seconds).ok()?)
    }

    /// What the name of a raw recording says, as in rtl_433's `g001_433.92M_250k.cu8` and gqrx's
    /// `gqrx_20240101_120000_145000000_1800000_fc.raw`.
    ///
    /// ```
    /// let signal = recede_io::Signal::from_path("g001_433.92M_250k.cu8");
    /// assert_eq!((signal.frequency, signal.rate), (Some(433.92e6), Some(250e3)));
    /// ```
    pub fn from_path(path: impl AsRef<Path>) -> Self {
        let stem = path
            .as_ref()
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        let words = Vec::from_iter(stem.split(['_', '-', ' ']));
        // A quantity that is given twice is in doubt.
        let only = |units: &[(&str, i32)]| {
            let mut found = words.iter().filter_map(|word| quantity(word, units));
            found.next().filter(|_| found.next().is_none())
        };
        let (frequency, rate) = match words[..] {
            [.., "gqrx", _, _, frequency, rate, "fc"] => {
                (quantity(frequency, &[("", 0)]), quantity(rate, &[("", 0)]))
            }
            _ => (
                only(&[("m", 6), ("hz", 0), ("khz", 3), ("mhz", 6), ("ghz", 9)]),
                only(&[("k", 3), ("sps", 0), ("ksps", 3), ("msps", 6), ("gsps", 9)]),
            ),
        };
        Self {
            rate,
            frequency,
            ..Self::default()
        }
    }
}

/// The value of a word that is a number and then one of these units, each with its power of ten.
fn quantity(word: &str, units: &[(&str, i32)]) -> Option<f64> {
    let unit = word.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let (_, power) = units
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
    let value: f64 = format!("{}e{power}", word.strip_suffix(unit)?)
        .parse()
        .ok()?;
    value.is_normal().then_some(value)
}
