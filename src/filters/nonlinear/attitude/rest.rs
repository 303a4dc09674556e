//! Finds the times at which the sensor rests, and what its gyroscope then reads.

use super::{Moments, Readings, Vector};

/// The seconds and the fewest samples in a block.
const BLOCK: f64 = 1.0;
const FEWEST: f64 = 5.0;
/// The most spread in a still block, in rad/s and m/s².
const STILL: [f64; 2] = [0.02, 0.3];
/// The most that the rate may drift over two blocks, in rad/s, and the force and the field, as a share of each. A slow,
/// steady turn looks like a bias to the gyroscope, but not to the other two.
const DRIFT: [f64; 3] = [0.002, 0.005, 0.01];
/// In rad/s. The earth itself turns by nearly this much.
const FLOOR: f64 = 1e-4;

#[derive(Clone, Debug, Default)]
pub(super) struct RestDetector {
    /// The rate, the force and the field of the last blocks. The third is still being filled.
    blocks: [[Moments; 3]; 3],
    time: f64,
    still: usize,
}

impl RestDetector {
    /// Takes a row. After three still blocks in a row, it returns the mean rate of the middle one, and its variance.
    pub fn push(&mut self, readings: Readings, step: f64) -> Option<(Vector, f64)> {
        let [first, middle, last] = &mut self.blocks;
        last.iter_mut()
            .zip([readings.rate, readings.force, readings.field])
            .for_each(|(moments, reading)| moments.add(reading));
        self.time += step;
        if self.time < BLOCK || last[0].count < FEWEST {
            return None;
        }
        let is_still =
            last[1].count > 0.0 && (0..2).all(|i| last[i].variance() < STILL[i] * STILL[i]);
        let drift = |i: usize| {
            let means = first[i].mean().zip(last[i].mean());
            means.map_or(0.0, |(early, late)| {
                (late - early).norm() / if i == 0 { 1.0 } else { late.norm() }
            })
        };
        self.still = if is_still { self.still + 1 } else { 0 };
        let is_resting = self.still >= 3 && (0..3).all(|i| drift(i) < DRIFT[i]);
        let variance =
            middle[0].variance() / (3.0 * middle[0].count) + FLOOR * FLOOR + drift(0).powi(2);
        let rest = middle[0]
            .mean()
            .filter(|_| is_resting)
            .map(|rate| (rate, variance));
        (self.blocks, self.time) = ([*middle, *last, Default::default()], 0.0);
        rest
    }
}
