//! Stamps that are written as one number: `20241231`, `202412`, and `235959.50` as in NMEA.

use super::date::Moment;

#[derive(Clone, Copy)]
pub(crate) enum Packing {
    /// With or without a time of day.
    Day,
    Month,
    Clock,
}

impl Packing {
    /// A day shows by its year, which must be near the present unless the column is `named_as_dates`.
    ///
    /// The others show only by a carry: the step into a new year, minute, hour or day differs from the
    /// one before it, by just the digits that are never used.
    pub fn of<'a>(
        texts: impl Iterator<Item = &'a [u8]> + Clone,
        named_as_dates: bool,
    ) -> Option<Self> {
        let numbers: Vec<f64> = texts
            .clone()
            .map(|text| fast_float2::parse(text).ok())
            .collect::<Option<_>>()?;
        let skips = |unused: f64| {
            numbers
                .windows(3)
                .any(|x| (x[2] - 2.0 * x[1] + x[0] - unused).abs() < 1e-6)
        };
        let is_recent = |text: &[u8]| named_as_dates || (&b"1950"[..]..b"2100").contains(&text);
        [
            (
                Self::Day,
                !numbers.is_empty() && texts.clone().all(is_recent),
            ),
            (Self::Month, skips(88.0)),
            (
                Self::Clock,
                [40.0, 4040.0, 4040.0 - 240_000.0].into_iter().any(skips),
            ),
        ]
        .into_iter()
        .find(|&(packing, shows)| shows && texts.clone().all(|text| packing.parse(text).is_some()))
        .map(|(packing, _)| packing)
    }

    pub fn parse(self, text: &[u8]) -> Option<Moment> {
        let (digits, rest) =
            text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
        // A table of floats writes a whole number with a point.
        let is_whole = matches!(rest, b"" | b".0");
        match (self, digits.len()) {
            (Self::Day, 8 | 12 | 14) if is_whole => Moment::parse(digits),
            (Self::Day, 10) if is_whole && digits[8..] <= b"24"[..] => {
                Moment::parse(&[digits, b"00"].concat())
            }
            (Self::Month, 6) if is_whole => {
                Moment::parse(&[&digits[..4], b"-", &digits[4..]].concat())
            }
            // A spreadsheet drops the zero of an early hour.
            (Self::Clock, length @ (5 | 6)) => {
                let (hours, rest) = text.split_at(length - 4);
                Moment::parse(&[hours, b":", &rest[..2], b":", &rest[2..]].concat())
            }
            _ => None,
        }
    }
}
