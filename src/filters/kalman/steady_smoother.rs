//! A fixed-lag smoother whose gain has settled: the filtered state, plus a short FIR filter of the later rows.
//!
//! The innovation `j` rows later has the weight `M = X C' S⁻¹`, where `X` is the covariance of the two rows' errors.
//! A backward pass hands that weight on to the samples that made the innovation.

use nalgebra::DMatrix;

use super::KalmanDesign;
use super::fast::{FastFilter, Piece, are_alike};
use crate::Real;
use crate::math::linalg::{factors_of, flush_tiny, sandwich, side_by_side};
use crate::math::vector::{Bank, OVERRUN, sized, unrolled};
use crate::sqrt::settled_covariance;
use crate::stage::History;

/// Beyond this lag, solving each row costs less than the sum.
const LONGEST: usize = 512;

#[derive(Clone, Debug)]
pub(super) struct SteadySmoother {
    bank: Bank<f64>,
    lag: usize,
    /// The factors of the filter's covariance that it is for, and of its own.
    filtered: Vec<f64>,
    pub factors: Vec<f64>,
    /// The filtered states, the measurements and the control inputs, each contiguous.
    lanes: Vec<Vec<f64>>,
}

impl SteadySmoother {
    pub fn new(design: &KalmanDesign, lag: usize) -> Option<Self> {
        let model = design
            .model()
            .discretize()
            .ok()
            .filter(|model| (1..=LONGEST).contains(&lag) && !model.has_schedule())?;
        let (n, a, b, c) = (
            model.states(),
            model.transition(),
            model.control(),
            model.observation(),
        );
        let ((process, noise), filtered) = (
            model.noise("").ok()?,
            settled_covariance(design.dynamics(), Some(0))?,
        );
        let predicted = sandwich(a, &filtered) + process;
        let weight = (sandwich(c, &predicted) + noise)
            .cholesky()?
            .solve(c)
            .transpose();
        let (gain, mut cross, mut weights) =
            (&predicted * &weight, &filtered * a.transpose(), Vec::new());
        for _ in 0..lag {
            weights.push(&cross * &weight);
            cross = (&cross - &cross * c.transpose() * gain.transpose()) * a.transpose();
            flush_tiny(cross.as_mut_slice());
        }
        // How the estimate answers a change in the filter's state, from the last row back.
        let (mut reach, mut controls) = (DMatrix::zeros(n, n), Vec::new());
        for weight in weights.iter_mut().rev() {
            *weight += &reach * &gain;
            reach -= &*weight * c;
            controls.insert(0, &reach * b);
            reach *= a;
        }
        let (own, later) = (
            reach + DMatrix::identity(n, n),
            [side_by_side(&weights), side_by_side(&controls)],
        );
        Some(Self {
            bank: Bank::new(&[(&own, n), (&later[0], c.nrows()), (&later[1], b.ncols())]),
            lag,
            filtered: factors_of(filtered),
            factors: factors_of(settled_covariance(design.dynamics(), Some(lag as isize))?),
            lanes: vec![vec![0.0; FastFilter::PIECE + lag + OVERRUN]; n + c.nrows() + b.ncols()],
        })
    }

    pub fn cost(&self) -> f64 {
        self.bank.cost()
    }

    /// Smooths the first rows of a piece, as long as their later rows are complete and even. Returns how many.
    pub fn run<T: Real>(
        &mut self,
        history: &History<T>,
        piece: Piece<'_>,
        states: &mut [f64],
    ) -> usize {
        let (n, end) = (piece.state(0).len(), piece.first + piece.rows as u64);
        if !(piece.is_steady && are_alike(piece.factors, &self.filtered, n, 1e-11)) {
            return 0;
        }
        let gap = history.next_gap(end..end + self.lag as u64);
        let count = ((gap - piece.first) as usize).saturating_sub(self.lag);
        let ((own, later), (streams, start)) =
            (self.lanes.split_at_mut(n), history.lanes_from(piece.first));
        sized!(n, deinterleave(piece.states, own));
        for (index, (lane, stream)) in later.iter_mut().zip(streams).enumerate() {
            let values =
                &stream[start + usize::from(index < history.channels())..][..count + self.lag - 1];
            lane.iter_mut()
                .zip(values)
                .for_each(|(slot, value)| *slot = value.to_f64());
        }
        self.bank.apply(&self.lanes, 0, &mut states[..count * n]);
        count
    }
}

/// Gives each lane its entry of the frames. `N` is the number of lanes, or 0.
fn deinterleave<const N: usize>(frames: &[f64], lanes: &mut [Vec<f64>]) {
    let n = if N > 0 { N } else { lanes.len() };
    unrolled::<N>(
        n,
        #[inline(always)]
        |i| {
            for (slot, frame) in lanes[i].iter_mut().zip(frames.chunks_exact(n)) {
                *slot = frame[i];
            }
        },
    );
}
