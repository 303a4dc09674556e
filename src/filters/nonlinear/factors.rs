//! A covariance as `L D L'`, with the updates of Thornton and of Bierman. Neither can make a variance negative.
//!
//! Matrices are column by column. A constant `N` is the number of states, or 0 for any.

use nalgebra::DMatrix;

use crate::math::linalg::root;
use crate::math::vector::{sized, unrolled};

/// A variance below this is zero.
const TINY: f64 = 1e-280;

#[derive(Clone, Debug, Default)]
pub(crate) struct Factors {
    /// `L`, whose diagonal is ones, and the diagonal of `D`.
    pub lower: Vec<f64>,
    pub diagonal: Vec<f64>,
    work: Vec<f64>,
    weights: Vec<f64>,
}

impl Factors {
    /// A covariance of zero.
    pub fn new(n: usize) -> Self {
        Self {
            lower: DMatrix::identity(n, n).data.into(),
            diagonal: vec![0.0; n],
            work: vec![0.0; 2 * n * n],
            weights: vec![0.0; 2 * n],
        }
    }

    /// `None` if the covariance is not semidefinite.
    pub fn of(covariance: &DMatrix<f64>) -> Option<Self> {
        let (mut factors, root) = (Self::new(covariance.nrows()), root(covariance)?);
        factors.add(root.as_slice(), |_| 1.0);
        Some(factors)
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.lower.copy_from_slice(&other.lower);
        self.diagonal.copy_from_slice(&other.diagonal);
    }

    /// Each column of `L`, with its variance.
    #[inline]
    pub fn columns(&self) -> impl Iterator<Item = (&[f64], f64)> + Clone {
        self.lower
            .chunks_exact(self.diagonal.len())
            .zip(self.diagonal.iter().copied())
    }

    #[inline]
    pub fn covariance(&self, i: usize, j: usize) -> f64 {
        self.columns()
            .map(|(column, variance)| column[i] * variance * column[j])
            .sum()
    }

    /// `a' P b`
    #[inline]
    pub fn between(&self, a: &[f64], b: &[f64]) -> f64 {
        let along =
            |column: &[f64], h: &[f64]| column.iter().zip(h).map(|(l, h)| l * h).sum::<f64>();
        self.columns()
            .map(|(column, variance)| along(column, a) * variance * along(column, b))
            .sum()
    }

    pub fn matrix(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.diagonal.len(), self.diagonal.len(), |i, j| {
            self.covariance(i.min(j), i.max(j))
        })
    }

    /// Adds the outer products of up to as many columns as it has, each times its weight.
    pub fn add(&mut self, columns: &[f64], weight: impl Fn(usize) -> f64) {
        let (n, count) = (self.diagonal.len(), columns.len() / self.diagonal.len());
        self.work[..n * n].copy_from_slice(&self.lower);
        self.work[n * n..][..columns.len()].copy_from_slice(columns);
        self.weights[..n].copy_from_slice(&self.diagonal);
        (0..count).for_each(|at| self.weights[n + at] = weight(at));
        factorise(
            &mut self.work,
            &self.weights[..n + count],
            &mut self.lower,
            &mut self.diagonal,
        );
    }

    /// Becomes the weighted sum of the outer products of some columns, which it uses up.
    pub fn set(&mut self, columns: &mut [f64], weights: &[f64]) {
        factorise(columns, weights, &mut self.lower, &mut self.diagonal);
    }

    /// `P = A P A' + G G'`, where `G` is square.
    #[inline]
    pub fn predict(&mut self, transition: &[f64], noise_root: &[f64]) {
        sized!(self.diagonal.len(), predict(self, transition, noise_root));
    }

    /// Takes in `h x + v`, where `v` has the variance 1. `row` is `h`, and then the error of the measurement at the
    /// state to which `change` is to be added. Returns the innovation and its variance.
    #[inline]
    pub fn update(&mut self, row: &[f64], change: &mut [f64]) -> [f64; 2] {
        sized!(self.diagonal.len(), update(self, row, change))
    }
}

fn factorise(columns: &mut [f64], weights: &[f64], lower: &mut [f64], diagonal: &mut [f64]) {
    fn apart<const N: usize>(
        columns: &mut [f64],
        weights: &[f64],
        lower: &mut [f64],
        diagonal: &mut [f64],
    ) {
        gram_schmidt::<N>(columns, weights, lower, diagonal);
    }
    sized!(diagonal.len(), apart(columns, weights, lower, diagonal));
}

/// The modified weighted Gram-Schmidt method.
#[inline(always)]
fn gram_schmidt<const N: usize>(
    columns: &mut [f64],
    weights: &[f64],
    lower: &mut [f64],
    diagonal: &mut [f64],
) {
    let n = if N > 0 { N } else { diagonal.len() };
    let (columns, lower, diagonal) = (
        &mut columns[..weights.len() * n],
        &mut lower[..n * n],
        &mut diagonal[..n],
    );
    unrolled::<N>(
        n,
        #[inline(always)]
        |j| {
            let sums = &mut lower[j * n..][..n];
            sums.fill(0.0);
            for (column, weight) in columns.chunks_exact(n).zip(weights) {
                let weighted = weight * column[j];
                (j..n).for_each(|i| sums[i] += weighted * column[i]);
            }
            let (variance, inverse) = if sums[j] < TINY {
                (0.0, 0.0)
            } else {
                (sums[j], sums[j].recip())
            };
            (diagonal[j], sums[j]) = (variance, 1.0);
            (j + 1..n).for_each(|i| sums[i] *= inverse);
            for column in columns.chunks_exact_mut(n) {
                let along = column[j];
                (j + 1..n).for_each(|i| column[i] -= along * sums[i]);
            }
        },
    );
}

fn predict<const N: usize>(factors: &mut Factors, transition: &[f64], noise_root: &[f64]) {
    let n = if N > 0 { N } else { factors.diagonal.len() };
    let mut registers = ([[[0.0; N]; N]; 2], [[0.0; N]; 2]);
    let (work, weights) = match N {
        0 => (&mut factors.work[..], &mut factors.weights[..]),
        _ => (
            registers.0.as_flattened_mut().as_flattened_mut(),
            registers.1.as_flattened_mut(),
        ),
    };
    let (transition, lower) = (&transition[..n * n], &mut factors.lower[..n * n]);
    // The noise comes first, since its sums need not wait for the product.
    let (noise, moved) = work.split_at_mut(n * n);
    noise.copy_from_slice(&noise_root[..n * n]);
    moved.copy_from_slice(transition);
    unrolled::<N>(
        n,
        #[inline(always)]
        |j| {
            for k in j + 1..n {
                (0..n).for_each(|i| moved[j * n + i] += lower[j * n + k] * transition[k * n + i]);
            }
        },
    );
    weights[..n].fill(1.0);
    weights[n..].copy_from_slice(&factors.diagonal[..n]);
    gram_schmidt::<N>(work, weights, lower, &mut factors.diagonal);
}

fn update<const N: usize>(factors: &mut Factors, row: &[f64], change: &mut [f64]) -> [f64; 2] {
    let (n, mut registers) = (if N > 0 { N } else { change.len() }, [0.0; N]);
    let gain = if N > 0 {
        &mut registers[..]
    } else {
        &mut factors.work[..n]
    };
    let (lower, diagonal, row, change) = (
        &mut factors.lower[..n * n],
        &mut factors.diagonal[..n],
        &row[..=n],
        &mut change[..n],
    );
    let (mut variance, mut inverse) = (1.0, 1.0);
    unrolled::<N>(
        n,
        #[inline(always)]
        |back| {
            let j = n - 1 - back;
            let column = &mut lower[j * n..][..n];
            let along = (j + 1..n).fold(row[j], |sum, i| sum + column[i] * row[i]);
            let (weighted, before, pull) = (diagonal[j] * along, variance, along * inverse);
            variance += weighted * along;
            inverse = variance.recip();
            diagonal[j] *= before * inverse;
            for i in j + 1..n {
                (column[i], gain[i]) = (column[i] - pull * gain[i], gain[i] + weighted * column[i]);
            }
            gain[j] = weighted;
        },
    );
    let innovation = (0..n).fold(row[n], |rest, i| rest - row[i] * change[i]);
    (0..n).for_each(|i| change[i] += gain[i] * (innovation * inverse));
    [innovation, variance]
}
