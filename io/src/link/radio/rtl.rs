//! What an RTL-SDR takes, whether it is local or behind `rtl_tcp`.

use crate::format::{Encoding, Number};

pub(super) const ENCODING: Encoding = Encoding::new(Number::Centred, 1, true);
pub(super) const RATES: &[(f64, f64)] = &[(225_001.0, 300_000.0), (900_001.0, 3_200_000.0)];

/// The frequencies of an R820T or an R828D tuner, and of the latter behind the Blog V4's upconverter.
pub(super) const R82XX_FREQUENCIES: &[(f64, f64)] = &[(24e6, 1766e6)];
pub(super) const BLOG_V4_FREQUENCIES: &[(f64, f64)] = &[(0.5e6, 1766e6)];

/// The gains of those tuners, in decibels.
pub(super) const R82XX_GAINS: [f64; 29] = [
    0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4, 28.0, 29.7,
    32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 49.6,
];
