//! Joins the chains of four stretches into estimates, and a past with its future.

#![allow(
    clippy::needless_range_loop,
    reason = "the indices are those of the equations"
)]

use std::cmp::Ordering;

use pulp::Simd;

use super::algebra::{Algebra, ONE, UNKNOWN, ZERO};
use super::table::{Table, estimate_entries, information_entries, parts};
use crate::math::vector::{Quad, splat};

/// A smaller pivot, as a share of its variable, has lost too many digits.
const WEAKEST: f64 = 1e-9;
/// The most that a state may be in units of its deviation, against the measurements in units of theirs. The rounding
/// of one that is known more sharply, such as a mode that has died away, would pass for information.
const SHARPEST: f64 = 1e4;

/// The quads of scratch that these functions need.
pub(super) fn scratch(n: usize) -> usize {
    9 * n * n + 6 * n + 1
}

/// An entry of `L`.
#[inline(always)]
fn lower(factors: &[Quad], n: usize, i: usize, j: usize) -> Quad {
    match j.cmp(&i) {
        Ordering::Less => factors[i * n + j],
        Ordering::Equal => ONE,
        Ordering::Greater => ZERO,
    }
}

impl<S: Simd, const N: usize> Algebra<S, N> {
    /// Loads the state of the `near` chain, with the information of both on their pivot's state.
    #[inline(always)]
    pub(super) fn load(
        self,
        near: &Table,
        far: &Table,
        place: usize,
        state: &mut [Quad],
        row: &mut [Quad],
    ) {
        let n = self.n();
        estimate_entries(
            n,
            #[inline(always)]
            |entry| state[entry] = near.quad(entry, place),
        );
        information_entries(
            n,
            #[inline(always)]
            |entry| state[entry] = near.quad(entry, place),
        );
        let first = parts(n)[0] + parts(n)[1];
        crate::math::vector::unrolled::<N>(
            n,
            #[inline(always)]
            |i| {
                let entry = first + i * (n + 1);
                row[i] = ONE;
                for j in i + 1..n + 1 {
                    row[j] = far.quad(entry + j, place);
                }
                self.absorb(&mut state[first..], row, far.quad(entry + i, place), i);
            },
        );
    }

    /// Turns the rows `[F | m]` into `[F R⁻¹ | m + F s]`, where `s` is what the information says. That last
    /// column is NaN where it says too little.
    #[inline(always)]
    fn substitute(self, information: &[Quad], rows: &mut [Quad], width: usize) {
        let (v, n) = (self.v, self.n());
        let doubt = self.doubt(
            WEAKEST,
            #[inline(always)]
            |i| information[i * (n + 2)],
            #[inline(always)]
            |k, i| information[k * (n + 1) + i],
        );
        for i in 0..n {
            let row = &mut rows[i * width..][..n + 1];
            for k in 0..n {
                if self.is_idle(row[k]) {
                    continue;
                }
                for j in k + 1..n {
                    row[j] = v.sub_product(row[j], row[k], information[k * (n + 1) + j]);
                }
                row[n] = v.add_product(row[n], row[k], information[k * (n + 1) + n]);
            }
            row[n] = v.add(row[n], doubt);
        }
    }

    /// The estimate at the end of a stretch that has been loaded, with its covariance if that is wanted.
    #[inline(always)]
    pub(super) fn solve(
        self,
        state: &mut [Quad],
        x: &mut [Quad],
        covariance: Option<&mut [Quad]>,
        work: &mut [Quad],
    ) {
        let n = self.n();
        let (mean, rest) = state.split_at_mut(parts(n)[0]);
        let (factors, information) = rest.split_at_mut(parts(n)[1]);
        self.substitute(information, mean, n + 1);
        for i in 0..n {
            x[i] = mean[i * (n + 1) + n];
        }
        let Some(covariance) = covariance else { return };
        let (rows, weights) = work[..2 * n * (n + 1)].split_at_mut(2 * n * n);
        self.place_lower(factors, &mut rows[n..], 2 * n, &mut weights[n..]);
        for i in 0..n {
            for j in 0..n {
                rows[i * 2 * n + j] = mean[i * (n + 1) + j];
            }
            weights[i] = self.v.recip(information[i * (n + 2)]);
        }
        self.factorise(rows, weights, covariance, |j| n + j + 1);
    }

    /// Writes `L` into the first columns of rows of length `width`, and `D` into `weights`.
    #[inline(always)]
    pub fn place_lower(
        self,
        factors: &[Quad],
        rows: &mut [Quad],
        width: usize,
        weights: &mut [Quad],
    ) {
        let n = self.n();
        for i in 0..n {
            for j in 0..n {
                rows[i * width + j] = lower(factors, n, i, j);
            }
            weights[i] = factors[i * n + i];
        }
    }

    /// Joins the estimate `x` from the past with the `future`, which is a chain that has come back to the same
    /// row: `x = F s + m + e`. The difference of the two is one more measurement of `s`.
    #[inline(always)]
    pub(super) fn fuse(
        self,
        x: &mut [Quad],
        covariance: &mut [Quad],
        future: &mut [Quad],
        channels: &[(f64, Vec<f64>)],
        wants_covariance: bool,
        work: &mut [Quad],
    ) {
        let (v, n) = (self.v, self.n());
        let (mean, rest) = future.split_at_mut(parts(n)[0]);
        let (factors, information) = rest.split_at_mut(parts(n)[1]);
        let (rows, work) = work[..scratch(n)].split_at_mut(4 * n * n);
        let (weights, work) = work.split_at_mut(3 * n);
        let (sum, work) = work.split_at_mut(2 * n * n);
        let (row, errors) = work.split_at_mut(n + 1);

        // The first rows are the error of the difference, and the others that of the past alone. The columns of the
        // two triangles alternate.
        for i in 0..n {
            for j in 0..n {
                let [past, future] = [lower(covariance, n, i, j), lower(factors, n, i, j)];
                rows[i * 2 * n + 2 * j..][..2].copy_from_slice(&[past, future]);
                rows[(n + i) * 2 * n + 2 * j..][..2].copy_from_slice(&[past, ZERO]);
            }
            (weights[2 * i], weights[2 * i + 1]) = (covariance[i * n + i], factors[i * n + i]);
            mean[i * (n + 1) + n] = v.sub(mean[i * (n + 1) + n], x[i]);
        }
        self.factorise(rows, &weights[..2 * n], sum, |j| 2 * j + 2);
        let (sum, gain) = sum.split_at(n * n);
        let mut doubt = self.doubt(
            WEAKEST,
            #[inline(always)]
            |i| sum[i * n + i],
            #[inline(always)]
            |k, i| sum[i * n + k],
        );
        let mut size = ONE;
        for (_, h) in channels {
            for (&h, &x) in h[..n].iter().zip(&*x) {
                size = v.add(size, v.abs(v.mul(splat(h), x)));
            }
        }
        let limit = v.mul(v.mul(size, size), splat(SHARPEST * SHARPEST));
        for i in 0..n {
            doubt = v.if_less(
                v.mul(x[i], x[i]),
                v.mul(limit, sum[i * n + i]),
                doubt,
                UNKNOWN,
            );
        }
        self.solve_lower(sum, mean, n + 1);
        for i in 0..n {
            row[..n].copy_from_slice(&mean[i * (n + 1)..][..n]);
            row[n] = v.sub(doubt, mean[i * (n + 1) + n]);
            self.absorb(information, row, v.recip(sum[i * n + i]), 0);
        }
        self.substitute(information, mean, n + 1);
        for i in 0..n {
            x[i] = v.add(x[i], doubt);
            for k in 0..n {
                x[i] = v.add_product(x[i], gain[i * n + k], mean[k * (n + 1) + n]);
            }
        }
        if !wants_covariance {
            return;
        }
        for i in 0..n {
            errors[i * 3 * n..][..2 * n].copy_from_slice(&rows[(n + i) * 2 * n..][..2 * n]);
            for j in 0..n {
                let mut entry = ZERO;
                for k in 0..n {
                    entry = v.add_product(entry, gain[i * n + k], mean[k * (n + 1) + j]);
                }
                errors[i * 3 * n + 2 * n + j] = entry;
            }
            weights[2 * n + i] = v.recip(information[i * (n + 2)]);
        }
        self.factorise(&mut errors[..3 * n * n], weights, covariance, |_| 3 * n);
    }
}
