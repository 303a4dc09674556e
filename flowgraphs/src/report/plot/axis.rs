//! From data to numbers that are easy to read on an axis, whatever their size or offset.

use std::ops::Range;

use crate::base::words::brief;

pub struct Axis {
    is_log: bool,
    offset: f64,
    unit: f64,
    /// What the axis covers, in its own numbers.
    pub range: Range<f64>,
}

impl Axis {
    /// An axis that holds the values, with `margin` of their span to spare each way. It is not
    /// logarithmic if they cover too little to show two decades, or if any is negative.
    pub fn new(values: impl Iterator<Item = f64> + Clone, wants_log: bool, margin: f64) -> Self {
        let wants_log = wants_log && !values.clone().any(|value| value < 0.0);
        let extremes = |positive: bool| {
            let usable = values
                .clone()
                .filter(|value| value.is_finite() && (!positive || *value > 0.0));
            usable
                .map(|value| value.clamp(-1e300, 1e300))
                .map(|value| (value, value))
                .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        };
        if let Some((low, high)) =
            extremes(true).filter(|(low, high)| wants_log && *high > 10.0 * low)
        {
            let range = low.log10().max(high.log10() - 16.0).floor()..high.log10().ceil();
            return Self {
                is_log: true,
                offset: 0.0,
                unit: 1.0,
                range,
            };
        }
        let (mut low, mut high) = extremes(false).unwrap_or((0.0, 1.0));
        let size = low.abs().max(high.abs());
        if high - low <= 1e-14 * size.max(1e-280) {
            let reach = if size > 1e-280 { 0.1 * size } else { 1.0 };
            (low, high) = (low - reach, high + reach);
        }
        let (span, decade) = (high - low, |value: f64| {
            10.0_f64.powi(value.log10().floor() as i32)
        });
        let round = 10.0 * decade(span);
        let offset = if span < 2e-6 * size {
            (low / round).round() * round
        } else {
            0.0
        };
        let reach = (low - offset).abs().max((high - offset).abs());
        let unit = if (1e-2..1e5).contains(&reach)
            || span < 1e-3 * reach && (1e-2..1e7).contains(&reach)
        {
            1.0
        } else {
            1e3_f64.powi((reach.log10() / 3.0).floor() as i32)
        };
        let range = (low - offset - margin * span) / unit..(high - offset + margin * span) / unit;
        Self {
            is_log: false,
            offset,
            unit,
            range,
        }
    }

    /// Where a value lies. One beyond the axis lies on its end.
    pub fn place(&self, value: f64) -> f64 {
        let place = if self.is_log {
            value.max(0.0).log10()
        } else {
            (value - self.offset) / self.unit
        };
        place.clamp(self.range.start, self.range.end)
    }

    /// The most ticks that it should have.
    pub fn ticks(&self, usual: usize) -> usize {
        let decades = (self.range.end - self.range.start) as usize;
        if self.is_log {
            usual.min(decades + 1)
        } else {
            usual
        }
    }

    pub fn tick(&self, place: f64) -> String {
        match self.is_log {
            true => brief(10.0_f64.powf(place)),
            false => match (place * 1e9).round() / 1e9 + 0.0 {
                0.0 => "0".into(),
                number => format!("{number}{}", prefix(self.unit)),
            },
        }
    }

    /// Whether its ticks are not the values themselves.
    pub fn is_shifted(&self) -> bool {
        self.offset != 0.0
    }

    /// The name of the quantity, and what was done to it.
    pub fn label(&self, name: &str) -> String {
        let mut label = name.to_owned();
        if self.offset != 0.0 {
            let offset: f64 = format!("{:.14e}", self.offset.abs())
                .parse()
                .unwrap_or(self.offset);
            let digits = if (1e-4..1e15).contains(&offset) {
                offset.to_string()
            } else {
                format!("{offset:e}")
            };
            label += &format!(" {} {digits}", if self.offset > 0.0 { '−' } else { '+' });
        }
        label
    }
}

/// What follows a number that counts a power of 1000.
fn prefix(unit: f64) -> String {
    const PREFIXES: [&str; 13] = [
        "a", "f", "p", "n", "µ", "m", "", "k", "M", "G", "T", "P", "E",
    ];
    let power = (unit.log10() / 3.0).round() as i32;
    match usize::try_from(power + 6)
        .ok()
        .and_then(|at| PREFIXES.get(at))
    {
        Some(&"") => String::new(),
        Some(prefix) => format!(" {prefix}"),
        None => format!("e{}", 3 * power),
    }
}
