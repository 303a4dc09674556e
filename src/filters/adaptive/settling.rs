//! Tells when the gain of a least-squares filter with a fixed forgetting factor has stopped changing.

use nalgebra::DMatrix;

use super::forgetting::Forgetting;

/// It has settled when its covariance changes by less than this share over two stretches. They have coprime
/// lengths, so a covariance that only cycles cannot pass.
const SETTLED: f64 = 1e-12;
/// A stretch is at least so many times as long as the filter's memory.
const MEMORIES: f64 = 2.0;

#[derive(Clone, Debug)]
pub(super) struct Settling {
    /// The complete and even rows since the last look, and how many stretches the covariance has held for.
    rows: u64,
    still_stretches: u64,
    covariance: DMatrix<f64>,
    earlier: DMatrix<f64>,
    pub gain: DMatrix<f64>,
}

impl Settling {
    pub fn new(states: usize, channels: usize) -> Self {
        let unknown = DMatrix::repeat(states, states, f64::NAN);
        Self {
            rows: 0,
            still_stretches: 0,
            covariance: unknown.clone(),
            earlier: unknown,
            gain: DMatrix::zeros(states, channels),
        }
    }

    pub fn reset(&mut self) {
        (self.rows, self.still_stretches) = (0, 0);
        self.earlier.fill(f64::NAN);
    }

    pub fn is_settled(&self) -> bool {
        self.still_stretches == 2
    }

    fn stretch(forgetting: f64) -> f64 {
        (MEMORIES / (1.0 - forgetting)).ceil().max(16.0)
    }

    /// How many rows may be [passed](Self::pass) before it must follow one.
    pub fn unwatched(&self, forgetting: f64) -> usize {
        let seen = if self.is_settled() { 0 } else { self.rows };
        (Self::stretch(forgetting) as u64).saturating_sub(seen + 1) as usize
    }

    /// Passes over so many rows, of which the last that lacks a sample or has an uneven step is `gap`.
    pub fn pass(&mut self, rows: usize, gap: Option<usize>) {
        if gap.is_some() {
            self.reset();
        }
        self.rows += (rows - gap.map_or(0, |gap| gap + 1)) as u64;
    }

    /// Follows the rule over a complete and even row, and returns whether it has just settled. `channels` is `C'`.
    pub fn follow(&mut self, rule: &mut Forgetting, channels: &DMatrix<f64>) -> bool {
        self.rows += 1;
        let stretch = Self::stretch(rule.value) + self.still_stretches as f64;
        if self.is_settled() || (self.rows as f64) < stretch {
            return false;
        }
        rule.fit.covariance(&mut self.covariance);
        let (n, now) = (channels.nrows(), &self.covariance);
        let is_still = |at: usize| {
            (now[at] - self.earlier[at]).abs()
                <= SETTLED * now[(at % n, at % n)].sqrt() * now[(at / n, at / n)].sqrt()
        };
        self.still_stretches = if (0..n * n).all(is_still) {
            self.still_stretches + 1
        } else {
            0
        };
        self.rows = 0;
        std::mem::swap(&mut self.covariance, &mut self.earlier);
        rule.fit.gain(channels, &mut self.gain);
        self.is_settled()
    }
}
