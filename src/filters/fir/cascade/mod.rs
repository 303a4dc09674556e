//! All but the shortest windows, at a cost that barely grows with the horizon.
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
mod split;

use std::cell::LazyCell;
use std::ops::Range;
use std::sync::Arc;

use nalgebra::DMatrix;

use crate::Real;
use crate::base::memory::doubles;
use crate::math::vector::copy_finite;
use crate::stage::History;
use line::Line;
use plan::Level;
use split::Taps;

/// The most rows that go through at once.
const PIECE: usize = History::<f64>::BLOCK;
/// The horizons at which a cascade is tried.
pub(super) const CASCADED: Range<usize> = 64..1 << 21;

/// The cascades of a design, to its states and to its fitted measurements.
pub(super) type CascadePlans = [Option<Arc<CascadePlan>>; 2];

/// About the most bytes that it takes to make the kernels for so many outputs and columns of gains.
pub(super) fn footprint(horizon: usize, outputs: usize, columns: usize) -> u64 {
    match horizon < CASCADED.end {
        true if horizon < CASCADED.start => doubles([3, outputs, columns]),
        true => {
            doubles([3, outputs, columns]) + doubles([2 * PIECE, outputs + 3 * columns / horizon])
        }
        false => 0,
    }
}

/// For each input lane that matters: its number, and its filter.
#[derive(Debug)]
pub(super) struct CascadePlan {
    lanes: Vec<(usize, Level)>,
    horizon: usize,
    outputs: usize,
}

impl CascadePlan {
    /// The gains are as for a [`Bank`](crate::math::vector::Bank). Returns `None` if a lane has no split
    /// that is exact to rounding. `twins` computes the same gains again, with other rounding.
    pub fn new(
        gains: &[(&DMatrix<f64>, usize)],
        horizon: usize,
        lag: isize,
        states: usize,
        twins: impl Fn() -> Option<[DMatrix<f64>; 2]>,
    ) -> Option<Self> {
        let (outputs, kink) = (gains[0].0.nrows(), lag.max(0).unsigned_abs());
        let (block, mut lanes) = ((4 * states).next_power_of_two().max(16), Vec::new());
        let all = gains.iter().enumerate().flat_map(|(side, &(gain, width))| {
            (0..width).map(move |index| (side, gain, width, index))
        });
        let twins = LazyCell::new(twins);
        for (lane, (side, gain, width, index)) in all.enumerate() {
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
                is_upper: false,
            };
            if taps.values.iter().any(|&tap| tap != 0.0) {
                let rounding = LazyCell::new(|| {
                    twins.as_ref().map_or(vec![0.0; outputs], |twins| {
                        difference([gain, &twins[side]], index, width)
                    })
                });
                let level = Level::new(
                    &taps,
                    block,
                    &[1..kink, kink + 1..horizon],
                    2 * states,
                    &|output| rounding[output],
                )?;
                lanes.push((lane, level));
            }
        }
        Some(Self {
            lanes,
            horizon,
            outputs,
        })
    }

    /// The plan whose outputs are this matrix times its own.
    pub fn seen_through(&self, matrix: &DMatrix<f64>) -> Self {
        let seen = |(lane, level): &(usize, Level)| (*lane, level.seen_through(matrix));
        Self {
            lanes: self.lanes.iter().map(seen).collect(),
            horizon: self.horizon,
            outputs: matrix.nrows(),
        }
    }
}

/// How far each output's taps from one lane differ between two gains, summed over them.
fn difference([first, second]: [&DMatrix<f64>; 2], lane: usize, width: usize) -> Vec<f64> {
    let of_output = |i: usize| {
        let columns = (lane..first.ncols()).step_by(width);
        columns
            .map(|j| (first[(i, j)] - second[(i, j)]).abs())
            .sum()
    };
    (0..first.nrows()).map(of_output).collect()
}

/// A plan at work. It sums in `W`.
#[derive(Clone, Debug)]
pub(super) struct Cascade<W> {
    lanes: Arc<[(usize, Level<W>)]>,
    horizon: usize,
    outputs: usize,
    lines: Vec<Line<W>>,
    /// The next sample that it takes, if it has taken any.
    position: Option<u64>,
    /// The rows of a piece, and one lane's share of them.
    sums: Vec<W>,
    share: Vec<W>,
}

impl<W: Real> Cascade<W> {
    pub fn new(plan: &CascadePlan) -> Self {
        let lanes: Arc<[_]> = plan
            .lanes
            .iter()
            .map(|(lane, level)| (*lane, level.rounded()))
            .collect();
        let piece = || vec![W::default(); PIECE * plan.outputs];
        Self {
            lines: lanes
                .iter()
                .map(|(_, level)| Line::new(level, PIECE))
                .collect(),
            lanes,
            horizon: plan.horizon,
            outputs: plan.outputs,
            position: None,
            sums: piece(),
            share: piece(),
        }
    }

    /// The multiply-adds of a row.
    pub fn cost(&self) -> f64 {
        self.lanes.iter().map(|(_, level)| level.cost()).sum()
    }

    pub fn reset(&mut self) {
        self.position = None;
    }

    /// Fills `frames`. The window of the first starts at the sample `first`.
    pub fn apply<T: Real>(&mut self, history: &History<T>, first: u64, frames: &mut [T]) {
        let newest = first + self.horizon as u64 - 1;
        let mut position = self
            .position
            .filter(|position| (first..=newest).contains(position))
            .unwrap_or_else(|| {
                self.lines
                    .iter_mut()
                    .zip(self.lanes.iter())
                    .for_each(|(line, (_, level))| line.seek(level, first));
                first
            });
        let mut sums = std::mem::take(&mut self.sums);
        while position < newest {
            let count = PIECE.min((newest - position) as usize);
            self.take(history, position, &mut sums[..count * self.outputs]);
            position += count as u64;
        }
        for frames in frames.chunks_mut(PIECE * self.outputs) {
            if size_of::<W>() == size_of::<T>() {
                self.take(history, position, bytemuck::cast_slice_mut(frames));
            } else {
                self.take(history, position, &mut sums[..frames.len()]);
                T::narrow(bytemuck::cast_slice(&sums), frames);
            }
            position += (frames.len() / self.outputs) as u64;
        }
        (self.sums, self.position) = (sums, Some(position));
    }

    fn take<T: Real>(&mut self, history: &History<T>, position: u64, sums: &mut [W]) {
        let ((samples, start), share) =
            (history.lanes_from(position), &mut self.share[..sums.len()]);
        if self.lanes.is_empty() {
            sums.fill(W::default());
        }
        for (index, (line, (lane, level))) in
            self.lines.iter_mut().zip(self.lanes.iter()).enumerate()
        {
            // No window that is summed holds a missing sample, but zero times NaN is NaN.
            let fill = |frames: &mut [W]| copy_finite(&samples[*lane][start..], frames);
            if index == 0 {
                line.run(level, sums, fill);
            } else {
                line.run(level, share, fill);
                for (sum, share) in sums.iter_mut().zip(&*share) {
                    *sum = W::from_f64(sum.to_f64() + share.to_f64());
                }
            }
        }
    }
}
