//! The updates of the two families, with the state in registers.

use nalgebra::DMatrix;
use pulp::{Simd, WithSimd};

use crate::filters::adaptive::step_size::StepSize;
use crate::math::linalg::flush_tiny;
use crate::math::vector::{fused, sized, with_quads};

pub(super) struct Rows<'a> {
    /// The frame of each row's step, or one for all.
    pub steps: &'a [f64],
    pub inputs: &'a [f64],
    pub channels: &'a DMatrix<f64>,
    pub controls: usize,
    pub state: &'a mut [f64],
    pub states: &'a mut [f64],
}

/// The RLS family. It stops at a row that may need a cap.
pub(super) struct Potter<'a> {
    pub root: &'a mut [f64],
    pub growth: f64,
    pub limits: &'a [f64],
}

/// The LMS family.
pub(super) struct ConstantGain<'a> {
    pub rule: &'a mut StepSize,
    /// Room for `C'`.
    pub present: &'a mut DMatrix<f64>,
}

impl ConstantGain<'_> {
    /// The direction for those of the `channels` that are `measured`.
    fn direction(&mut self, channels: &DMatrix<f64>, measured: &[f64]) -> &[f64] {
        self.present.copy_from(channels);
        for (mut column, y) in self.present.column_iter_mut().zip(measured) {
            if !y.is_finite() {
                column.fill(0.0);
            }
        }
        self.rule.direction(self.present).as_slice()
    }
}

/// Each returns how many rows it took.
impl Rows<'_> {
    pub fn by_least_squares(self, update: Potter<'_>) -> usize {
        fn with<const N: usize>(rows: Rows<'_>, update: Potter<'_>) -> usize {
            with_quads::<0, _>(Job::<_, N>(rows, update))
        }
        sized!(self.state.len(), with(self, update))
    }

    pub fn by_constant_gain(self, update: ConstantGain<'_>) -> usize {
        fn with<const N: usize>(rows: Rows<'_>, update: ConstantGain<'_>) -> usize {
            with_quads::<0, _>(Job::<_, N>(rows, update))
        }
        sized!(self.state.len(), with(self, update))
    }
}

struct Job<'a, Update, const N: usize>(Rows<'a>, Update);

impl<const N: usize> WithSimd for Job<'_, Potter<'_>, N> {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> usize {
        let Self(job, fit) = self;
        let (m, p) = (job.channels.ncols(), job.controls);
        let (mut a, mut root, mut x) = ([[0.0; N]; N], [[0.0; N]; N], [0.0; N]);
        root.as_flattened_mut().copy_from_slice(fit.root);
        x.copy_from_slice(job.state);
        let (mut steps, mut control) = (job.steps.chunks_exact(N * (2 * N + p)), &[][..]);
        let (mut grown, mut taken) = (a, 0);
        for frame in job.inputs.chunks_exact(m + p).take(job.states.len() / N) {
            if let Some(step) = steps.next() {
                for (at, &entry) in step[..N * N].iter().enumerate() {
                    (a[at % N][at / N], grown[at % N][at / N]) = (entry, entry * fit.growth);
                }
                control = &step[2 * N * N..];
            }
            let (mut moved, mut variances) = (root, [0.0; N]);
            for column in &mut moved {
                *column = combination::<S, N>(&grown, column);
                flush_tiny(column);
                add_products::<S, N>(&mut variances, column, column);
            }
            if !(variances.iter().zip(fit.limits)).all(|(variance, limit)| variance <= limit) {
                break;
            }
            (root, x) = (moved, predicted::<S, N>(&a, &x, control, &frame[m..]));
            for (&measured, h) in frame.iter().zip(job.channels.as_slice().chunks_exact(N)) {
                let error = measured - dot::<S, N>(h, &x);
                if error.is_finite() {
                    measure::<S, N>(&mut root, &mut x, h, error);
                }
            }
            job.states[taken * N..][..N].copy_from_slice(&x);
            taken += 1;
        }
        fit.root.copy_from_slice(root.as_flattened());
        job.state.copy_from_slice(&x);
        taken
    }
}

impl<const N: usize> WithSimd for Job<'_, ConstantGain<'_>, N> {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> usize {
        let Self(job, mut gain) = self;
        let (m, p, step_size) = (job.channels.ncols(), job.controls, gain.rule.value);
        // Only then does a missing channel turn the direction of the others.
        let is_coupled = m > 1 && gain.rule.regulariser.is_some();
        let (mut direction, mut was_turned) = (gain.rule.direction(job.channels).as_slice(), false);
        let (mut a, mut x, mut taken) = ([[0.0; N]; N], [0.0; N], 0);
        x.copy_from_slice(job.state);
        let (mut steps, mut control) = (job.steps.chunks_exact(N * (2 * N + p)), &[][..]);
        for frame in job.inputs.chunks_exact(m + p).take(job.states.len() / N) {
            if let Some(step) = steps.next() {
                for (at, &entry) in step[..N * N].iter().enumerate() {
                    a[at % N][at / N] = entry;
                }
                control = &step[2 * N * N..];
            }
            let is_turned = is_coupled && !frame[..m].iter().all(|y| y.is_finite());
            if std::mem::replace(&mut was_turned, is_turned) || is_turned {
                direction = gain.direction(job.channels, &frame[..m]);
            }
            let prior = predicted::<S, N>(&a, &x, control, &frame[m..]);
            x = prior;
            for (c, &measured) in frame[..m].iter().enumerate() {
                let error = measured - dot::<S, N>(&job.channels.as_slice()[c * N..][..N], &prior);
                if error.is_finite() {
                    add_products::<S, N>(&mut x, &[step_size * error; N], &direction[c * N..][..N]);
                }
            }
            job.states[taken * N..][..N].copy_from_slice(&x);
            taken += 1;
        }
        job.state.copy_from_slice(&x);
        taken
    }
}

/// `A x + B u`, with `A` by columns and `B` by rows.
#[inline(always)]
fn predicted<S: Simd, const N: usize>(
    a: &[[f64; N]; N],
    x: &[f64; N],
    b: &[f64],
    u: &[f64],
) -> [f64; N] {
    let mut next = combination::<S, N>(a, x);
    for (c, &input) in u.iter().enumerate() {
        for i in 0..N {
            next[i] = fused::<S>(input, b[i * u.len() + c], next[i]);
        }
    }
    flush_tiny(&mut next);
    next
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
