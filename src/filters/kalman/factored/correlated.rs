//! Rows that lack some of their channels, where the noises of those are correlated.
//!
//! The whitener of a complete row serves up to the first channel that is missing. The later ones are whitened by the Cholesky
//! factor of the channels that are there.

use super::tasks::Run;
use super::{Results, Rows, UdFilter, WhitenedModel, step};
use crate::math::linalg::{add_scaled, dot};

/// Scratch for one row.
#[derive(Clone, Debug, Default)]
pub(super) struct Whitening {
    /// For each channel that is there: its number, its row of the factor, and its whitened measurement `[h | z]`.
    present: Vec<usize>,
    factor: Vec<f64>,
    rows: Vec<f64>,
}

impl Whitening {
    pub fn new(states: usize, channels: usize) -> Self {
        Self {
            present: vec![0; channels],
            factor: vec![0.0; channels * channels],
            rows: vec![0.0; channels * (states + 1)],
        }
    }

    /// The whitened measurements of a frame, from its first gap on.
    fn after_gap(&mut self, model: &WhitenedModel, frame: &[f64]) -> &[f64] {
        let (m, n, mut count) = (frame.len(), model.observation.len() / frame.len(), 0);
        for (c, &y) in frame.iter().enumerate().filter(|(_, y)| y.is_finite()) {
            let ((earlier, row), (above, line)) = (
                self.rows.split_at_mut(count * (n + 1)),
                self.factor.split_at_mut(count * m),
            );
            row[..n].copy_from_slice(&model.observation[c * n..][..n]);
            row[n] = -y;
            for (j, other) in earlier.chunks_exact(n + 1).enumerate() {
                let shared = model.noise[c * m + self.present[j]];
                line[j] = (shared - dot(&line[..j], &above[j * m..])) / above[j * m + j];
                add_scaled(&mut row[..=n], -line[j], other);
            }
            line[count] = (model.variances[c] - dot(&line[..count], line)).sqrt();
            row[..=n].iter_mut().for_each(|entry| *entry /= line[count]);
            self.present[count] = c;
            count += 1;
        }
        let taken = frame.iter().take_while(|y| y.is_finite()).count();
        &self.rows[taken * (n + 1)..count * (n + 1)]
    }
}

/// Whether a channel that is there follows one that is not.
fn skips_a_channel(frame: &[f64]) -> bool {
    !frame.is_sorted_by_key(|y| !y.is_finite())
}

impl UdFilter {
    /// Takes in the channels of a frame that follow its first gap.
    pub(super) fn measure_after_gap(&mut self, model: &WhitenedModel, frame: &[f64]) {
        if skips_a_channel(frame) {
            let mut whitening = std::mem::take(&mut self.whitening);
            self.update(model, whitening.after_gap(model, frame));
            self.whitening = whitening;
        }
    }

    /// [`estimate`](Self::estimate), for a model whose noises are correlated.
    pub(super) fn estimate_correlated(
        &mut self,
        model: &WhitenedModel,
        Rows { values, steps }: Rows<'_>,
        results: Results<'_>,
    ) -> usize {
        /// The frames from `row` on, of a buffer that may be empty.
        fn from<T>(frames: &mut [T], row: usize, width: usize) -> &mut [T] {
            frames.get_mut(row * width..).unwrap_or_default()
        }
        let (n, m, size) = (self.state.len(), model.variances.len(), model.step.len());
        let (width, mut done) = (m + size / n - 2 * n, 0);
        let mut frames = values.chunks_exact(width);
        while frames.len() > 0 {
            let (left, last) = (frames.len(), frames.find(|row| skips_a_channel(&row[..m])));
            let count = left - frames.len();
            let rows = Rows {
                values: &values[done * width..][..count * width],
                steps: steps.get(done * size..).unwrap_or_default(),
            };
            let part = Results {
                states: from(results.states, done, n),
                factors: from(results.factors, done, n * n),
                predictions: from(results.predictions, done, m),
            };
            let taken = step::run(self, model, Run::States(rows, part));
            done += taken;
            let Some(frame) = last.filter(|_| taken == count) else {
                break;
            };
            self.measure_after_gap(model, &frame[..m]);
            results.states[(done - 1) * n..][..n].copy_from_slice(&self.state);
            if let Some(factors) = results.factors.get_mut((done - 1) * n * n..done * n * n) {
                factors.copy_from_slice(&self.factors);
            }
        }
        done
    }
}
