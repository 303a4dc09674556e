//! A stream thinned to every so many rows, so that it can be drawn against another.

/// The most values that are kept.
const MOST: usize = 16_384;

#[derive(Clone, Default)]
pub struct Trail {
    values: Vec<f64>,
    /// It keeps one row in 2 to this power.
    doublings: u32,
    rows: u64,
}

impl Trail {
    pub fn push(&mut self, value: f64) {
        if self.rows.trailing_zeros() >= self.doublings {
            if self.values.len() == MOST {
                self.values = self.values.iter().step_by(2).copied().collect();
                self.doublings += 1;
            }
            self.values.push(value);
        }
        self.rows += 1;
    }

    /// Its values with those of the same rows of another, which come first. A row that either lacks has a height of NaN.
    pub fn against(&self, across: &Self) -> Vec<(f64, f64)> {
        let doublings = self.doublings.max(across.doublings);
        let [across, up] = [across, self].map(|trail| {
            trail
                .values
                .iter()
                .step_by(1 << (doublings - trail.doublings))
        });
        across
            .zip(up)
            .map(|(&x, &y)| {
                if (x + y).is_finite() {
                    (x, y)
                } else {
                    (f64::NAN, f64::NAN)
                }
            })
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_stay_paired_in_bounded_memory() {
        let (mut long, mut short) = (Trail::default(), Trail::default());
        (0..100_000).for_each(|row| long.push(f64::from(row)));
        (0..30_000).for_each(|row| short.push(-f64::from(row)));
        let points = short.against(&long);
        assert_eq!(points.len(), 30_000 / 8);
        assert!(points.iter().all(|(x, y)| *x == -y));
    }
}
