//! Products with a small square matrix, which is given column by column.
//!
//! A band of rows stays in registers across all the columns. Where the size is a constant, the
//! loops unroll.

use std::ops::Range;

use bytemuck::{cast_slice, pod_read_unaligned};
use pulp::Simd;

/// The vectors in a wide band.
const WIDE: usize = 4;

/// The rows that go in wide bands, in bands of one vector, and one by one.
#[inline(always)]
fn bands<S: Simd>(size: usize) -> [Range<usize>; 3] {
    let [wide, narrow] = [
        size - size % (WIDE * S::F64_LANES),
        size - size % S::F64_LANES,
    ];
    [0..wide, wide..narrow, narrow..size]
}

#[inline(always)]
fn load<S: Simd, const VECTORS: usize>(values: &[f64]) -> [S::f64s; VECTORS] {
    pod_read_unaligned(cast_slice(&values[..VECTORS * S::F64_LANES]))
}

#[inline(always)]
fn store<S: Simd>(vectors: &[S::f64s], values: &mut [f64]) {
    values[..vectors.len() * S::F64_LANES].copy_from_slice(cast_slice(vectors));
}

/// `product = scale * matrix * weights`
#[inline(always)]
pub(crate) fn combine<S: Simd>(
    simd: S,
    scale: f64,
    matrix: &[f64],
    weights: &[f64],
    product: &mut [f64],
) {
    #[inline(always)]
    fn band<S: Simd, const VECTORS: usize>(
        simd: S,
        scale: f64,
        matrix: &[f64],
        weights: &[f64],
        product: &mut [f64],
    ) {
        let mut sums = [simd.splat_f64s(0.0); VECTORS];
        for (j, &weight) in weights.iter().enumerate() {
            let entries = load::<S, VECTORS>(&matrix[j * weights.len()..]);
            for (sum, entries) in sums.iter_mut().zip(entries) {
                *sum = simd.mul_add_e_f64s(entries, simd.splat_f64s(weight), *sum);
            }
        }
        for sum in &mut sums {
            *sum = simd.mul_f64s(*sum, simd.splat_f64s(scale));
        }
        store::<S>(&sums, product);
    }

    let [wide, narrow, rest] = bands::<S>(weights.len());
    for top in wide.step_by(WIDE * S::F64_LANES) {
        band::<S, WIDE>(simd, scale, &matrix[top..], weights, &mut product[top..]);
    }
    for top in narrow.step_by(S::F64_LANES) {
        band::<S, 1>(simd, scale, &matrix[top..], weights, &mut product[top..]);
    }
    for top in rest {
        band::<_, 1>(
            pulp::Scalar,
            scale,
            &matrix[top..],
            weights,
            &mut product[top..],
        );
    }
}

/// `matrix += factor * left * right'`
#[inline(always)]
pub(crate) fn add_outer<S: Simd>(
    simd: S,
    matrix: &mut [f64],
    factor: f64,
    left: &[f64],
    right: &[f64],
) {
    #[inline(always)]
    fn band<S: Simd, const VECTORS: usize>(
        simd: S,
        matrix: &mut [f64],
        factor: f64,
        left: &[f64],
        right: &[f64],
    ) {
        let mut left = load::<S, VECTORS>(left);
        for left in &mut left {
            *left = simd.mul_f64s(*left, simd.splat_f64s(factor));
        }
        for (j, &weight) in right.iter().enumerate() {
            let column = &mut matrix[j * right.len()..];
            let mut entries = load::<S, VECTORS>(column);
            for (entries, left) in entries.iter_mut().zip(left) {
                *entries = simd.mul_add_e_f64s(left, simd.splat_f64s(weight), *entries);
            }
            store::<S>(&entries, column);
        }
    }

    let [wide, narrow, rest] = bands::<S>(right.len());
    for top in wide.step_by(WIDE * S::F64_LANES) {
        band::<S, WIDE>(simd, &mut matrix[top..], factor, &left[top..], right);
    }
    for top in narrow.step_by(S::F64_LANES) {
        band::<S, 1>(simd, &mut matrix[top..], factor, &left[top..], right);
    }
    for top in rest {
        band::<_, 1>(
            pulp::Scalar,
            &mut matrix[top..],
            factor,
            &left[top..],
            right,
        );
    }
}
