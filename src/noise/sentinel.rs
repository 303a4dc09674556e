//! Numbers that a sensor writes in place of a reading, such as -127 among temperatures.

use crate::math::order::quantile_of;

/// A sentinel lies beyond the other values by so many times their range.
const FAR: f64 = 1.5;
/// A number that is no usual sentinel is taken for one only if none of its runs is longer.
const LONGEST_RUN: usize = 32;

/// What a one-wire thermometer gives until it has measured.
const POWER_ON: f64 = 85.0;

/// Whether instruments write this number for a missing value: nines, the ends of an integer's range, a one-wire
/// thermometer's -127, or the overflow of SCPI or netCDF.
///
/// ```
/// assert!(recede::auto::is_sentinel(-9999.0) && !recede::auto::is_sentinel(1013.0));
/// ```
pub fn is_sentinel(value: f64) -> bool {
    const NINES: [f64; 6] = [1.0, 0.1, 0.01, 0.001, 0.75, 1e-4];
    const OTHERS: [f64; 12] = [
        -127.0,
        -128.0,
        -6999.0,
        -7999.0,
        32767.0,
        -32767.0,
        -32768.0,
        65535.0,
        2147483647.0,
        -2147483648.0,
        4294967295.0,
        6553.5,
    ];
    let size = value.abs();
    let is_nines = |power: &f64| {
        let short = power - size;
        short > 0.0 && short < 1.5 && NINES.iter().any(|nines| (short - nines).abs() < 1e-7)
    };
    size >= 99.0
        && (OTHERS.contains(&value)
            || (9e36..1e39).contains(&size)
            || [1e2, 1e3, 1e4, 1e5, 1e6, 1e7].iter().any(is_nines))
}

/// The sentinels among the samples of one channel. Each lies far from the rest, and is a usual one, or else
/// comes again and again in short runs amid noise.
pub(crate) fn sentinels(samples: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let stride = (samples.size_hint().0 >> 13) | 1;
    let samples = samples.filter(|y| y.is_finite());
    let mut others = Vec::from_iter(samples.clone().step_by(stride).filter(|&y| !is_sentinel(y)));
    let far_from = |others: &mut [f64], share: f64| {
        let (low, high) = (
            quantile_of(others, share)?,
            quantile_of(others, 1.0 - share)?,
        );
        Some(move |y: f64| y < low - FAR * (high - low) || y > high + FAR * (high - low))
    };
    let (Some(is_far), Some(is_outlying)) =
        (far_from(&mut others, 0.01), far_from(&mut others, 0.15))
    else {
        return Vec::new();
    };
    let mut suspects = Vec::from_iter(
        samples
            .clone()
            .filter(|&y| is_outlying(y) && if is_sentinel(y) { is_far(y) } else { y != 0.0 }),
    );
    suspects.sort_unstable_by(f64::total_cmp);
    let repeated = |same: &[f64]| {
        is_sentinel(same[0]) || (same.len() >= 4 && 4 * same.len() >= suspects.len())
    };
    let found = suspects
        .chunk_by(|a, b| a == b)
        .filter(|same| repeated(same))
        .map(|same| same[0]);
    found
        .filter(|&value| {
            is_sentinel(value) || is_a_dropout(value, &Vec::from_iter(samples.clone()))
        })
        .take(8)
        .collect()
}

/// Whether a value stands alone beside a noisy signal, in short runs.
fn is_a_dropout(value: f64, samples: &[f64]) -> bool {
    let runs = || samples.chunk_by(|a, b| a == b);
    let mut others = Vec::from_iter(runs().map(|run| run[0]).filter(|&y| y != value));
    let is_noisy = 4 * others.len() > samples.len();
    let range = quantile_of(&mut others, 0.02).zip(quantile_of(&mut others, 0.98));
    is_noisy
        && range.is_some_and(|(low, high)| {
            value < low - FAR * (high - low) || value > high + FAR * (high - low)
        })
        && runs().all(|run| run[0] != value || run.len() <= LONGEST_RUN || value == POWER_ON)
}
