//! Products with square matrices that are mostly small. On those, nalgebra's views cost more than the arithmetic.

use nalgebra::DMatrix;

use super::linalg::add_outer;
use super::vector::sized;

/// `out += outer * inner * outer'`. It leaves `outer * inner` in `half`.
pub(crate) fn add_sandwich(
    out: &mut DMatrix<f64>,
    outer: &DMatrix<f64>,
    inner: &DMatrix<f64>,
    half: &mut DMatrix<f64>,
) {
    fn of_size<const N: usize>(out: &mut DMatrix<f64>, half: &DMatrix<f64>, outer: &DMatrix<f64>) {
        if N == 0 {
            return out.gemm(1.0, half, &outer.transpose(), 1.0);
        }
        let [half, outer] = [half, outer].map(|matrix| &matrix.as_slice()[..N * N]);
        for (left, right) in half.chunks_exact(N).zip(outer.chunks_exact(N)) {
            add_outer(out.as_mut_slice(), 1.0, left, right);
        }
    }
    multiply(half, outer, inner);
    sized!(out.nrows(), of_size(out, half, outer));
}

/// `out = left * right`
pub(crate) fn multiply(out: &mut DMatrix<f64>, left: &DMatrix<f64>, right: &DMatrix<f64>) {
    fn of_size<const N: usize>(out: &mut DMatrix<f64>, left: &DMatrix<f64>, right: &DMatrix<f64>) {
        if N == 0 {
            return left.mul_to(right, out);
        }
        let (left, right) = (&left.as_slice()[..N * N], &right.as_slice()[..N * N]);
        for (at, entry) in out.as_mut_slice()[..N * N].iter_mut().enumerate() {
            *entry = (0..N).fold(0.0, |sum, k| {
                sum + left[k * N + at % N] * right[at / N * N + k]
            });
        }
    }
    sized!(out.nrows(), of_size(out, left, right));
}
