//! A prediction over many rows as one long step. That is exact for a continuous model with no control inputs.

use crate::Real;
use crate::math::linalg::add_scaled;
use crate::stage::{Frames, History};

#[derive(Clone, Debug)]
pub(super) struct Leap {
    /// The time of the usual step, and of `lead` such steps.
    usual: f64,
    even: f64,
    lead: usize,
    steps: Vec<f64>,
    totals: Vec<f64>,
}

impl Leap {
    /// For up to so many `rows` at once.
    pub fn new(usual: f64, lead: usize, rows: usize) -> Self {
        Self {
            usual,
            // Summed as any other steps are, so that the chunking changes nothing.
            even: (0..lead).fold(0.0, |total, _| total + usual),
            lead,
            steps: vec![0.0; rows + lead],
            totals: vec![0.0; rows],
        }
    }

    /// Writes the time from each row, from `first` on, to the one that it predicts.
    pub fn write_times<T: Real>(
        &mut self,
        history: &History<T>,
        first: u64,
        times: &mut [Option<f64>],
    ) {
        let rows = first + 1..first + (times.len() + self.lead) as u64;
        if history.next_uneven(rows.clone()) == rows.end {
            return times.fill(Some(self.even));
        }
        for (step, row) in self.steps.iter_mut().zip(rows) {
            *step = history.step_to(row).unwrap_or(self.usual);
        }
        let totals = &mut self.totals[..times.len()];
        totals.fill(0.0);
        for ahead in 0..self.lead {
            add_scaled(totals, 1.0, &self.steps[ahead..][..times.len()]);
        }
        for (time, &total) in times.iter_mut().zip(&*totals) {
            *time = Some(total);
        }
    }
}
