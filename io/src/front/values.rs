//! The values of options that are more than a number.

use std::path::Path;

use anyhow::{Result, bail, ensure};

use crate::{Format, TimeUnit, Timing};

pub fn window(text: &str) -> Result<f64> {
    let seconds: f64 = text.parse()?;
    ensure!(
        seconds.is_finite() && seconds >= 0.0,
        "reorder must be 0 or more"
    );
    Ok(seconds)
}

pub fn delimiter(text: &str) -> Result<u8> {
    Ok(match (text, text.as_bytes()) {
        ("tab" | "\\t" | "\t", _) => b'\t',
        ("space" | " ", _) => b' ',
        ("comma", _) => b',',
        ("semicolon", _) => b';',
        (_, &[mark]) if mark.is_ascii_punctuation() && mark != b'"' => mark,
        _ => bail!("a delimiter is one mark such as `;` or `|`, or tab, or space"),
    })
}

/// A number in the unit of the rates, or with a unit of its own.
pub fn step(text: &str) -> Result<f64> {
    let (number, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    let unit = if unit.is_empty() {
        1.0
    } else {
        unit.parse::<TimeUnit>()?.seconds()
    };
    let step = number.trim().parse::<f64>()? * unit;
    ensure!(step.is_normal() && step > 0.0, "it must be above 0");
    Ok(step)
}

/// What the stamps are for, given any `rate`, and whether what they feed can follow them.
pub fn timing(rate: Option<f64>, can_follow: bool) -> Timing {
    match (rate, can_follow) {
        (Some(_), _) => Timing::Labels,
        (None, true) => Timing::Followed,
        (None, false) => Timing::Even,
    }
}

/// The format that is `given`, or else that of a name, which may end in `.gz` too.
pub fn format_of(path: &Path, given: Option<Format>) -> Format {
    let is_packed = path
        .extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("gz"));
    given
        .or_else(|| {
            Format::from_path(
                path.file_stem()
                    .filter(|_| is_packed)
                    .unwrap_or(path.as_ref()),
            )
        })
        .unwrap_or(Format::CSV)
}
