//! The fast path of a Kalman filter, a piece of the stream at a time.
//!
//! It takes over from the square-root form once the state is known. It follows the covariance in
//! factors until that stops changing, and then runs with a constant gain until a sample is missing.

use std::ops::Range;

use nalgebra::DMatrix;

use super::KalmanDesign;
use super::factored::{Recovery, Results, Rows, UdFilter, WhitenedModel};
use crate::Real;
use crate::filters::SteadyFilter;
use crate::filters::lanes::UnevenSteps;
use crate::math::linalg::{add_scaled, dot, factored_variance, flush_tiny, sandwich, side_by_side};
use crate::math::vector::sized;
use crate::sqrt::Segment;
use crate::stage::{Frames, History};

/// The covariance is looked at on these rows of every [`PERIOD`]. The two stretches have coprime
/// lengths, so one that only cycles cannot pass for settled.
const PERIOD: u64 = 128;
const MIDWAY: u64 = 61;
/// It has settled when it changes by less than this share over both, or is that near to where it last settled.
const SETTLED: f64 = 1e-14;
/// The fewest rows that are tried at once.
const CAUTIOUS: u64 = 4;

/// What a piece must have besides its states.
#[derive(Clone, Copy)]
pub(crate) struct Wants {
    pub factors: bool,
    pub predictions: bool,
}

/// The filtered estimates of some rows.
#[derive(Clone, Copy)]
pub(crate) struct Piece<'a> {
    pub first: u64,
    pub rows: usize,
    pub states: &'a [f64],
    /// The covariance of each as `L` and `D` in one triangle, or one for all if it `is_steady`.
    pub factors: &'a [f64],
    /// For each channel of each row: its prediction from the rows before, and the variance of its innovation.
    pub predictions: &'a [[f64; 2]],
    /// Whether the gain is the constant one, so that the rows are complete and even.
    pub is_steady: bool,
}

impl<'a> Piece<'a> {
    pub fn state(&self, at: usize) -> &'a [f64] {
        let n = self.states.len() / self.rows;
        &self.states[at * n..][..n]
    }

    /// The factors of the rows from `at` on.
    pub fn factors_from(&self, at: usize) -> &'a [f64] {
        &self.factors[if self.is_steady {
            0
        } else {
            at * self.factors.len() / self.rows
        }..]
    }

    pub fn factors_of(&self, at: usize) -> &'a [f64] {
        &self.factors_from(at)[..self.state(0).len().pow(2)]
    }
}

#[derive(Clone, Debug)]
pub(super) struct FastFilter {
    pub model: WhitenedModel,
    /// `C [A | B]`, which predicts a row's measurements from the row before, with a column for each channel.
    predictor: DMatrix<f64>,
    /// The variances of those predictions' errors if that row's state were known, and with its settled covariance.
    variances: Vec<[f64; 2]>,
    filter: UdFilter,
    uneven: Option<UnevenSteps>,
    steady: Option<SteadyFilter>,
    is_settled: bool,
    /// The factors that `steady` has the gain of.
    settled: Vec<f64>,
    /// The way back to those after a missing row. While it is on that way: how far it had come before the last piece, and after.
    recovery: Recovery,
    recovered: Option<Range<usize>>,
    /// The factors at the last look, and over how many stretches they have held, if no sample has been missing since.
    earlier: Vec<f64>,
    still_stretches: Option<u8>,
    gain: DMatrix<f64>,
    /// The most rows that it tries at once, which are few after it was sent back.
    stride: u64,
    inputs: Vec<f64>,
    /// The last piece. Its states and its factors follow those of the row before it.
    rows: Range<u64>,
    was_steady: bool,
    states: Vec<f64>,
    factors: Vec<f64>,
    predictions: Vec<[f64; 2]>,
}

impl FastFilter {
    /// The most rows in a piece.
    pub const PIECE: usize = SteadyFilter::PIECE;

    pub fn new(design: &KalmanDesign) -> Option<Self> {
        let model = design.model().discretize().ok()?;
        let (n, m, c, (process, noise)) = (
            model.states(),
            model.channels(),
            model.observation(),
            model.noise("").ok()?,
        );
        // The factors of a large model's rows would outgrow the caches.
        let rows = (65_536 / (n * n)).clamp(1, (PERIOD - MIDWAY) as usize);
        let lanes = design.lanes().filter(|_| design.model().is_continuous());
        Some(Self {
            model: WhitenedModel::new(&model, design.dynamics())?,
            predictor: (c * side_by_side(&[model.transition().clone(), model.control().clone()]))
                .transpose(),
            variances: (sandwich(c, &process) + noise)
                .diagonal()
                .iter()
                .map(|&variance| [variance; 2])
                .collect(),
            filter: UdFilter::new(n, m),
            uneven: lanes.map(|lanes| UnevenSteps::new(lanes, rows)),
            steady: SteadyFilter::new(&model),
            is_settled: false,
            settled: vec![f64::NAN; n * n],
            recovery: Recovery::new(n, m, model.controls()),
            recovered: None,
            earlier: vec![0.0; n * n],
            still_stretches: None,
            gain: DMatrix::zeros(n, m),
            stride: Self::PIECE as u64,
            inputs: vec![0.0; rows * (m + model.controls())],
            rows: 0..0,
            was_steady: false,
            states: vec![0.0; (1 + Self::PIECE) * n],
            factors: vec![0.0; (1 + rows) * n * n],
            predictions: vec![[0.0; 2]; Self::PIECE * m],
        })
    }

    /// The multiply-adds of a row once it has settled.
    pub fn cost(&self) -> Option<f64> {
        self.steady
            .as_ref()
            .filter(|_| self.is_settled)
            .map(SteadyFilter::cost)
    }

    /// Forgets where it settled.
    pub fn reset(&mut self) {
        self.settled.fill(f64::NAN);
    }

    /// Takes over from a filter that has measured its row, and returns whether it could.
    pub fn take_over(&mut self, filter: &mut Segment) -> bool {
        (self.is_settled, self.still_stretches, self.recovered) = (false, None, None);
        if !self.filter.take_over(filter) {
            return false;
        }
        // A gate leaves a row out in square-root form, and the way back starts there.
        let (n, own) = (self.filter.state.len(), &mut self.filter.factors);
        if !self.settled[0].is_nan()
            && self.recovery.knows(&self.model, 1)
            && are_alike(own, self.recovery.first(), n, SETTLED)
        {
            own.copy_from_slice(self.recovery.first());
            self.recovered = Some(1..1);
        }
        true
    }

    /// Goes on from this estimate of a row.
    pub fn start(&mut self, state: &[f64], factors: &[f64]) {
        (self.is_settled, self.still_stretches, self.recovered) = (false, None, None);
        self.filter.state.copy_from_slice(state);
        self.filter.factors.copy_from_slice(factors);
    }

    /// Hands back the estimate of the last row.
    pub fn hand_back(&mut self, filter: &mut Segment) {
        self.filter.hand_back(filter);
    }

    /// The last row, which has this number, as a piece with no predictions.
    pub fn last_row(&self, first: u64) -> Piece<'_> {
        Piece {
            first,
            rows: 1,
            states: &self.filter.state,
            factors: &self.filter.factors,
            predictions: &[],
            is_steady: false,
        }
    }

    /// The first of `rows` that it cannot take: one with an uneven step, if the lanes cannot work that out.
    pub fn reach<T: Real>(&self, history: &History<T>, rows: Range<u64>) -> u64 {
        match self.uneven {
            Some(_) => rows.end,
            None => history.next_uneven(rows),
        }
    }

    /// Filters the first of `rows` and as many more as suit it, and returns the first that it did not.
    pub fn run<T: Real>(
        &mut self,
        history: &History<T>,
        Range { start, end }: Range<u64>,
        wants: Wants,
    ) -> u64 {
        let (n, end) = (self.gain.nrows(), end.min(start + self.stride));
        self.states[..n].copy_from_slice(&self.filter.state);
        self.factors[..n * n].copy_from_slice(&self.filter.factors);
        let gap = if self.is_settled {
            history.next_gap(start..end)
        } else {
            start
        };
        (self.was_steady, self.is_settled) = (gap > start, gap == end);
        self.rows = start..gap;
        match self.was_steady {
            true => self.run_steady(history, wants),
            false => self.run_factored(history, end, wants),
        }
        self.stride = (2 * self.stride).min(Self::PIECE as u64);
        self.rows.end
    }

    /// What the last run gave.
    pub fn piece(&self, wants: Wants) -> Piece<'_> {
        let ((n, m), rows) = (
            self.gain.shape(),
            (self.rows.end - self.rows.start) as usize,
        );
        Piece {
            first: self.rows.start,
            rows,
            states: match self.steady.as_ref().filter(|_| self.was_steady) {
                Some(steady) => steady.last_states(),
                None => &self.states[n..][..rows * n],
            },
            factors: match self.was_steady {
                true => &self.factors[..n * n],
                false => &self.factors[n * n..][..if wants.factors { rows * n * n } else { 0 }],
            },
            predictions: &self.predictions[..if wants.predictions { rows * m } else { 0 }],
            is_steady: self.was_steady,
        }
    }

    /// Goes back to where it had taken only so many rows of the last piece, which must have its factors.
    pub fn rewind(&mut self, kept: usize) {
        let n = self.gain.nrows();
        let state = match self.steady.as_ref().filter(|_| self.was_steady && kept > 0) {
            Some(steady) => &steady.last_states()[(kept - 1) * n..],
            None => &self.states[kept * n..],
        };
        self.filter.state.copy_from_slice(&state[..n]);
        let factors = &self.factors[if self.was_steady { 0 } else { kept * n * n }..];
        self.filter.factors.copy_from_slice(&factors[..n * n]);
        (self.is_settled, self.still_stretches) = (false, None);
        self.recovered = match self.was_steady {
            true => Some(0..0),
            false => (self.recovered.take())
                .filter(|rows| !rows.is_empty())
                .map(|rows| rows.start..rows.start + kept),
        };
        self.stride = CAUTIOUS.max(kept as u64);
    }

    fn run_factored<T: Real>(&mut self, history: &History<T>, end: u64, wants: Wants) {
        let (first, n) = (self.rows.start, self.gain.nrows());
        let (most, check) = (
            self.factors.len() / (n * n) - 1,
            first / PERIOD * PERIOD
                + if first % PERIOD < MIDWAY {
                    MIDWAY
                } else {
                    PERIOD
                },
        );
        let end = self.reach(history, first..end.min(check).min(first + most as u64));
        self.recovered = self.recovering(history, first..end);
        let end = self
            .recovered
            .as_ref()
            .map_or(end, |rows| first + rows.len() as u64);
        let (steps, count) = match self
            .uneven
            .as_mut()
            .filter(|_| history.next_uneven(first..end) < end)
        {
            Some(uneven) => uneven.frames(
                &self.model.step,
                (first..end).map(|row| history.step_to(row)),
            ),
            None => (&[][..], (end - first) as usize),
        };
        let width = self.inputs.len() / most;
        let values = &mut self.inputs[..count * width];
        history.gather(first, values);
        let results = Results {
            states: &mut self.states[n..],
            factors: if wants.factors {
                &mut self.factors[n * n..]
            } else {
                &mut []
            },
            predictions: if wants.predictions {
                &mut self.predictions
            } else {
                &mut []
            },
        };
        self.recovered = self
            .recovered
            .take()
            .filter(|rows| self.recovery.knows(&self.model, rows.end));
        let taken = match self.recovered.clone() {
            Some(rows) => {
                self.recovery
                    .replay(&mut self.filter, &self.model, (rows, values), results)
            }
            None => self
                .filter
                .estimate(&self.model, Rows { values, steps }, results),
        };
        self.rows.end = first + taken as u64;
        if history.next_gap(self.rows.clone()) < self.rows.end {
            self.still_stretches = None;
        }
        if self.rows.end == check {
            self.check_convergence();
        }
    }

    /// Where the first of `rows` and some more lie on the way back from one missing row, if they do.
    fn recovering<T: Real>(
        &self,
        history: &History<T>,
        Range { start, end }: Range<u64>,
    ) -> Option<Range<usize>> {
        let come = self.recovered.as_ref().filter(|_| start < end)?.end;
        let is_missing = || {
            history.step_to(start).is_none()
                && (0..history.channels()).all(|channel| !history.value(channel, start).is_finite())
        };
        let complete_from = if come > 0 {
            start
        } else {
            is_missing().then_some(start + 1)?
        };
        let count = (history.next_gap(complete_from..end) - start) as usize;
        Some(come..self.recovery.rows().min(come + count)).filter(|rows| !rows.is_empty())
    }

    fn run_steady<T: Real>(&mut self, history: &History<T>, wants: Wants) {
        let (Some(steady), (n, m)) = (&mut self.steady, self.gain.shape()) else {
            return;
        };
        let (first, count) = (self.rows.start, (self.rows.end - self.rows.start) as usize);
        let states = steady.run(count, |inputs| history.gather(first, inputs));
        self.filter
            .state
            .copy_from_slice(&states[states.len() - n..]);
        if !wants.predictions {
            return;
        }
        self.states[n..][..states.len()].copy_from_slice(states);
        for (c, (weights, &[_, variance])) in self
            .predictor
            .column_iter()
            .zip(&self.variances)
            .enumerate()
        {
            let (weights, predictions) = (weights.as_slice(), &mut self.predictions[c..count * m]);
            sized!(
                n,
                predict(&weights[..n], variance, &self.states, predictions, m)
            );
            for (lane, weight) in (m..).zip(&weights[n..]) {
                for (prediction, row) in predictions.iter_mut().step_by(m).zip(first..) {
                    prediction[0] += weight * history.value(lane, row - 1);
                }
            }
        }
    }

    fn check_convergence(&mut self) {
        flush_tiny(&mut self.filter.state);
        let (n, now) = (self.filter.state.len(), &self.filter.factors);
        let is_still = self.still_stretches.is_some() && are_alike(now, &self.earlier, n, SETTLED);
        self.still_stretches = Some(
            self.still_stretches
                .filter(|_| is_still)
                .map_or(0, |count| count.saturating_add(1)),
        );
        self.earlier.copy_from_slice(now);
        let has_returned = are_alike(now, &self.settled, n, SETTLED);
        if !has_returned && self.still_stretches >= Some(2) && self.steady.is_some() {
            self.settle();
        } else if !has_returned {
            return;
        }
        self.steady
            .iter_mut()
            .for_each(|steady| steady.start(&self.filter.state));
        self.filter.factors.copy_from_slice(&self.settled);
        (self.is_settled, self.still_stretches, self.recovered) = (true, None, Some(0..0));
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
        self.settled.copy_from_slice(&self.filter.factors);
        self.recovery.restart(&self.filter);
        for ([least, variance], weights) in
            self.variances.iter_mut().zip(self.predictor.column_iter())
        {
            *variance = *least + factored_variance(&self.settled, n, |i| weights[i]);
        }
        self.steady
            .iter_mut()
            .for_each(|steady| steady.set_gain(&self.gain));
    }
}

/// Whether each entry of two roots `L sqrt(D)` is the same, within this share of the deviation of its state.
pub(super) fn are_alike(first: &[f64], second: &[f64], n: usize, share: f64) -> bool {
    (0..n).all(|i| {
        let entry = |factors: &[f64], j: usize| {
            factors[j * n + j].sqrt() * if j < i { factors[i * n + j] } else { 1.0 }
        };
        let deviation = (0..=i).map(|j| entry(first, j).powi(2)).sum::<f64>().sqrt();
        (0..=i).all(|j| (entry(first, j) - entry(second, j)).abs() <= share * deviation)
    })
}

/// Writes every `stride`th of the predictions, each from a state. `N` is the length of that, or 0.
fn predict<const N: usize>(
    weights: &[f64],
    variance: f64,
    states: &[f64],
    predictions: &mut [[f64; 2]],
    stride: usize,
) {
    let weights = if N > 0 { &weights[..N] } else { weights };
    for (prediction, state) in predictions
        .iter_mut()
        .step_by(stride)
        .zip(states.chunks_exact(weights.len()))
    {
        *prediction = [
            weights
                .iter()
                .zip(state)
                .map(|(weight, x)| weight * x)
                .sum(),
            variance,
        ];
    }
}
