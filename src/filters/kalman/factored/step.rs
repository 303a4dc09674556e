//! The arithmetic of the factored filter, compiled for each small number of states.

use pulp::{Simd, WithSimd};

use super::{RANGE, UdFilter, WhitenedModel};
use crate::math::vector::{self, PADDING, add_scaled, fused, sized, unrolled, with_quads};

/// Some work for the filter. Each is compiled by itself, so that half a row does not pay for setting up a loop.
pub(super) trait Task {
    /// Returns how many rows it took.
    fn run<S: Simd, const N: usize>(
        self,
        step: Step<'_, S, N>,
        model: &WhitenedModel,
        gains: &mut [f64],
    ) -> usize;
}

#[inline]
pub(super) fn run<T: Task>(filter: &mut UdFilter, model: &WhitenedModel, task: T) -> usize {
    #[inline]
    fn with<const N: usize, T: Task>(
        filter: &mut UdFilter,
        model: &WhitenedModel,
        task: T,
    ) -> usize {
        with_quads::<0, _>(Job::<N, T> {
            filter,
            model,
            task,
        })
    }
    sized!(filter.state.len(), with::<T>(filter, model, task))
}

/// The length of a row `[A L | noise]` in whole vectors.
pub(super) fn large_width(states: usize) -> usize {
    (2 * states).next_multiple_of(PADDING)
}

struct Job<'a, const N: usize, T> {
    filter: &'a mut UdFilter,
    model: &'a WhitenedModel,
    task: T,
}

impl<const N: usize, T: Task> WithSimd for Job<'_, N, T> {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let UdFilter {
            state,
            factors,
            gains,
            work,
            ..
        } = self.filter;
        if N == 0 {
            let work = work.each_mut().map(Vec::as_mut_slice);
            return self.task.run(
                Step::<S, N>::new(simd, state, factors, work),
                self.model,
                gains,
            );
        }
        // Copies on the stack, which the compiler can keep in registers.
        let ([mut x, mut a, mut b], [mut p, mut w, mut v]) = ([[0.0; N]; 3], [[[0.0; N]; N]; 3]);
        x.copy_from_slice(state);
        p.as_flattened_mut().copy_from_slice(factors);
        let work = [w.as_flattened_mut(), v.as_flattened_mut(), &mut a, &mut b];
        let count = self.task.run(
            Step::<S, N>::new(simd, &mut x, p.as_flattened_mut(), work),
            self.model,
            gains,
        );
        state.copy_from_slice(&x);
        factors.copy_from_slice(p.as_flattened());
        count
    }
}

pub(super) struct Step<'a, S, const N: usize> {
    pub x: &'a mut [f64],
    pub p: &'a mut [f64],
    work: [&'a mut [f64]; 4],
    simd: S,
}

impl<'a, S: Simd, const N: usize> Step<'a, S, N> {
    #[inline(always)]
    fn new(simd: S, x: &'a mut [f64], p: &'a mut [f64], work: [&'a mut [f64]; 4]) -> Self {
        Self { x, p, work, simd }
    }

    #[inline(always)]
    pub fn is_in_range(&self) -> bool {
        let (n, mut all) = (self.x.len(), true);
        for j in 0..n {
            all &= self.p[j * n + j] < RANGE.end;
        }
        all
    }

    #[inline(always)]
    pub fn predict(&mut self, step: &[f64], controls: &[f64]) {
        let n = self.x.len();
        self.predict_state(&step[..n * n]);
        self.predict_covariance(step);
        self.add_controls(step, controls);
    }

    #[inline(always)]
    pub fn add_controls(&mut self, step: &[f64], controls: &[f64]) {
        let n = self.x.len();
        for (c, input) in controls.iter().enumerate() {
            for i in 0..n {
                self.x[i] += step[2 * n * n + i * controls.len() + c] * input;
            }
        }
    }

    #[inline(always)]
    pub fn predict_state(&mut self, a: &[f64]) {
        let (n, [.., moved]) = (self.x.len(), &mut self.work);
        for i in 0..n {
            moved[i] = dot::<S>(a[i * n] * self.x[0], &a[i * n..][1..n], &self.x[1..]);
        }
        self.x.copy_from_slice(moved);
    }

    #[inline(always)]
    pub fn predict_driven(&mut self, a: &[f64], drive: &[f64]) {
        let (n, [.., moved]) = (self.x.len(), &mut self.work);
        for i in 0..n {
            moved[i] = dot::<S>(drive[i], &a[i * n..][..n], self.x);
        }
        self.x.copy_from_slice(moved);
    }

    /// Weighted Gram-Schmidt on the rows of `[A L | noise]`, whose weights are `[D | I]`.
    #[inline(always)]
    pub fn predict_covariance(&mut self, step: &[f64]) {
        if N == 0 {
            return self.predict_large_covariance(step);
        }
        let (n, p, [w, v, d, weighted]) = (self.x.len(), &mut *self.p, &mut self.work);
        let (a, noise) = step[..2 * n * n].split_at(n * n);
        v.copy_from_slice(noise);
        for i in 0..n {
            for j in 0..n {
                w[i * n + j] = a[i * n + j];
                for k in j + 1..n {
                    w[i * n + j] = fused::<S>(a[i * n + k], p[k * n + j], w[i * n + j]);
                }
            }
            d[i] = p[i * n + i];
        }
        unrolled::<N>(
            n,
            #[inline(always)]
            |j| {
                for k in 0..n {
                    weighted[k] = d[k] * w[j * n + k];
                }
                let mut inverse = 0.0;
                for i in j..n {
                    let new = dot::<S>(
                        v[i * n] * v[j * n],
                        &v[i * n..][1..j + 1],
                        &v[j * n..][1..j + 1],
                    );
                    let product =
                        new + dot::<S>(w[i * n] * weighted[0], &w[i * n..][1..n], &weighted[1..]);
                    if i == j {
                        (p[j * n + j], inverse) = if product > 1e-290 {
                            (product, product.recip())
                        } else {
                            (0.0, 0.0)
                        };
                        continue;
                    }
                    let share = product * inverse;
                    p[i * n + j] = share;
                    for k in 0..n {
                        w[i * n + k] = fused::<S>(-share, w[j * n + k], w[i * n + k]);
                    }
                    for k in 0..j + 1 {
                        v[i * n + k] = fused::<S>(-share, v[j * n + k], v[i * n + k]);
                    }
                }
            },
        );
    }

    /// The same with vectors along the rows. It passes over zeros, of which a large model is mostly made.
    #[inline(always)]
    fn predict_large_covariance(&mut self, step: &[f64]) {
        let (simd, n, p, [rows, weights, ..]) =
            (self.simd, self.x.len(), &mut *self.p, &mut self.work);
        let (width, (weights, weighted)) = (large_width(n), weights.split_at_mut(large_width(n)));
        for (i, row) in rows.chunks_exact_mut(width).enumerate() {
            for (k, &entry) in step[i * n..][..n].iter().enumerate() {
                row[k] = entry;
                if entry != 0.0 {
                    add_scaled(simd, &mut row[..k], entry, &p[k * n..][..k]);
                }
            }
            row[n..2 * n].copy_from_slice(&step[(n + i) * n..][..n]);
            row[2 * n..].fill(0.0);
            (weights[i], weights[n + i]) = (p[i * n + i], 1.0);
        }
        for j in 0..n {
            let (pivot, rest) = rows[j * width..].split_at_mut(width);
            let reach = (n + j + 1).next_multiple_of(PADDING);
            let (pivot, weighted) = (&pivot[..reach], &mut weighted[..reach]);
            for ((product, weight), entry) in weighted.iter_mut().zip(&*weights).zip(pivot) {
                *product = weight * entry;
            }
            let square = vector::dot(simd, weighted, pivot);
            let inverse;
            (p[j * n + j], inverse) = if square > 1e-290 {
                (square, square.recip())
            } else {
                (0.0, 0.0)
            };
            for (i, row) in (j + 1..).zip(rest.chunks_exact_mut(width)) {
                p[i * n + j] = vector::dot(simd, weighted, &row[..reach]) * inverse;
                if p[i * n + j] != 0.0 {
                    add_scaled(simd, &mut row[..reach], -p[i * n + j], pivot);
                }
            }
        }
    }

    /// Updates the factors for one measurement, writes its gain, and returns its innovation's variance.
    #[inline(always)]
    pub fn update_covariance(&mut self, h: &[f64], gain: &mut [f64]) -> f64 {
        let (n, p, [.., b]) = (self.x.len(), &mut *self.p, &mut self.work);
        let (mut variance, mut inverse) = (1.0, 1.0);
        let last = h
            .iter()
            .rposition(|&weight| weight != 0.0)
            .map_or(0, |i| i + 1);
        unrolled::<N>(
            n,
            #[inline(always)]
            |back| {
                let j = n - 1 - back;
                let mut seen = h[j];
                for i in j + 1..if N == 0 { last } else { n } {
                    seen = fused::<S>(p[i * n + j], h[i], seen);
                }
                // Most sensors see few states. Passing over the others spares a wait for their variances.
                if seen == 0.0 {
                    b[j] = 0.0;
                    return;
                }
                let (before, pull) = (variance, -seen * inverse);
                b[j] = p[j * n + j] * seen;
                variance = fused::<S>(b[j], seen, variance);
                inverse = variance.recip();
                p[j * n + j] *= before * inverse;
                for i in j + 1..n {
                    let old = p[i * n + j];
                    p[i * n + j] = fused::<S>(b[i], pull, old);
                    b[i] = fused::<S>(old, b[j], b[i]);
                }
            },
        );
        for i in 0..n {
            gain[i] = b[i] * inverse;
        }
        variance
    }

    /// Returns the innovation.
    #[inline(always)]
    pub fn update_state(&mut self, h: &[f64], y: f64, gain: &[f64]) -> f64 {
        let error = -dot::<S>(-y, h, self.x);
        for (x, &gain) in self.x.iter_mut().zip(gain) {
            *x = fused::<S>(gain, error, *x);
        }
        error
    }
}

#[inline(always)]
pub(super) fn dot<S: Simd>(mut sum: f64, a: &[f64], b: &[f64]) -> f64 {
    for (&a, &b) in a.iter().zip(b) {
        sum = fused::<S>(a, b, sum);
    }
    sum
}
