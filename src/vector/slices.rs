//! Sums and updates along short slices, for the recursions that cannot work block by block.

use pulp::{Simd, WithSimd};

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

/// For a square matrix `S`, given column by column: `seen = S' h`, `gain = S seen`, and the
/// squared length of each row.
pub(crate) struct Projection<'a> {
    pub matrix: &'a [f64],
    pub h: &'a [f64],
    pub seen: &'a mut [f64],
    pub gain: &'a mut [f64],
    pub squares: &'a mut [f64],
}

impl WithSimd for Projection<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (size, lanes) = (self.h.len(), S::F64_LANES);
        for (seen, column) in self.seen.iter_mut().zip(self.matrix.chunks_exact(size)) {
            *seen = dot(simd, column, self.h);
        }
        let whole = size / lanes * lanes;
        for top in (0..whole).step_by(lanes) {
            let [mut gain, mut squares] = [simd.splat_f64s(0.0); 2];
            for (&seen, column) in self.seen.iter().zip(self.matrix.chunks_exact(size)) {
                let entries = S::as_simd_f64s(&column[top..][..lanes]).0[0];
                gain = simd.mul_add_e_f64s(entries, simd.splat_f64s(seen), gain);
                squares = simd.mul_add_e_f64s(entries, entries, squares);
            }
            S::as_mut_simd_f64s(&mut self.gain[top..]).0[0] = gain;
            S::as_mut_simd_f64s(&mut self.squares[top..]).0[0] = squares;
        }
        for i in whole..size {
            let row = self
                .matrix
                .chunks_exact(size)
                .map(|column| column[i])
                .zip(&*self.seen);
            (self.gain[i], self.squares[i]) = row.fold((0.0, 0.0), |(gain, squares), (x, seen)| {
                (gain + x * seen, squares + x * x)
            });
        }
    }
}

/// `matrix += factor * left right'`, for a matrix given column by column.
pub(crate) struct RankOne<'a> {
    pub matrix: &'a mut [f64],
    pub factor: f64,
    pub left: &'a [f64],
    pub right: &'a [f64],
}

impl WithSimd for RankOne<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for (column, right) in self
            .matrix
            .chunks_exact_mut(self.left.len())
            .zip(self.right)
        {
            add_scaled(simd, column, self.factor * right, self.left);
        }
    }
}
