//! A stream thinned to a bounded number of points, with every spike kept.

/// The most stretches. Each is under a pixel wide.
const MOST: usize = 2048;

/// The lowest and the highest value in a stretch of rows, each with its row.
type Extremes = Option<[(u64, f64); 2]>;

/// Cuts the rows into stretches of equal length, and keeps the extremes of each. When there are
/// too many, neighbours merge.
#[derive(Clone, Default)]
pub struct Envelope {
    stretches: Vec<Extremes>,
    /// A stretch has 2 to this power rows.
    doublings: u32,
    rows: u64,
}

fn merged(first: Extremes, second: Extremes) -> Extremes {
    let both = first.zip(second).map(|([low, high], [lower, higher])| {
        [
            if lower.1 < low.1 { lower } else { low },
            if higher.1 > high.1 { higher } else { high },
        ]
    });
    both.or(first).or(second)
}

impl Envelope {
    /// Takes the next row. A value that is not finite is missing.
    pub fn push(&mut self, value: f64) {
        if (self.rows >> self.doublings) as usize == MOST {
            self.stretches = self
                .stretches
                .chunks(2)
                .map(|pair| merged(pair[0], pair[1]))
                .collect();
            self.doublings += 1;
        }
        let index = (self.rows >> self.doublings) as usize;
        self.stretches.resize(index + 1, None);
        let alone = value.is_finite().then_some([(self.rows, value); 2]);
        self.stretches[index] = merged(self.stretches[index], alone);
        self.rows += 1;
    }

    fn starts(&self) -> impl Iterator<Item = (u64, &Extremes)> {
        (0..)
            .map(|index: u64| index << self.doublings)
            .zip(&self.stretches)
    }

    /// The points to draw, where `x` gives the place of a row.
    pub fn points(&self, x: impl Fn(u64) -> f64) -> Vec<(f64, f64)> {
        let mut points = Vec::new();
        for (start, extremes) in self.starts() {
            let mut pair = extremes.unwrap_or([(start, f64::NAN); 2]);
            pair.sort_by_key(|(row, _)| *row);
            let count = if pair[0].0 == pair[1].0 { 1 } else { 2 };
            points.extend(pair[..count].iter().map(|&(row, value)| (x(row), value)));
        }
        points
    }

    /// For values that never fall: that of the nearer end of a row's stretch.
    pub fn near(&self, row: u64) -> f64 {
        let ends = self
            .stretches
            .get((row >> self.doublings) as usize)
            .copied()
            .flatten();
        let nearer = ends
            .into_iter()
            .flatten()
            .min_by_key(|(end, _)| end.abs_diff(row));
        nearer.map_or(f64::NAN, |(_, value)| value)
    }

    /// The band from the lows of this envelope to the highs of another over the same rows.
    pub fn band_to(&self, upper: &Self, x: impl Fn(u64) -> f64) -> Vec<[f64; 3]> {
        let side =
            |extremes: &Extremes, side: usize| extremes.map_or(f64::NAN, |pair| pair[side].1);
        let stretches = self.starts().zip(&upper.stretches);
        stretches
            .map(|((start, low), high)| [x(start), side(low, 0), side(high, 1)])
            .collect()
    }
}

impl FromIterator<f64> for Envelope {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut envelope = Self::default();
        values.into_iter().for_each(|value| envelope.push(value));
        envelope
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spikes_and_long_gaps_survive_in_bounded_memory() {
        let value = |row: u64| match row {
            123_457 => 9.0,
            123_458 => -9.0,
            500_000..510_000 => f64::NAN,
            _ => (row as f64).sin(),
        };
        let points = Envelope::from_iter((0..1_000_000).map(value)).points(|row| row as f64);
        assert!(points.len() <= 2 * MOST && points.is_sorted_by_key(|point| point.0));
        assert!(points.contains(&(123_457.0, 9.0)) && points.contains(&(123_458.0, -9.0)));
        assert!(points.iter().any(|point| point.1.is_nan()));
    }
}
