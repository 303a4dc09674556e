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

/// `target = scale * target + factor * source`
#[inline(always)]
pub(crate) fn blend<S: Simd>(simd: S, scale: f64, target: &mut [f64], factor: f64, source: &[f64]) {
    let ((target, target_rest), (source, source_rest)) =
        (S::as_mut_simd_f64s(target), S::as_simd_f64s(source));
    for (target, &source) in target.iter_mut().zip(source) {
        let scaled = simd.mul_f64s(simd.splat_f64s(scale), *target);
        *target = simd.mul_add_e_f64s(simd.splat_f64s(factor), source, scaled);
    }
    for (target, source) in target_rest.iter_mut().zip(source_rest) {
        *target = scale * *target + factor * source;
    }
}

/// For `S`, which is `scale` times a square matrix that is given column by column: `seen = S' h`, `gain = S seen`, and the
/// squared length of each row.
pub(crate) struct Projection<'a> {
    pub matrix: &'a [f64],
    pub scale: f64,
    pub h: &'a [f64],
    pub seen: &'a mut [f64],
    pub gain: &'a mut [f64],
    pub squares: &'a mut [f64],
}

impl Projection<'_> {
    /// `size` is that of `h`. Where it is a constant, the loops unroll.
    #[inline(always)]
    pub fn run<S: Simd>(self, simd: S, size: usize) {
        let (matrix, h, seen) = (
            &self.matrix[..size * size],
            &self.h[..size],
            &mut self.seen[..size],
        );
        let (gains, squares, lanes) = (
            &mut self.gain[..size],
            &mut self.squares[..size],
            S::F64_LANES,
        );
        let scale = self.scale;
        for j in 0..size {
            seen[j] = scale * dot(simd, &matrix[j * size..][..size], h);
        }
        for top in 0..size / lanes {
            let [mut gain, mut square] = [simd.splat_f64s(0.0); 2];
            for j in 0..size {
                let entries = S::as_simd_f64s(&matrix[j * size + top * lanes..][..lanes]).0[0];
                gain = simd.mul_add_e_f64s(entries, simd.splat_f64s(seen[j]), gain);
                square = simd.mul_add_e_f64s(entries, entries, square);
            }
            S::as_mut_simd_f64s(gains).0[top] = simd.mul_f64s(gain, simd.splat_f64s(scale));
            S::as_mut_simd_f64s(squares).0[top] =
                simd.mul_f64s(square, simd.splat_f64s(scale * scale));
        }
        for i in size / lanes * lanes..size {
            (gains[i], squares[i]) = (0.0, 0.0);
            for j in 0..size {
                gains[i] += scale * matrix[j * size + i] * seen[j];
                squares[i] += (scale * matrix[j * size + i]).powi(2);
            }
        }
    }
}
