//! The outlier gate of the nonlinear estimators: a test of each channel against a filter's prediction.

use super::Recursion;

#[derive(Clone, Debug)]
pub(crate) struct Gate {
    /// In standard deviations.
    threshold: f64,
    patience: usize,
    /// How many samples of each channel have failed in a row.
    runs: Vec<usize>,
}

impl Gate {
    pub fn new((threshold, patience): (f64, usize), channels: usize) -> Self {
        Self {
            threshold,
            patience,
            runs: vec![0; channels],
        }
    }

    pub fn reset(&mut self) {
        self.runs.fill(0);
    }

    /// Tests the row that the `judge` has observed. It leaves out each outlier, and `reports` its channel and its size.
    /// If one has outlasted the patience, that is a step: the row is left whole, and the size of the step is returned.
    pub fn test(
        &mut self,
        judge: &mut Recursion,

        mut report: impl FnMut(usize, f64),
    ) -> Option<f64> {
        let size =
            |judge: &Recursion, c: usize| judge.error(c).abs() / (judge.spread(c, c) + 1.0).sqrt();
        for (channel, run) in self.runs.iter_mut().enumerate() {
            let size = size(judge, channel);
            if size <= self.threshold {
                *run = 0;
            } else if size > self.threshold {
                *run += 1;
            }
            if *run > self.patience {
                self.reset();
                return Some(size);
            }
        }
        for channel in (0..self.runs.len()).filter(|&c| self.runs[c] > 0) {
            let size = size(judge, channel);
            if size > self.threshold {
                judge.leave_out(channel);
                report(channel, size);
            }
        }
        None
    }
}
