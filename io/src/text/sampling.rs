//! The start and the step of the samples, where an instrument states them among its settings.

use super::TimeUnit;
use super::column::words;

/// The names of those settings, in lower case and with no blanks or units.
const STEPS: &str = "increment xincrement timeincrement xinc tinc dt deltat deltax xdelta timestep interval timeinterval \
    sampleinterval samplinginterval sampleperiod samplingperiod loginterval logginginterval scaninterval hresolution";
const RATES: &str = "samplerate samplingrate samplefrequency samplingfrequency scanrate fs";
const STARTS: &str = "start starttime t0 x0 xstart xorigin";

/// In seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sampling {
    pub start: f64,
    pub step: f64,
    /// The line that states the step.
    pub line: u64,
}

impl Sampling {
    /// What these lines of settings state, such as `Sample Interval,5e-6` or `rate = 2 kHz`.
    pub fn stated(lines: &[(u64, String)]) -> Option<Self> {
        let find = |names: &str, factor: fn(&str) -> Option<f64>| {
            lines
                .iter()
                .find_map(|(line, text)| Some((*line, setting(&pieces(text), names, factor)?)))
        };
        let seconds = |unit: &str| TimeUnit::of_word(&unit.to_lowercase()).map(TimeUnit::seconds);
        let rated = || find(RATES, hertz).map(|(line, rate)| (line, rate.recip()));
        let (line, step) = find(STEPS, seconds)
            .or_else(rated)
            .filter(|(_, step)| (1e-18..1e12).contains(step))?;
        let start = find(STARTS, seconds)
            .map(|(_, start)| start)
            .filter(|start| start.abs() < 1e9 * step);
        Some(Self {
            start: start.unwrap_or(0.0),
            step,
            line,
        })
    }

    /// Whether a cell is the name of a step or a rate.
    pub fn is_key(text: &str) -> bool {
        [STEPS, RATES]
            .iter()
            .any(|names| unit_of_key(text, names).is_some())
    }
}

/// Cuts a line into names, values and units. The colons of `01:00:00` do not cut it.
fn pieces(line: &str) -> Vec<&str> {
    let mut pieces = Vec::new();
    for mut rest in line.split([',', ';', '\t', '=', '"', '#']).map(str::trim) {
        while rest.starts_with(char::is_alphabetic) {
            let before_number = |&(at, _): &(usize, &str)| {
                rest[at + 1..].starts_with(|c: char| c.is_ascii_digit() || c == '-')
            };
            let Some(at) = rest.find(':').or(rest
                .match_indices(' ')
                .find(before_number)
                .map(|(at, _)| at))
            else {
                break;
            };
            pieces.push(&rest[..at]);
            rest = rest[at + 1..].trim();
        }
        pieces.push(rest);
    }
    pieces.retain(|piece| !piece.is_empty());
    pieces
}

/// If a text is one of these names: the unit after it, which may be empty.
fn unit_of_key<'a>(text: &'a str, names: &str) -> Option<&'a str> {
    let (name, unit) = text.split_once(['(', '[']).unwrap_or((text, ""));
    let name = words(name).concat();
    names
        .split_whitespace()
        .any(|known| known == name)
        .then(|| unit.trim_end_matches([')', ']', ' ']))
}

/// The number after one of the names, times the factor of its unit. The name of a channel may stand between.
fn setting(pieces: &[&str], names: &str, factor: fn(&str) -> Option<f64>) -> Option<f64> {
    let (at, named_unit) = (pieces.iter().enumerate())
        .find_map(|(at, piece)| Some((at, unit_of_key(piece, names)?)))?;
    let is_channel = |piece: &&str| piece.len() <= 4 && piece.starts_with(['C', 'c']);
    let mut rest = pieces[at + 1..].iter().copied().skip_while(is_channel);
    let value = rest.next()?;
    let (number, length) = fast_float2::parse_partial::<f64, _>(value).ok()?;
    let scale = match (value[length..].trim(), named_unit) {
        ("", "") => rest.next().and_then(factor).unwrap_or(1.0),
        ("", unit) | (unit, _) => factor(unit)?,
    };
    Some(number * scale)
}

fn hertz(unit: &str) -> Option<f64> {
    let unit = unit.to_lowercase();
    let names = ["hz", "samples/s", "sa/s", "s/s", "sps"];
    match names.iter().find_map(|name| unit.strip_suffix(name))? {
        "" => Some(1.0),
        "k" => Some(1e3),
        "m" => Some(1e6),
        "g" => Some(1e9),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::Sampling;

    #[test]
    fn a_step_is_read_with_its_unit_or_not_at_all() {
        for (line, want) in [
            ("Sample Interval,CH1:0.000005", Some((0.0, 5e-6))),
            ("CH1(V),t0 =-2e-3s, tInc = 4e-6,", Some((-2e-3, 4e-6))),
            ("# Sampling rate: 2.5 kHz", Some((0.0, 4e-4))),
            ("sample_rate 250 MSa/s", Some((0.0, 4e-9))),
            ("\"Logging interval (min)\";10", Some((0.0, 600.0))),
            ("Interval\t20\tms", Some((0.0, 0.02))),
            ("Interval: 01:00:00", None),
            ("Increment,10 kHz", None),
            ("Interval,Points,3", None),
            ("Confidence interval,0.95", None),
        ] {
            let have = Sampling::stated(&[(1, line.into())]).map(|found| (found.start, found.step));
            assert_eq!(have, want, "{line}");
        }
    }
}
