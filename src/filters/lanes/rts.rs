//! The gains of the Rauch-Tung-Striebel smoother, which do not depend on one another.
//!
//! Given the state of the next row, that of a row is `x + J (next - A x - B u)`, with `J = P A' (A P A' + Q)⁻¹`.
//! Both `J` and the covariance that is left come from one Gram-Schmidt pass over `[A L | noise]` and `[L | 0]`.

#![allow(
    clippy::needless_range_loop,
    reason = "the indices are those of the equations"
)]

use std::sync::Arc;

use pulp::{Simd, WithSimd};

use super::algebra::{Algebra, QuadVec, Stack, UNKNOWN, ZERO, zeros};
use super::lane_sized;
use super::steps::{LaneModel, Step, StepLanes};
use crate::Real;
use crate::math::vector::{QUAD, each_lane, sized, splat, with_quads};
use crate::stage::{Frames, History};

/// A smaller pivot of the prediction, as a share of its variable, has lost too many digits.
const WEAKEST: f64 = 1e-10;

#[derive(Clone, Debug)]
pub(crate) struct RtsGains {
    /// For each row `[J | root of the covariance that is left]`, or one such frame for all. `J` is NaN where it
    /// cannot be trusted, and the root is lower triangular.
    pub frames: Vec<f64>,
    /// For each row: what the next row's measurements added to its prediction.
    pub corrections: Vec<f64>,
    steps: StepLanes,
    /// No pivot of a prediction may be below its entry here.
    pub floors: Vec<f64>,
    wants_covariance: bool,
    kinds: Vec<Step>,
    controls: Vec<f64>,
    quads: QuadVec,
    inputs: QuadVec,
}

impl RtsGains {
    /// For up to `rows` at once.
    pub fn new(model: &Arc<LaneModel>, rows: usize, wants_covariance: bool) -> Self {
        let (n, rows) = (model.states, rows.next_multiple_of(QUAD));
        Self {
            frames: vec![0.0; rows * 2 * n * n],
            corrections: vec![0.0; rows * n],
            steps: StepLanes::new(model),
            floors: vec![0.0; n],
            wants_covariance,
            kinds: vec![Step::FORWARD; rows],
            controls: vec![0.0; rows * model.controls],
            quads: zeros(7 * n * n + 4 * n),
            inputs: zeros(model.controls),
        }
    }

    /// For the rows from `first` on. It takes their filtered states and that of the row after them, and the factors
    /// of each, or one set for all if their steps are even.
    pub fn compute<T: Real>(
        &mut self,
        history: &History<T>,
        first: u64,
        states: &[f64],
        factors: &[f64],
    ) {
        fn with<const N: usize>(gains: &mut RtsGains, states: &[f64], factors: &[f64]) {
            with_quads::<N, _>(Job::<N> {
                gains,
                states,
                factors,
            });
        }
        let (n, p) = (self.steps.model.states, self.steps.model.controls);
        for (kind, row) in self
            .kinds
            .iter_mut()
            .zip(first..)
            .take((factors.len() / (n * n)).max(QUAD))
        {
            *kind = Step::forward(history.step_to(row + 1));
        }
        for (at, row) in (first..)
            .take(if p > 0 { states.len() / n - 1 } else { 0 })
            .enumerate()
        {
            for (c, slot) in self.controls[at * p..][..p].iter_mut().enumerate() {
                *slot = history.value(history.channels() + c, row);
            }
        }
        lane_sized!(n, with(self, states, factors));
    }

    /// The same with one set of factors. Only the first rows then go through the lanes, so the rounding depends on where
    /// the rows start.
    pub fn compute_steady<T: Real>(
        &mut self,
        history: &History<T>,
        first: u64,
        states: &[f64],
        factors: &[f64],
    ) {
        fn correct<const N: usize>(
            transition: &[f64],
            states: &[f64],
            corrections: &mut [f64],
            n: usize,
        ) {
            let n = if N > 0 { N } else { n };
            let (transition, pairs) = (
                &transition[..n * n],
                states.chunks_exact(n).zip(states[n..].chunks_exact(n)),
            );
            for (correction, (state, next)) in corrections.chunks_exact_mut(n).zip(pairs) {
                for i in 0..n {
                    correction[i] = next[i]
                        - (1..n).fold(transition[i * n] * state[0], |sum, j| {
                            sum + transition[i * n + j] * state[j]
                        });
                }
            }
        }
        let (n, rows) = (
            self.steps.model.states,
            states.len() / self.steps.model.states - 1,
        );
        if self.steps.model.controls > 0 || rows <= QUAD || n > 6 {
            return self.compute(history, first, states, factors);
        }
        self.compute(history, first, &states[..(QUAD + 1) * n], factors);
        sized!(
            n,
            correct(
                self.steps.model.transition(),
                &states[QUAD * n..],
                &mut self.corrections[QUAD * n..],
                n
            )
        );
    }
}

struct Job<'a, const N: usize> {
    gains: &'a mut RtsGains,
    states: &'a [f64],
    factors: &'a [f64],
}

impl<const N: usize> WithSimd for Job<'_, N> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let RtsGains {
            frames,
            corrections,
            steps,
            floors,
            wants_covariance,
            kinds,
            controls,
            quads,
            inputs,
        } = self.gains;
        let (algebra, p) = (
            Algebra::<S, N>::new(simd, steps.model.states),
            steps.model.controls,
        );
        let (v, n) = (algebra.v, algebra.n());
        let mut stack = Stack::<N, 11>::ZERO;
        let (x, quads) = stack.or(quads).split_at_mut(n);
        let (next, quads) = quads.split_at_mut(n);
        let (own, quads) = quads.split_at_mut(n * n);
        let (rows, quads) = quads.split_at_mut(4 * n * n);
        let (weights, quads) = quads.split_at_mut(2 * n);
        let joint = &mut quads[..2 * n * n];
        let (last, last_factors) = (self.states.len() / n - 2, self.factors.len() / (n * n) - 1);
        for first in (0..=last).step_by(QUAD) {
            let at = each_lane(|lane| (first + lane).min(last));
            if first <= last_factors {
                steps.load(algebra, each_lane(|lane| kinds[at[lane]]));
            }
            algebra.gather(self.states, at, x);
            algebra.gather(controls, at, &mut inputs[..p]);
            algebra.predict_mean(&steps.entries, &inputs[..p], x, 1, next);
            algebra.gather(&self.states[n..], at, next);
            for i in 0..n {
                next[i] = v.sub(next[i], x[i]);
            }
            algebra.scatter(next, &mut corrections[first * n..], n);
            if first > last_factors {
                continue;
            }

            algebra.gather(
                self.factors,
                each_lane(|lane| at[lane].min(last_factors)),
                own,
            );
            algebra.predicted_rows(&steps.entries, own, rows, weights);
            rows[2 * n * n..].fill(ZERO);
            algebra.place_lower(own, &mut rows[2 * n * n..], 2 * n, weights);
            algebra.factorise(rows, weights, joint, |j| n + j + 1);
            let (predicted, gain) = joint.split_at_mut(n * n);
            let mut doubt = algebra.doubt(
                WEAKEST,
                #[inline(always)]
                |i| predicted[i * n + i],
                #[inline(always)]
                |k, i| predicted[i * n + k],
            );
            for i in 0..n {
                doubt = v.if_less(splat(floors[i]), predicted[i * n + i], doubt, UNKNOWN);
            }
            // The shares are `J` times the `L` of the prediction.
            for i in 0..n {
                for back in 0..n {
                    let j = n - 1 - back;
                    for k in j + 1..n {
                        gain[i * n + j] =
                            v.sub_product(gain[i * n + j], gain[i * n + k], predicted[k * n + j]);
                    }
                }
            }
            gain[0] = v.add(gain[0], doubt);
            let frames = &mut frames[first * 2 * n * n..];
            algebra.scatter(gain, frames, 2 * n * n);
            if *wants_covariance {
                algebra.factorise(&mut rows[2 * n * n..], weights, own, |_| 2 * n);
                for j in 0..n {
                    own[j * n + j] = v.sqrt(own[j * n + j]);
                    for i in j + 1..n {
                        (own[i * n + j], own[j * n + i]) =
                            (v.mul(own[i * n + j], own[j * n + j]), ZERO);
                    }
                }
                algebra.scatter(own, &mut frames[n * n..], 2 * n * n);
            }
        }
    }
}
