//! Products with square matrices that are mostly small. On those, nalgebra's views cost more than the arithmetic.

use nalgebra::DMatrix;

use super::linalg::add_scaled;
use super::vector::sized;

#[inline]
pub(crate) fn column_of(matrix: &DMatrix<f64>, column: usize) -> &[f64] {
    &matrix.as_slice()[column * matrix.nrows()..][..matrix.nrows()]
}

/// `out += factor * matrix * vector`
pub(crate) fn add_product(out: &mut [f64], factor: f64, matrix: &DMatrix<f64>, vector: &[f64]) {
    fn of_size<const N: usize>(out: &mut [f64], factor: f64, matrix: &[f64], vector: &[f64]) {
        let n = if N > 0 { N } else { out.len() };
        for (column, entry) in matrix[..n * n].chunks_exact(n).zip(&vector[..n]) {
            add_scaled(&mut out[..n], factor * entry, column);
        }
    }
    sized!(out.len(), of_size(out, factor, matrix.as_slice(), vector));
}

/// `matrix += factor * left * right'`
pub(crate) fn add_outer(matrix: &mut DMatrix<f64>, factor: f64, left: &[f64], right: &[f64]) {
    fn of_size<const N: usize>(matrix: &mut [f64], factor: f64, left: &[f64], right: &[f64]) {
        let n = if N > 0 { N } else { left.len() };
        for (column, entry) in matrix[..n * n].chunks_exact_mut(n).zip(&right[..n]) {
            add_scaled(column, factor * entry, &left[..n]);
        }
    }
    sized!(
        left.len(),
        of_size(matrix.as_mut_slice(), factor, left, right)
    );
}

/// `out = kept * out + left * right`. `kept` is 0 or 1.
pub(crate) fn multiply_add(
    out: &mut DMatrix<f64>,
    kept: f64,
    left: &DMatrix<f64>,
    right: &DMatrix<f64>,
) {
    fn of_size<const N: usize>(
        out: &mut DMatrix<f64>,
        kept: f64,
        left: &DMatrix<f64>,
        right: &DMatrix<f64>,
    ) {
        if N == 0 {
            return out.gemm(1.0, left, right, kept);
        }
        let (left, right) = (&left.as_slice()[..N * N], &right.as_slice()[..N * N]);
        for (at, entry) in out.as_mut_slice()[..N * N].iter_mut().enumerate() {
            let start = if kept == 0.0 { 0.0 } else { *entry };
            *entry = (0..N).fold(start, |sum, k| {
                sum + left[k * N + at % N] * right[at / N * N + k]
            });
        }
    }
    sized!(out.nrows(), of_size(out, kept, left, right));
}
