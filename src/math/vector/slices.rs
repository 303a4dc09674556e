//! Sums and updates along short slices, for the recursions that cannot work block by block.

use pulp::Simd;

use crate::Real;

#[inline(always)]
pub(crate) fn dot<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (S::as_simd_f64s(a), S::as_simd_f64s(b));
    let mut sum = simd.splat_f64s(0.0);
    for (&a, &b) in a.iter().zip(b) {
        sum = simd.mul_add_e_f64s(a, b, sum);
    }
    let whole = if a.is_empty() {
        0.0
    } else {
        simd.reduce_sum_f64s(sum)
    };
    a_rest
        .iter()
        .zip(b_rest)
        .fold(whole, |sum, (a, b)| sum + a * b)
}

/// Converts each value, and makes it 0 if it is missing.
pub(crate) fn copy_finite<T: Real, U: Real>(values: &[T], into: &mut [U]) {
    super::vectorised(
        #[inline(always)]
        || {
            for (slot, x) in into.iter_mut().zip(values) {
                *slot = if x.to_f64().is_finite() {
                    U::from_f64(x.to_f64())
                } else {
                    U::default()
                };
            }
        },
    );
}

/// `target += factor * source`
#[inline(always)]
pub(crate) fn add_scaled<S: Simd>(simd: S, target: &mut [f64], factor: f64, source: &[f64]) {
    let ((target, target_rest), (source, source_rest)) =
        (S::as_mut_simd_f64s(target), S::as_simd_f64s(source));
    for (target, &source) in target.iter_mut().zip(source) {
        *target = simd.mul_add_e_f64s(simd.splat_f64s(factor), source, *target);
    }
    for (target, source) in target_rest.iter_mut().zip(source_rest) {
        *target += factor * source;
    }
}
