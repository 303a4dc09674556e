//! Long windows, at a cost that barely grows with the horizon.
//!
//! On each side of the lag, the taps of a model with n states span at most 2n modes. So a whole
//! block of samples acts on a block of rows through 2n moments, and only the edges of the window
//! need the direct sum. From moments to rows is again such a filter, at the rate of the blocks, and
//! is split in the same way.
//!
//! A block counts only if every row's window holds all of it, and nothing is ever subtracted, so
//! finite memory stays exact. Blocks are counted from the first row, so the chunking changes nothing.

mod line;
mod plan;

use std::sync::Arc;

use nalgebra::DMatrix;

use crate::Real;
use crate::window::History;
use line::Line;
use plan::{Level, Taps};

/// The most rows that go through at once.
const PIECE: usize = 2048;

/// For each input lane that matters: its number, and its filter.
#[derive(Debug)]
pub(super) struct Plan {
    lanes: Vec<(usize, Level)>,
    horizon: usize,
    outputs: usize,
}

impl Plan {
    /// The gains are as for a [`Bank`](crate::vector::Bank). Returns `None` if a lane has no split
    /// that is exact to rounding.
    pub fn new(
        gains: &[(&DMatrix<f64>, usize)],
        horizon: usize,
        lag: isize,
        states: usize,
    ) -> Option<Self> {
        let (outputs, kink) = (gains[0].0.nrows(), lag.max(0).unsigned_abs());
        let (block, mut lanes) = ((4 * states).next_power_of_two().max(16), Vec::new());
        let all = gains
            .iter()
            .flat_map(|&(gain, width)| (0..width).map(move |index| (gain, width, index)));
        for (lane, (gain, width, index)) in all.enumerate() {
            if gain.ncols() > horizon * width {
                return None;
            }
            let tap = |at: usize| {
                gain.get((at % outputs, (horizon - 1 - at / outputs) * width + index))
                    .copied()
                    .unwrap_or(0.0)
            };
            let taps = Taps {
                outputs,
                inputs: 1,
                values: (0..horizon * outputs).map(tap).collect(),
            };
            if taps.values.iter().any(|&tap| tap != 0.0) {
                let level =
                    Level::new(&taps, block, &[1..kink, kink + 1..horizon], 2 * states + 2)?;
                lanes.push((lane, level));
            }
        }
        Some(Self {
            lanes,
            horizon,
            outputs,
        })
    }

    /// The multiply-adds of a row.
    pub fn cost(&self) -> f64 {
        self.lanes.iter().map(|(_, level)| level.cost()).sum()
    }
}

#[derive(Clone, Debug)]
pub(super) struct Cascade {
    plan: Arc<Plan>,
    lines: Vec<Line>,
    /// The next sample that it takes, if it has taken any.
    position: Option<u64>,
    sums: Vec<f64>,
}

impl Cascade {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            lines: plan
                .lanes
                .iter()
                .map(|(_, level)| Line::new(level, PIECE))
                .collect(),
            position: None,
            sums: vec![0.0; PIECE * plan.outputs],
            plan: Arc::clone(plan),
        }
    }

    pub fn cost(&self) -> f64 {
        self.plan.cost()
    }

    pub fn reset(&mut self) {
        self.position = None;
    }

    /// Fills `frames`. The window of the first starts at the sample `first`.
    pub fn apply<T: Real>(&mut self, history: &History<T>, first: u64, frames: &mut [T]) {
        let newest = first + self.plan.horizon as u64 - 1;
        let mut position = self
            .position
            .filter(|position| (first..=newest).contains(position))
            .unwrap_or_else(|| {
                self.lines
                    .iter_mut()
                    .zip(&self.plan.lanes)
                    .for_each(|(line, (_, level))| line.seek(level, first));
                first
            });
        while position < newest {
            let count = PIECE.min((newest - position) as usize);
            self.take(history, position, count);
            position += count as u64;
        }
        for frames in frames.chunks_mut(PIECE * self.plan.outputs) {
            let count = frames.len() / self.plan.outputs;
            T::narrow(self.take(history, position, count), frames);
            position += count as u64;
        }
        self.position = Some(position);
    }

    fn take<T: Real>(&mut self, history: &History<T>, position: u64, count: usize) -> &[f64] {
        let (lanes, start) = history.lanes_from(position);
        let mut parts = self
            .lines
            .iter_mut()
            .zip(&self.plan.lanes)
            .map(|(line, (lane, level))| {
                // No window that is summed holds a missing sample, but zero times NaN is NaN.
                line.run(level, count, |frames| {
                    T::widen_finite(&lanes[*lane][start..][..count], frames)
                })
            });
        if self.plan.lanes.len() == 1 {
            return parts.next().unwrap_or_default();
        }
        let sums = &mut self.sums[..count * self.plan.outputs];
        sums.fill(0.0);
        parts.for_each(|part| crate::linalg::add_scaled(sums, 1.0, part));
        sums
    }
}
