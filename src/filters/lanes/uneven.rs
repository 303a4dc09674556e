//! The matrices of steps that are not the usual one, worked out four at a time.

use std::sync::Arc;

use super::{LaneModel, StepLanes};
use crate::math::vector::{QUAD, vectorised};

/// The squares of smaller entries, and the products of those, stay within the range of a double.
const LARGEST: f64 = 1e35;

#[derive(Clone, Debug)]
pub(crate) struct UnevenSteps {
    lanes: StepLanes,
    times: Vec<f64>,
    frames: Vec<f64>,
}

impl UnevenSteps {
    /// For up to so many `rows` at once, of a continuous model.
    pub fn new(model: &Arc<LaneModel>, rows: usize) -> Self {
        let (n, rows) = (model.states, rows.next_multiple_of(QUAD));
        Self {
            lanes: StepLanes::new(model),
            times: Vec::with_capacity(rows),
            frames: vec![0.0; rows * n * (2 * n + model.controls)],
        }
    }

    /// A frame for each of these steps, up to the first whose sizes are too extreme, and how many those are.
    /// Like the `usual` one, each is `[A | root of the noise | B]`, row by row.
    pub fn frames(
        &mut self,
        usual: &[f64],
        steps: impl Iterator<Item = Option<f64>>,
    ) -> (&[f64], usize) {
        self.times.clear();
        self.times
            .extend(steps.map(|step| step.unwrap_or(f64::NAN)));
        let (count, width, n) = (self.times.len(), usual.len(), self.lanes.model.states);
        self.times.resize(count.next_multiple_of(QUAD), 0.0);
        self.lanes.write_frames(&self.times, &mut self.frames);
        let (mut tame, is_tame) = (0, |entries: &[f64]| {
            vectorised(
                #[inline(always)]
                || {
                    let mut wild = 0;
                    for entry in entries {
                        wild += u64::from(entry.abs() >= LARGEST || entry.is_nan());
                    }
                    wild == 0
                },
            )
        });
        let are_all_tame = is_tame(&self.frames[..count * width]);
        for (frame, time) in self
            .frames
            .chunks_exact_mut(width)
            .zip(&self.times[..count])
        {
            if time.is_nan() {
                frame.copy_from_slice(usual);
            } else if !(are_all_tame || is_tame(&frame[..2 * n * n])) {
                break;
            }
            tame += 1;
        }
        (&self.frames[..tame * width], tame)
    }
}
