//! The two updates of [`Factors`] for up to six states, with each column in vector registers.

use pulp::{Simd, WithSimd};

use super::{Factors, TINY};
use crate::math::vector::{Quads, Short, Shorts, each};

/// A pivot that keeps this share of its variance has lost at most three digits.
const EXACT: f64 = 1e-3;

/// See [`Factors::predict`].
pub(crate) struct Predict<'a, const N: usize> {
    pub factors: &'a mut Factors,
    pub transition: &'a [f64],
    pub noise_root: &'a [f64],
}

impl<const N: usize> WithSimd for Predict<'_, N> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (v, zero) = (Shorts::<S, N>(Quads(simd)), Shorts::<S, N>::ZERO);
        let (lower, diagonal) = (
            &mut self.factors.lower[..N * N],
            &mut self.factors.diagonal[..N],
        );
        let (transition, noise_root) = (&self.transition[..N * N], &self.noise_root[..N * N]);
        let (mut noise, mut moved, mut variances) = ([zero; N], [zero; N], [0.0; N]);
        each!(j < N, {
            (noise[j], moved[j]) = (v.load(&noise_root[j * N..]), v.load(&transition[j * N..]));
            each!(
                k < N,
                if k > j {
                    moved[j] =
                        v.add_scaled(moved[j], lower[j * N + k], v.load(&transition[k * N..]));
                }
            );
        });
        if factorise_sum(v, [&noise, &moved], lower, diagonal) {
            return;
        }
        each!(j < N, {
            // Short sums, since each stage waits for the one before.
            let mut sums = [zero; 4];
            each!(k < N, {
                sums[k % 2] = v.add_scaled(sums[k % 2], v.get(noise[k], j), noise[k]);
                sums[2 + k % 2] = v.add_scaled(
                    sums[2 + k % 2],
                    v.get(moved[k], j),
                    v.scale(diagonal[k], moved[k]),
                );
            });
            let sum = v.add(v.add(sums[0], sums[1]), v.add(sums[2], sums[3]));
            let column;
            (variances[j], column) = match v.get(sum, j) {
                ..TINY => (0.0, zero),
                variance => (variance, v.scale(variance.recip(), sum)),
            };
            v.store(v.lead(column, j, 1.0), &mut lower[j * N..]);
            each!(k < N, {
                noise[k] = v.sub_scaled(noise[k], v.get(noise[k], j), column);
                moved[k] = v.sub_scaled(moved[k], v.get(moved[k], j), column);
            });
        });
        diagonal.copy_from_slice(&variances);
    }
}

/// Forms the predicted covariance and factorises that, which has a third of the latency. If that would lose digits, it
/// returns false, and leaves the `diagonal` as it was.
#[inline(always)]
fn factorise_sum<S: Simd, const N: usize>(
    v: Shorts<S, N>,
    [noise, moved]: [&[Short; N]; 2],
    lower: &mut [f64],
    diagonal: &mut [f64],
) -> bool {
    let (mut sums, mut floors, mut variances, mut is_exact) =
        ([Shorts::<S, N>::ZERO; N], [0.0; N], [0.0; N], true);
    each!(
        k < N,
        each!(
            j < N,
            sums[j] = v.add_scaled(sums[j], v.get(noise[k], j), noise[k])
        )
    );
    each!(back < N, {
        let k = N - 1 - back;
        let weighted = v.scale(diagonal[k], moved[k]);
        each!(
            j < N,
            sums[j] = v.add_scaled(sums[j], v.get(moved[k], j), weighted)
        );
    });
    each!(j < N, floors[j] = EXACT * v.get(sums[j], j) + TINY);
    each!(j < N, {
        variances[j] = v.get(sums[j], j);
        is_exact &= variances[j] > floors[j];
        let column = v.scale(variances[j].recip(), sums[j]);
        v.store(v.lead(column, j, 1.0), &mut lower[j * N..]);
        each!(
            i < N,
            if i > j {
                sums[i] = v.sub_scaled(sums[i], v.get(sums[j], i), column);
            }
        );
    });
    if is_exact {
        diagonal.copy_from_slice(&variances);
    }
    is_exact
}

/// See [`Factors::correct`].
pub(crate) struct Correct<'a, const N: usize> {
    pub factors: &'a mut Factors,
    pub state: &'a mut [f64],
    pub lines: &'a [f64],
    pub innovations: &'a mut [[f64; 2]],
}

impl<const N: usize> WithSimd for Correct<'_, N> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        let (v, zero) = (Shorts::<S, N>(Quads(simd)), Shorts::<S, N>::ZERO);
        let (lower, diagonal) = (
            &mut self.factors.lower[..N * N],
            &mut self.factors.diagonal[..N],
        );
        let mut change = zero;
        for (line, report) in self.lines.chunks_exact(N + 1).zip(self.innovations) {
            *report = [f64::NAN; 2];
            if line[N].is_nan() {
                continue;
            }
            let (mut gain, mut variance, mut inverse, mut innovation) = (zero, 1.0, 1.0, line[N]);
            each!(back < N, {
                let (j, mut along) = (N - 1 - back, line[N - 1 - back]);
                each!(
                    i < N,
                    if i > j {
                        along += lower[j * N + i] * line[i];
                    }
                );
                let (column, weighted, before) =
                    (v.load(&lower[j * N..]), diagonal[j] * along, variance);
                v.store(
                    v.sub_scaled(column, along * inverse, gain),
                    &mut lower[j * N..],
                );
                gain = v.add_scaled(gain, weighted, column);
                variance += weighted * along;
                inverse = variance.recip();
                diagonal[j] *= before * inverse;
                innovation -= line[j] * v.get(change, j);
            });
            change = v.add_scaled(change, innovation * inverse, gain);
            *report = [innovation, variance];
        }
        let (state, mut is_finite) = (v.add(v.load(self.state), change), true);
        v.store(state, self.state);
        each!(
            i < N,
            is_finite &= (v.get(state, i) + diagonal[i]).is_finite()
        );
        is_finite
    }
}
