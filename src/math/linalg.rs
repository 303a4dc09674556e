//! The linear algebra that nalgebra lacks: rotations that do not allocate, and factors that
//! tolerate singular matrices and states of very different sizes.

use nalgebra::{DMatrix, DVector};

/// A plane rotation that folds one number into another.
#[derive(Clone, Copy)]
pub(crate) struct Rotation {
    cos: f64,
    sin: f64,
    /// What the kept number becomes.
    pub length: f64,
}

impl Rotation {
    /// The rotation that takes `(keep, clear)` to `(length, 0)`. `clear` must not be zero.
    #[inline]
    pub fn new(keep: f64, clear: f64) -> Self {
        let square = keep * keep + clear * clear;
        let length = if (1e-280..1e280).contains(&square) {
            square.sqrt()
        } else {
            keep.hypot(clear)
        };
        Self {
            cos: keep / length,
            sin: clear / length,
            length,
        }
    }

    #[inline]
    pub fn apply(self, keep: &mut [f64], clear: &mut [f64]) {
        for (a, b) in keep.iter_mut().zip(clear) {
            (*a, *b) = (self.cos * *a + self.sin * *b, self.cos * *b - self.sin * *a);
        }
    }
}

/// Rotates `row` into an upper triangle whose rows are as long as `row`, so that the triangle's
/// Gram matrix gains `row' row`. Columns to the right of the triangle are carried along.
#[inline(always)]
pub(crate) fn absorb(triangle: &mut [f64], row: &mut [f64]) {
    for (i, line) in triangle.chunks_exact_mut(row.len()).enumerate() {
        if row[i] != 0.0 {
            let rotation = Rotation::new(line[i], row[i]);
            line[i] = rotation.length;
            rotation.apply(&mut line[i + 1..], &mut row[i + 1..]);
        }
    }
}

#[inline]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `target += factor * source`
#[inline]
pub(crate) fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

/// `out += factor * matrix * vector`, with a square matrix column by column.
#[inline(always)]
pub(crate) fn add_product(out: &mut [f64], factor: f64, matrix: &[f64], vector: &[f64]) {
    let n = out.len();
    for (column, entry) in matrix[..n * n].chunks_exact(n).zip(&vector[..n]) {
        add_scaled(out, factor * entry, column);
    }
}

/// `matrix += factor * left * right'`
#[inline(always)]
pub(crate) fn add_outer(matrix: &mut [f64], factor: f64, left: &[f64], right: &[f64]) {
    let n = left.len();
    for (column, entry) in matrix[..n * n].chunks_exact_mut(n).zip(&right[..n]) {
        add_scaled(column, factor * entry, left);
    }
}

/// The Euclidean norm, also of numbers whose squares overflow or vanish.
#[inline]
pub(crate) fn norm(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let square: f64 = values.clone().map(|x| x * x).sum();
    if (1e-280..1e280).contains(&square) {
        square.sqrt()
    } else {
        values.fold(0.0, f64::hypot)
    }
}

/// Sets to zero what is about to become subnormal. A decaying recursion would otherwise stay
/// on the smallest subnormal for ever, which some processors multiply a hundred times slower.
#[inline]
pub(crate) fn flush_tiny(values: &mut [f64]) {
    for value in values {
        *value = if value.abs() < 1e-290 { 0.0 } else { *value };
    }
}

/// A matrix `L` with `L L' = covariance` and as many columns as its rank, or `None` if the
/// covariance is not positive semidefinite.
///
/// This is Cholesky's method with pivoting, on the correlation matrix, so rank does not depend
/// on the units of each variable.
pub(crate) fn root(covariance: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    /// A variable whose variance is explained up to this share adds nothing to the rank.
    const EXPLAINED: f64 = 1e-14;
    /// How far below semidefinite rounding may have left the matrix.
    const SLACK: f64 = 1e-9;

    let n = covariance.nrows();
    let sd = covariance.map_diagonal(f64::sqrt);
    let mut rest = covariance.map_with_location(|i, j, value| match value {
        0.0 => 0.0,
        _ => value / sd[i] / sd[j],
    });
    if !rest.iter().all(|value| value.is_finite()) {
        return None;
    }
    let (mut factor, mut rank) = (Vec::with_capacity(n * n), 0);
    while rank < n {
        let variances = rest.iter().copied().step_by(n + 1).enumerate();
        let (pivot, variance) = variances.reduce(|a, b| if b.1 > a.1 { b } else { a })?;
        if variance <= EXPLAINED {
            break;
        }
        let deviation = variance.sqrt();
        factor.extend(rest.column(pivot).iter().map(|entry| entry / deviation));
        let column = &mut factor[rank * n..];
        add_outer(rest.as_mut_slice(), -1.0, column, column);
        (column.iter_mut().zip(sd.as_slice())).for_each(|(entry, sd)| *entry *= sd);
        rank += 1;
    }
    (rest.amax() <= SLACK).then(|| DMatrix::from_vec(n, rank, factor))
}

/// The largest modulus of an eigenvalue, as the limit of `|A^k|^(1/k)`. Unlike a Schur
/// decomposition, squaring cannot fail to converge.
pub(crate) fn spectral_radius(matrix: &DMatrix<f64>) -> f64 {
    let (mut power, mut square) = (matrix.clone(), matrix.clone());
    let (mut logarithm, mut weight) = (0.0, 1.0);
    for _ in 0..40 {
        let size = power.amax();
        if size == 0.0 || !size.is_finite() {
            return size;
        }
        logarithm += weight * size.ln();
        weight /= 2.0;
        power /= size;
        power.mul_to(&power, &mut square);
        std::mem::swap(&mut power, &mut square);
    }
    logarithm.exp()
}

pub(crate) fn symmetric(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    matrix.map_with_location(|i, j, entry| entry * 0.5 + matrix[(j, i)] * 0.5)
}

/// `outer * inner * outer'`
pub(crate) fn sandwich(outer: &DMatrix<f64>, inner: &DMatrix<f64>) -> DMatrix<f64> {
    symmetric(&(outer * inner * outer.transpose()))
}

pub(crate) fn block_diagonal(blocks: &[DMatrix<f64>]) -> DMatrix<f64> {
    let rows = blocks.iter().map(DMatrix::nrows).sum();
    let columns = blocks.iter().map(DMatrix::ncols).sum();
    let mut matrix = DMatrix::zeros(rows, columns);
    let mut corner = (0, 0);
    for block in blocks {
        matrix.view_mut(corner, block.shape()).copy_from(block);
        corner = (corner.0 + block.nrows(), corner.1 + block.ncols());
    }
    matrix
}

/// Puts blocks of equal height side by side.
pub(crate) fn side_by_side(blocks: &[DMatrix<f64>]) -> DMatrix<f64> {
    let rows = blocks.first().map_or(0, DMatrix::nrows);
    let columns = blocks.iter().map(DMatrix::ncols).sum();
    let entries = Vec::from_iter(blocks.iter().map(DMatrix::as_slice)).concat();
    DMatrix::from_vec(rows, columns, entries)
}

/// `out = a b`. nalgebra's own product allocates for all but the smallest sizes.
pub(crate) fn multiply(out: &mut DMatrix<f64>, a: &DMatrix<f64>, b: &DMatrix<f64>) {
    for (mut out, b) in out.column_iter_mut().zip(b.column_iter()) {
        out.gemv(1.0, a, &b, 0.0);
    }
}

/// `out = a b'`
pub(crate) fn multiply_transposed(out: &mut DMatrix<f64>, a: &DMatrix<f64>, b: &DMatrix<f64>) {
    out.fill(0.0);
    for (a, b) in a.column_iter().zip(b.column_iter()) {
        out.ger(1.0, &a, &b, 1.0);
    }
}

/// Turns a symmetric matrix into its lower Cholesky factor, and returns whether it was positive
/// definite. A variable that the earlier ones explain gets a column of zeros.
pub(crate) fn cholesky(matrix: &mut DMatrix<f64>) -> bool {
    let (size, mut is_definite) = (matrix.nrows(), true);
    for j in 0..size {
        let variance = matrix[(j, j)];
        for i in j..size {
            matrix[(i, j)] -= (0..j).map(|k| matrix[(i, k)] * matrix[(j, k)]).sum::<f64>();
        }
        let has_pivot = matrix[(j, j)] > 4.0 * f64::EPSILON * variance.abs();
        let scale = if has_pivot {
            matrix[(j, j)].sqrt().recip()
        } else {
            0.0
        };
        matrix.column_mut(j).scale_mut(scale);
        matrix.view_range_mut(..j, j).fill(0.0);
        is_definite &= has_pivot;
    }
    is_definite
}

/// The Moore-Penrose inverse of a finite matrix, from two QR factorisations. nalgebra's SVD can
/// lose half the digits of a matrix whose rank is short.
pub(crate) fn pseudoinverse(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let (left, mut wide, order) = matrix.clone().col_piv_qr().unpack();
    let negligible = 1e-13 * wide.amax();
    let rank = (0..wide.nrows())
        .take_while(|&i| wide[(i, i)].abs() > negligible)
        .count();
    if rank == 0 {
        return DMatrix::zeros(matrix.ncols(), matrix.nrows());
    }
    order.inv_permute_columns(&mut wide);
    let (right, triangle) = wide.rows(0, rank).transpose().qr().unpack();
    right * triangle.tr_solve_upper_triangular_unchecked(&left.columns(0, rank).transpose())
}

/// The covariance that `x = transition x + noise` settles to, by Smith's doubling.
pub(crate) fn stationary(mut transition: DMatrix<f64>, mut noise: DMatrix<f64>) -> DMatrix<f64> {
    for _ in 0..64 {
        let doubled = &noise + sandwich(&transition, &noise);
        if doubled == noise {
            break;
        }
        (noise, transition) = (doubled, &transition * &transition);
    }
    noise
}

/// `e' P⁻¹ e` and its degrees of freedom, using up both arguments. A variable that the earlier ones
/// fix, or whose row and column are zero, is left out.
pub(crate) fn normalised_square(
    error: &mut DVector<f64>,
    covariance: &mut DMatrix<f64>,
) -> (f64, f64) {
    cholesky(covariance);
    let (mut square, mut freedom) = (0.0, 0.0);
    for (j, column) in covariance
        .column_iter()
        .enumerate()
        .filter(|(j, column)| column[*j] > 0.0)
    {
        let whitened = error[j] / column[j];
        error.axpy(-whitened, &column, 1.0);
        (square, freedom) = (square + whitened * whitened, freedom + 1.0);
    }
    (square, freedom)
}

/// Writes the lower triangle of `L sqrt(D)`, given `L` and `D` in one triangle. Both are row by row.
pub(crate) fn root_of_factors(factors: &[f64], root: &mut [f64]) {
    let n = factors.len().isqrt();
    for j in 0..n {
        let deviation = factors[j * n + j].sqrt();
        root[j * n + j] = deviation;
        (j + 1..n).for_each(|i| root[i * n + j] = factors[i * n + j] * deviation);
    }
}

/// `h P h'`, where `P` is `L D L'` for `n` states, given in one triangle.
#[inline(always)]
pub(crate) fn factored_variance(factors: &[f64], n: usize, h: impl Fn(usize) -> f64) -> f64 {
    let mut variance = 0.0;
    for j in 0..n {
        let mut seen = h(j);
        for i in j + 1..n {
            seen += factors[i * n + j] * h(i);
        }
        variance += factors[j * n + j] * seen * seen;
    }
    variance
}

/// `L` and `D` of a covariance `L D L'`, in one triangle and row by row.
pub(crate) fn factors_of(mut covariance: DMatrix<f64>) -> Vec<f64> {
    cholesky(&mut covariance);
    let factors = covariance.map_with_location(|i, j, entry| match covariance[(j, j)] {
        0.0 => 0.0,
        pivot if i == j => pivot * pivot,
        pivot => entry / pivot,
    });
    factors.transpose().data.into()
}

/// One entry of such a `P`.
#[inline(always)]
pub(crate) fn factored_covariance(factors: &[f64], n: usize, i: usize, j: usize) -> f64 {
    let (last, [first, second]) = (i.min(j), [i, j].map(|i| &factors[i * n..][..n]));
    let shared = if i == j {
        1.0
    } else {
        factors[i.max(j) * n + last]
    };
    (0..last).fold(factors[last * n + last] * shared, |sum, k| {
        sum + factors[k * n + k] * (first[k] * second[k])
    })
}
