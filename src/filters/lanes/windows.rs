//! The rows of a window estimator, or of a fixed-lag smoother, from the chains of their past and their future.

use std::ops::Range;
use std::sync::Arc;

use pulp::{Simd, WithSimd};

use super::algebra::{Algebra, QuadVec, Stack, zeros};
use super::chains::Chains;
use super::joins::scratch;
use super::lane_sized;
use super::leap::Leap;
use super::steps::{LaneModel, Step, StepLanes};
use super::table::parts;
use crate::Real;
use crate::math::vector::{Lane, QUAD, each_lane, with_quads};
use crate::stage::{Frames, History};

/// The most rows that are solved at once.
const PIECE: usize = 128;
/// The most rows that a predictor may look ahead: with control inputs, which it takes step by step, and with none.
const FURTHEST: [usize; 2] = [128, 4096];
/// The most numbers in the tables of one stretch.
const LARGEST: usize = 1 << 24;

/// Where the estimate of a row from its own sample and the earlier ones comes from.
#[derive(Clone, Copy)]
pub(crate) enum Past<'a> {
    Window,
    /// A Kalman filter's states from the first row on, and the factors of each, or one set for all.
    Filter(&'a [f64], &'a [f64]),
}

/// Some rows that have been solved.
pub(crate) struct Solved<'a> {
    pub states: &'a [f64],
    /// The covariance of each as `L` and `D` in one triangle, if it was asked for.
    pub factors: &'a [f64],
}

#[derive(Clone, Debug)]
pub(crate) struct WindowSolver {
    past: Option<Chains>,
    future: Option<Chains>,
    lag: isize,
    /// The steps from a row's chains to that row. One may stand for several.
    hops: usize,
    leap: Option<Leap>,
    /// The most rows that it tries at once, which are few after a refusal.
    stride: usize,
    steps: StepLanes,
    quads: QuadVec,
    inputs: QuadVec,
    /// The control inputs and the steps that lead from the row before each of some rows.
    controls: Vec<f64>,
    times: Vec<Option<f64>>,
    states: Vec<f64>,
    factors: Vec<f64>,
}

impl WindowSolver {
    /// About its bytes, for a window of so many rows.
    pub fn footprint(states: usize, rows: usize) -> u64 {
        8 * (Chains::size(states, rows).min(2 * LARGEST) + 100 * states * states) as u64
            * u64::from(Chains::size(states, 1) < LARGEST / 64)
    }

    /// For windows of `horizon` samples, or with none for the future of a Kalman filter.
    pub fn new(model: &Arc<LaneModel>, horizon: Option<usize>, lag: isize) -> Option<Self> {
        let (n, later, lead) = (
            model.states,
            lag.max(0).unsigned_abs(),
            lag.min(0).unsigned_abs(),
        );
        let fits = Chains::size(n, horizon.unwrap_or(later)) <= LARGEST
            && Chains::size(n, 1) < LARGEST / 64
            && lead <= FURTHEST[usize::from(model.controls == 0)];
        let repeated = (fits && lead > 1).then(|| model.repeated(lead)).flatten();
        let has_chains = horizon.is_some() || later > 0;
        (fits && (model.is_reversible || !has_chains)).then(|| Self {
            past: horizon.map(|horizon| Chains::new(model, horizon - later, false)),
            future: (later > 0).then(|| Chains::new(model, later, true)),
            lag,
            hops: if model.controls == 0 {
                lead.min(1)
            } else {
                lead
            } + later.min(1),
            leap: (model.additive_step.filter(|_| lead > 1))
                .map(|usual| Leap::new(usual, lead, PIECE)),
            stride: PIECE,
            steps: StepLanes::new(repeated.as_ref().unwrap_or(model)),
            quads: zeros(parts(n).iter().sum::<usize>() + n * (n + 1) + scratch(n)),
            inputs: zeros(model.controls),
            controls: vec![0.0; (PIECE + lead + QUAD) * model.controls],
            times: vec![None; PIECE + lead + QUAD],
            states: vec![0.0; PIECE * n],
            factors: vec![0.0; PIECE * n * n],
        })
    }

    pub fn reset(&mut self) {
        self.past
            .iter_mut()
            .chain(&mut self.future)
            .for_each(Chains::reset);
    }

    /// Solves the first of `rows`, and as many more as suit it. It solves none if the first is one that it
    /// refuses. The history must hold the windows of the rows before `stop`, which will be asked for next.
    pub fn solve<T: Real>(
        &mut self,
        history: &History<T>,
        rows: Range<u64>,
        stop: u64,
        past: Past<'_>,
        wants_covariance: bool,
    ) -> Solved<'_> {
        let (n, p, lag) = (
            self.steps.model.states,
            self.steps.model.controls,
            self.lag as i64,
        );
        let Some(end) = rows.start.checked_add_signed(lag.min(0)) else {
            return Solved {
                states: &[],
                factors: &[],
            };
        };
        let (mut count, mut places) = (self.stride.min((rows.end - rows.start) as usize), [0; 2]);
        for (side, (chains, shift)) in [(&mut self.past, lag.min(0)), (&mut self.future, lag)]
            .into_iter()
            .enumerate()
        {
            if let Some(chains) = chains {
                let (place, ready) = chains.cover(
                    history,
                    rows.start.wrapping_add_signed(shift),
                    (stop - 1).wrapping_add_signed(shift),
                );
                (places[side], count) = (place, count.min(ready));
            }
        }
        if let Some(leap) = &mut self.leap {
            leap.write_times(history, end, &mut self.times[..count]);
        }
        let steps = if lag == 0 || self.leap.is_some() {
            0
        } else {
            count + self.hops - 1
        };
        for (at, row) in (end..).take(steps).enumerate() {
            self.times[at] = history.step_to(row + 1);
            for (c, slot) in self.controls[at * p..][..p].iter_mut().enumerate() {
                *slot = history.value(history.channels() + c, row);
            }
        }
        join_all(
            self,
            Piece {
                places,
                count,
                past,
                wants_covariance,
            },
        );
        let mut solved = f64::finite_run(&self.states[..count * n]) / n;
        if wants_covariance && lag < 0 {
            // The variances of a far prediction overflow long before their roots do.
            let overflows = |factors: &[f64]| factors.iter().step_by(n + 1).any(|d| !d.is_finite());
            let mut rows = self.factors.chunks_exact(n * n).take(solved);
            solved = rows.position(overflows).unwrap_or(solved);
        }
        self.stride = if solved < count {
            QUAD
        } else {
            PIECE.min(2 * self.stride)
        };
        Solved {
            states: &self.states[..solved * n],
            factors: &self.factors[..solved * n * n],
        }
    }
}

#[derive(Clone, Copy)]
struct Piece<'a> {
    places: [usize; 2],
    count: usize,
    past: Past<'a>,
    wants_covariance: bool,
}

fn join_all(solver: &mut WindowSolver, piece: Piece<'_>) {
    fn with<const N: usize>(solver: &mut WindowSolver, piece: Piece<'_>) {
        with_quads::<N, _>(Job::<N> { solver, piece });
    }
    lane_sized!(solver.steps.model.states, with(solver, piece));
}

struct Job<'a, 'b, const N: usize> {
    solver: &'a mut WindowSolver,
    piece: Piece<'b>,
}

impl<const N: usize> WithSimd for Job<'_, '_, N> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let WindowSolver {
            past,
            future,
            lag,
            hops,
            steps,
            quads,
            inputs,
            controls,
            times,
            states,
            factors,
            ..
        } = self.solver;
        let Piece {
            places,
            count,
            wants_covariance,
            ..
        } = self.piece;
        let (algebra, p) = (
            Algebra::<S, N>::new(simd, steps.model.states),
            steps.model.controls,
        );
        let n = algebra.n();
        let mut stack = Stack::<N, 23>::ZERO;
        let (state, quads) = stack.or(quads).split_at_mut(parts(n).iter().sum());
        let (x, quads) = quads.split_at_mut(n);
        let (covariance, quads) = quads.split_at_mut(n * n);
        let work = &mut quads[..scratch(n)];
        for first in (0..count).step_by(QUAD) {
            if let Some(chains) = past {
                algebra.load(
                    &chains.tables[0],
                    &chains.tables[1],
                    places[0] + first,
                    state,
                    work,
                );
                algebra.solve(
                    state,
                    x,
                    (wants_covariance || future.is_some()).then_some(covariance),
                    work,
                );
            } else if let Past::Filter(states, factors) = self.piece.past {
                let rows = each_lane(|lane| (first + lane).min(count - 1));
                algebra.gather(states, rows, x);
                algebra.gather(
                    factors,
                    if factors.len() > n * n {
                        rows
                    } else {
                        [0; QUAD]
                    },
                    covariance,
                );
            }
            // A predictor steps the past forwards, and a smoother steps the future back by one row.
            for ahead in 0..*hops {
                let rows = each_lane(|lane| first + ahead + lane);
                let way = |lane: usize| match *lag > 0 {
                    true => Step::backward(times[rows[lane]]),
                    false => Step::forward(times[rows[lane]]),
                };
                steps.load(algebra, each_lane(way));
                algebra.gather(controls, rows, &mut inputs[..p]);
                let (mean, factors) = match future {
                    Some(chains) => {
                        algebra.load(
                            &chains.tables[1],
                            &chains.tables[0],
                            places[1] + first,
                            state,
                            work,
                        );
                        let (mean, rest) = state.split_at_mut(parts(n)[0]);
                        algebra.predict_mean(&steps.entries, &inputs[..p], mean, n + 1, work);
                        (None, &mut rest[..n * n])
                    }
                    None => (Some(&mut *x), &mut *covariance),
                };
                if let Some(mean) = mean {
                    algebra.predict_mean(&steps.entries, &inputs[..p], mean, 1, work);
                }
                if wants_covariance || future.is_some() {
                    algebra.predict_covariance(&steps.entries, factors, work);
                }
            }
            if future.is_some() {
                algebra.fuse(
                    x,
                    covariance,
                    state,
                    &steps.model.channels,
                    wants_covariance,
                    work,
                );
            }
            algebra.scatter(x, &mut states[first * n..], n);
            if wants_covariance {
                algebra.scatter(covariance, &mut factors[first * n * n..], n * n);
            }
        }
    }
}
