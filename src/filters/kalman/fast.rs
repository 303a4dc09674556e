//! The fast path of a Kalman filter with no lag.
//!
//! It takes over from the square-root form once the state is known. It follows the covariance in
//! factors until that stops changing, and then runs with a constant gain until a sample is missing.

use std::ops::Range;

use nalgebra::DMatrix;

use super::factored::{UdFilter, WhitenedModel};
use crate::filters::{Outputs, SteadyFilter, residual};
use crate::math::linalg::{add_scaled, dot, flush_tiny, side_by_side};
use crate::sqrt::{Dynamics, Estimate, Segment};
use crate::stage::History;
use crate::{Model, Real};

/// The covariance is looked at on these rows of every [`PERIOD`]. The two stretches have coprime
/// lengths, so one that only cycles cannot pass for settled.
const PERIOD: u64 = 128;
const MIDWAY: u64 = 61;
/// It has settled when it changes by less than this share over both.
const SETTLED: f64 = 1e-14;

#[derive(Clone, Debug)]
pub(super) struct FastFilter {
    model: WhitenedModel,
    observation: DMatrix<f64>,
    /// `C [A | B]`, which predicts a row's measurements from the row before.
    predictor: DMatrix<f64>,
    filter: UdFilter,
    steady: Option<SteadyFilter>,
    is_settled: bool,
    /// The factors at the last look, and over how many stretches they have held, if no sample has been missing since.
    earlier: Vec<f64>,
    still_stretches: Option<u8>,
    gain: DMatrix<f64>,
    estimate: Estimate,
    inputs: Vec<f64>,
    states: Vec<f64>,
}

impl FastFilter {
    pub fn new(model: &Model, dynamics: &Dynamics) -> Option<Self> {
        let model = model.discretize().ok()?;
        let (n, m) = (model.states(), model.channels());
        Some(Self {
            model: WhitenedModel::new(&model, dynamics)?,
            observation: model.observation().clone(),
            predictor: model.observation()
                * side_by_side(&[model.transition().clone(), model.control().clone()]),
            filter: UdFilter::new(n, m),
            steady: SteadyFilter::new(&model),
            is_settled: false,
            earlier: vec![0.0; n * n],
            still_stretches: None,
            gain: DMatrix::zeros(n, m),
            estimate: Estimate {
                state: vec![0.0; n],
                covariance_root: vec![0.0; n * n],
            },
            inputs: vec![0.0; PERIOD as usize * (m + model.controls())],
            states: vec![0.0; PERIOD as usize * n],
        })
    }

    /// The multiply-adds of a row once it has settled.
    pub fn cost(&self) -> Option<f64> {
        self.steady
            .as_ref()
            .filter(|_| self.is_settled)
            .map(SteadyFilter::cost)
    }

    /// Takes over from a filter that has measured its row, and returns whether it could.
    pub fn take_over(&mut self, filter: &mut Segment) -> bool {
        (self.is_settled, self.still_stretches) = (false, None);
        self.filter.take_over(filter)
    }

    /// Hands back the estimate of the last row.
    pub fn hand_back(&mut self, filter: &mut Segment) {
        self.filter.hand_back(filter);
    }

    /// The first of `rows` that it cannot take: one with an uneven step, or with a missing
    /// measurement if their noises are correlated.
    pub fn reach<T: Real>(&self, history: &History<T>, rows: Range<u64>) -> u64 {
        if self.model.is_correlated {
            history.next_gap(rows)
        } else {
            history.next_uneven(rows)
        }
    }

    /// Writes `rows`, and returns the first that it did not.
    pub fn run<T: Real>(
        &mut self,
        history: &History<T>,
        Range { mut start, end }: Range<u64>,
        out: &mut Outputs<'_, T>,
    ) -> u64 {
        while start < end {
            self.estimate.state.copy_from_slice(&self.filter.state);
            let stop = match self.is_settled {
                true => self.run_steady(
                    history,
                    start..end.min(start + SteadyFilter::PIECE as u64),
                    out,
                ),
                false => {
                    let check = start / PERIOD * PERIOD
                        + if start % PERIOD < MIDWAY {
                            MIDWAY
                        } else {
                            PERIOD
                        };
                    let stop = self.run_factored(
                        history,
                        start..if out.wants_deviations() {
                            start + 1
                        } else {
                            end.min(check)
                        },
                        out,
                    );
                    if stop == start {
                        break;
                    } else if stop == check {
                        self.check_convergence();
                    }
                    stop
                }
            };
            start = stop;
        }
        start
    }

    fn run_factored<T: Real>(
        &mut self,
        history: &History<T>,
        rows: Range<u64>,
        out: &mut Outputs<'_, T>,
    ) -> u64 {
        let (first, n) = (rows.start, self.gain.nrows());
        let width = self.inputs.len() / PERIOD as usize;
        let inputs = &mut self.inputs[..(rows.end - first) as usize * width];
        history.gather(first, inputs);
        let count = self.filter.estimate(&self.model, inputs, &mut self.states);
        if history.next_gap(rows.clone()) < rows.end {
            self.still_stretches = None;
        }
        if out.wants_deviations() {
            self.filter
                .covariance_root(&mut self.estimate.covariance_root);
        }
        write(
            &self.states[..count * n],
            &mut self.estimate,
            [&self.observation, &self.predictor],
            history,
            first,
            out,
        );
        first + count as u64
    }

    fn run_steady<T: Real>(
        &mut self,
        history: &History<T>,
        rows: Range<u64>,
        out: &mut Outputs<'_, T>,
    ) -> u64 {
        let (first, gap) = (rows.start, history.next_gap(rows.clone()));
        self.is_settled = gap == rows.end;
        if let Some(steady) = self.steady.as_mut().filter(|_| gap > first) {
            let states = steady.run((gap - first) as usize, |inputs| {
                history.gather(first, inputs)
            });
            self.filter
                .state
                .copy_from_slice(&states[states.len() - self.gain.nrows()..]);
            write(
                states,
                &mut self.estimate,
                [&self.observation, &self.predictor],
                history,
                first,
                out,
            );
        }
        gap
    }

    fn check_convergence(&mut self) {
        flush_tiny(&mut self.filter.state);
        let (n, now) = (self.filter.state.len(), &self.filter.factors);
        let is_still = |i: usize| {
            // Each entry of `L sqrt(D)`, against the deviation of its state.
            let entry = |factors: &[f64], j: usize| {
                factors[j * n + j].sqrt() * if j < i { factors[i * n + j] } else { 1.0 }
            };
            let deviation = (0..=i).map(|j| entry(now, j).powi(2)).sum::<f64>().sqrt();
            (0..=i).all(|j| (entry(now, j) - entry(&self.earlier, j)).abs() <= SETTLED * deviation)
        };
        self.still_stretches = Some(
            self.still_stretches
                .filter(|_| (0..n).all(is_still))
                .map_or(0, |count| count.saturating_add(1)),
        );
        self.earlier.copy_from_slice(now);
        if self.still_stretches >= Some(2) && self.steady.is_some() {
            self.settle();
        }
    }

    /// Joins the gains of the channels, which were applied one after another, into one.
    fn settle(&mut self) {
        let (n, m) = self.gain.shape();
        for (input, gain) in self.gain.as_mut_slice().chunks_exact_mut(n).enumerate() {
            gain.fill(0.0);
            for (c, (h, own)) in self
                .model
                .channels
                .chunks_exact(n)
                .zip(self.filter.gains.chunks_exact(n))
                .enumerate()
            {
                add_scaled(gain, self.model.whitener[c * m + input] - dot(h, gain), own);
            }
        }
        self.filter
            .covariance_root(&mut self.estimate.covariance_root);
        if let Some(steady) = &mut self.steady {
            steady.set_gain(&self.gain);
            steady.start(&self.filter.state);
        }
        (self.is_settled, self.still_stretches) = (true, None);
    }
}

/// Writes the states of the rows from `first` on, which share the covariance of `estimate`. Its state is
/// that of the row before them.
fn write<T: Real>(
    states: &[f64],
    estimate: &mut Estimate,
    [observation, predictor]: [&DMatrix<f64>; 2],
    history: &History<T>,
    first: u64,
    out: &mut Outputs<'_, T>,
) {
    let (m, n) = observation.shape();
    if let Some(frames) = &mut out.innovation {
        let earlier = [&estimate.state[..]]
            .into_iter()
            .chain(states.chunks_exact(n));
        let frames = frames[out.written * m..]
            .chunks_exact_mut(m)
            .take(states.len() / n);
        for ((frame, state), row) in frames.zip(earlier).zip(first..) {
            for (channel, slot) in frame.iter_mut().enumerate() {
                let known = state.iter().copied().chain(history.frame(row - 1).skip(m));
                let predicted = known
                    .enumerate()
                    .map(|(j, x)| predictor[(channel, j)] * x)
                    .sum();
                *slot = T::from_f64(residual(history.value(channel, row), predicted));
            }
        }
    }
    if !out.wants_deviations() {
        return out.write_states(states, observation, |at, channel| {
            history.value(channel, first + at as u64)
        });
    }
    for (state, row) in states.chunks_exact(n).zip(first..) {
        estimate.state.copy_from_slice(state);
        out.write(Some(estimate), observation, |channel| {
            history.value(channel, row)
        });
    }
}
