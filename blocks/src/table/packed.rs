//! Months and times of day that are written as one number: `202412`, and `235959.50` as in NMEA.

use super::date::Moment;

#[derive(Clone, Copy)]
pub(super) enum Packing {
    Month,
    Clock,
}

impl Packing {
    /// Only a carry tells them from plain numbers: the step into a new year, minute or hour is
    /// longer than the one before it, by just the digits that are never used.
    pub fn of<'a>(texts: impl Iterator<Item = &'a [u8]> + Clone) -> Option<Self> {
        let numbers: Vec<f64> = texts
            .clone()
            .map(|text| fast_float2::parse(text).ok())
            .collect::<Option<_>>()?;
        let skips = |unused: f64| {
            numbers
                .windows(3)
                .any(|x| (x[2] - 2.0 * x[1] + x[0] - unused).abs() < 1e-6)
        };
        [
            (Self::Month, 88.0),
            (Self::Clock, 40.0),
            (Self::Clock, 4040.0),
        ]
        .into_iter()
        .find(|&(packing, unused)| {
            skips(unused) && texts.clone().all(|text| packing.parse(text).is_some())
        })
        .map(|(packing, _)| packing)
    }

    pub fn parse(self, text: &[u8]) -> Option<Moment> {
        let digits = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let spelled = match (self, digits) {
            (Self::Month, 6) if text.len() == 6 => [&text[..4], b"-", &text[4..]].concat(),
            // A spreadsheet drops the zero of an early hour.
            (Self::Clock, 5 | 6) => {
                let (hours, rest) = text.split_at(digits - 4);
                [hours, b":", &rest[..2], b":", &rest[2..]].concat()
            }
            _ => return None,
        };
        Moment::parse(&spelled)
    }
}
