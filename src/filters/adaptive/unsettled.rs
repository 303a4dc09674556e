//! The rows of a small least-squares filter whose gain is still moving, as it is near gaps and uneven steps.
//!
//! These are the updates of [`LeastSquares`], with the state and the root in registers. A row that may need a cap is left to that.

use nalgebra::DMatrix;
use pulp::{Simd, WithSimd};

use super::least_squares::{LeastSquares, safe_variance};
use crate::Model;
use crate::filters::lanes::{LaneModel, UnevenSteps};
use crate::math::linalg::flush_tiny;
use crate::math::vector::{QUAD, arch, fused, sized};
use crate::stage::StepChecker;

/// The most states that it takes.
const LARGEST: usize = 6;

#[derive(Clone, Debug)]
pub(super) struct Unsettled {
    /// The frame of the usual step, as [`UnevenSteps`] gives those of others.
    usual: Vec<f64>,
    uneven: Option<UnevenSteps>,
    /// `C'`.
    channels: DMatrix<f64>,
    controls: usize,
    /// For each state: the variance up to which no measurement needs a cap.
    limits: Vec<f64>,
    inputs: Vec<f64>,
    states: Vec<f64>,
    /// The most rows that it tries at once, which are few after a refusal.
    pub stride: usize,
}

impl Unsettled {
    /// The most rows in one call.
    const PIECE: usize = 128;

    /// For a model as it was `given` and in discrete form, unless it is too large.
    pub fn new(given: &Model, model: &Model) -> Option<Self> {
        let weights = model.observation().column_iter();
        let lanes = || LaneModel::new(given, false).filter(|_| given.is_continuous());
        let parts = [
            model.transition().transpose(),
            model.transition() * 0.0,
            model.control().transpose(),
        ];
        (model.states() <= LARGEST).then(|| Self {
            usual: parts.iter().flatten().copied().collect(),
            uneven: lanes().map(|lanes| UnevenSteps::new(&lanes, Self::PIECE)),
            controls: model.controls(),
            stride: Self::PIECE,
            channels: model.observation().transpose(),
            limits: weights.map(|own| safe_variance(own.amax())).collect(),
            inputs: vec![0.0; Self::PIECE * (model.channels() + model.controls())],
            states: vec![0.0; Self::PIECE * model.states()],
        })
    }

    /// Room for the inputs of so many rows: the measurements of each, and the control inputs of the row before.
    pub fn inputs(&mut self, rows: usize) -> &mut [f64] {
        &mut self.inputs[..rows * (self.channels.ncols() + self.controls)]
    }

    /// Takes up to so many `rows` of those inputs, and returns their states. Any `times` are theirs, with the checker
    /// of the row before.
    pub fn run(
        &mut self,
        fit: &mut LeastSquares,
        forgetting: f64,
        state: &mut [f64],
        rows: usize,
        times: Option<(&[f64], &StepChecker)>,
    ) -> &[f64] {
        fn with<const N: usize>(job: Job<'_>) -> usize {
            arch().dispatch(SizedJob::<N>(job))
        }
        let (n, even) = (
            state.len(),
            times.map_or(rows, |(times, checker)| checker.even_run(times)),
        );
        let (steps, count) = match times.zip(self.uneven.as_mut()).filter(|_| even < rows) {
            Some(((times, checker), uneven)) => {
                let mut checker = checker.clone();
                uneven.frames(
                    &self.usual,
                    times.iter().map(|&time| checker.step_to(Some(time))),
                )
            }
            None => (&self.usual[..], even),
        };
        let job = Job {
            steps,
            inputs: &self.inputs,
            channels: &self.channels,
            controls: self.controls,
            limits: &self.limits,
            root: fit.root_mut(),
            growth: forgetting.sqrt().recip(),
            state,
            states: &mut self.states[..count * n],
        };
        let taken = sized!(n, with(job));
        self.stride = if taken < rows {
            QUAD
        } else {
            Self::PIECE.min(2 * self.stride)
        };
        &self.states[..taken * n]
    }
}

struct Job<'a> {
    /// The frame of each row's step, or one for all.
    steps: &'a [f64],
    inputs: &'a [f64],
    channels: &'a DMatrix<f64>,
    controls: usize,
    limits: &'a [f64],
    root: &'a mut [f64],
    growth: f64,
    state: &'a mut [f64],
    states: &'a mut [f64],
}

struct SizedJob<'a, const N: usize>(Job<'a>);

impl<const N: usize> WithSimd for SizedJob<'_, N> {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> usize {
        let Self(job) = self;
        let (m, p) = (job.channels.ncols(), job.controls);
        let (mut a, mut root, mut x) = ([[0.0; N]; N], [[0.0; N]; N], [0.0; N]);
        root.as_flattened_mut().copy_from_slice(job.root);
        x.copy_from_slice(job.state);
        let (mut steps, mut control) = (job.steps.chunks_exact(N * (2 * N + p)), &[][..]);
        let (mut grown, mut taken) = (a, 0);
        for frame in job.inputs.chunks_exact(m + p).take(job.states.len() / N) {
            if let Some(step) = steps.next() {
                for (at, &entry) in step[..N * N].iter().enumerate() {
                    (a[at % N][at / N], grown[at % N][at / N]) = (entry, entry * job.growth);
                }
                control = &step[2 * N * N..];
            }
            let (mut moved, mut variances) = (root, [0.0; N]);
            for column in &mut moved {
                *column = combination::<S, N>(&grown, column);
                flush_tiny(column);
                add_products::<S, N>(&mut variances, column, column);
            }
            if !(variances.iter().zip(job.limits)).all(|(variance, limit)| variance <= limit) {
                break;
            }
            (root, x) = (moved, combination::<S, N>(&a, &x));
            for (c, &input) in frame[m..].iter().enumerate() {
                for i in 0..N {
                    x[i] = fused::<S>(input, control[i * p + c], x[i]);
                }
            }
            flush_tiny(&mut x);
            for (&measured, h) in frame.iter().zip(job.channels.as_slice().chunks_exact(N)) {
                let error = measured - dot::<S, N>(h, &x);
                if error.is_finite() {
                    measure::<S, N>(&mut root, &mut x, h, error);
                }
            }
            job.states[taken * N..][..N].copy_from_slice(&x);
            taken += 1;
        }
        job.root.copy_from_slice(root.as_flattened());
        job.state.copy_from_slice(&x);
        taken
    }
}

/// Potter's update, for a measurement of unit variance.
#[inline(always)]
fn measure<S: Simd, const N: usize>(
    root: &mut [[f64; N]; N],
    state: &mut [f64; N],
    h: &[f64],
    error: f64,
) {
    let mut seen = [0.0; N];
    for (seen, column) in seen.iter_mut().zip(&*root) {
        *seen = dot::<S, N>(h, column);
    }
    let (gain, variance) = (
        combination::<S, N>(root, &seen),
        1.0 + dot::<S, N>(&seen, &seen),
    );
    add_products::<S, N>(state, &[error / variance; N], &gain);
    let shrink = -1.0 / (variance + variance.sqrt());
    for (column, seen) in root.iter_mut().zip(seen) {
        add_products::<S, N>(column, &[shrink * seen; N], &gain);
    }
}

#[inline(always)]
fn dot<S: Simd, const N: usize>(a: &[f64], b: &[f64; N]) -> f64 {
    let mut sum = a[0] * b[0];
    for i in 1..N {
        sum = fused::<S>(a[i], b[i], sum);
    }
    sum
}

#[inline(always)]
fn add_products<S: Simd, const N: usize>(sums: &mut [f64; N], a: &[f64; N], b: &[f64]) {
    for i in 0..N {
        sums[i] = fused::<S>(a[i], b[i], sums[i]);
    }
}

/// The sum of the columns, each times its weight.
#[inline(always)]
fn combination<S: Simd, const N: usize>(columns: &[[f64; N]; N], weights: &[f64; N]) -> [f64; N] {
    let mut sum = [0.0; N];
    for (column, &weight) in columns.iter().zip(weights) {
        add_products::<S, N>(&mut sum, &[weight; N], column);
    }
    sum
}
