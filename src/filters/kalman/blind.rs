//! Tells when an unstable model has gone so long without a sample that its prediction swamps the next ones.

use std::ops::Range;

use super::KalmanDesign;
use crate::Real;
use crate::stage::{Frames, History};

/// Correcting a prediction that has grown by this much cancels half of the digits.
const STEEPEST: f64 = 1e8;

#[derive(Clone, Debug)]
pub(super) struct BlindWatch {
    usual_step: f64,
    /// In usual steps: how long that growth takes, and the time since the last sample, if there has been one.
    longest: f64,
    elapsed: Option<f64>,
}

impl BlindWatch {
    /// `None` for a model that does not grow.
    pub fn new(design: &KalmanDesign) -> Option<Self> {
        (design.growth() > 1.0 + 1e-6).then(|| Self {
            usual_step: design.model().step().unwrap_or(1.0),
            longest: STEEPEST.ln() / design.growth().ln(),
            elapsed: None,
        })
    }

    pub fn reset(&mut self) {
        self.elapsed = None;
    }

    /// Follows some rows, and returns the first that ends too long a gap.
    pub fn follow<T: Real>(&mut self, history: &History<T>, rows: Range<u64>) -> Option<u64> {
        if self.elapsed == Some(0.0) && history.next_gap(rows.clone()) == rows.end {
            return None;
        }
        let mut first = None;
        for row in rows {
            let steps = history
                .step_to(row)
                .map_or(1.0, |step| step / self.usual_step);
            self.elapsed = self.elapsed.map(|elapsed| elapsed + steps);
            if (0..history.channels()).any(|channel| history.value(channel, row).is_finite())
                && self.elapsed.replace(0.0) > Some(self.longest.max(1.0))
            {
                first.get_or_insert(row);
            }
        }
        first
    }
}
