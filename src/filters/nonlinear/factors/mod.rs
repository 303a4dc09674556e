//! A covariance as `L D L'`, with the updates of Thornton and of Bierman. Neither can make a variance negative.
//!
//! Matrices are column by column. A constant `N` is the number of states, or 0 for any.

mod registers;

use nalgebra::DMatrix;

use crate::math::linalg::{add_scaled, dot, root};
use crate::math::vector::{quad_size, sized, unrolled, with_quads};
pub(super) use registers::{Correct, Predict};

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
        sized!(
            quad_size(self.diagonal.len()),
            predict(self, transition, noise_root)
        );
    }

    /// Takes in some lines `[h | e]` that are not NaN, each the error `e` of a measurement `h x + v` at this `state`, where
    /// `v` has the variance 1. Writes the innovation of each and its variance, and returns whether all has stayed finite.
    #[inline]
    pub fn correct(
        &mut self,
        state: &mut [f64],
        lines: &[f64],
        innovations: &mut [[f64; 2]],
    ) -> bool {
        sized!(
            quad_size(state.len()),
            correct(self, state, lines, innovations)
        )
    }

    /// The same for one line, whose error is that of the state before a `change`, which it adds to.
    pub fn update(&mut self, line: &[f64], change: &mut [f64]) -> [f64; 2] {
        let n = change.len();
        let (gain, mut variance) = (&mut self.work[..n], 1.0);
        for (j, (column, diagonal)) in self
            .lower
            .chunks_exact_mut(n)
            .zip(&mut self.diagonal)
            .enumerate()
            .rev()
        {
            let along = dot(&column[j..], &line[j..n]);
            let (weighted, pull, before) = (*diagonal * along, along / variance, variance);
            variance += weighted * along;
            *diagonal *= before / variance;
            for i in j + 1..n {
                (column[i], gain[i]) = (column[i] - pull * gain[i], gain[i] + weighted * column[i]);
            }
            gain[j] = weighted;
        }
        let innovation = line[n] - dot(&line[..n], change);
        add_scaled(change, innovation / variance, gain);
        [innovation, variance]
    }
}

fn factorise(columns: &mut [f64], weights: &[f64], lower: &mut [f64], diagonal: &mut [f64]) {
    sized!(
        diagonal.len(),
        gram_schmidt(columns, weights, lower, diagonal)
    );
}

/// The modified weighted Gram-Schmidt method.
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
    if N > 0 {
        return with_quads::<N, _>(Predict::<N> {
            factors,
            transition,
            noise_root,
        });
    }
    let Factors {
        lower,
        diagonal,
        work,
        ..
    } = factors;
    let (n, moved) = (diagonal.len(), &mut work[..transition.len()]);
    moved.copy_from_slice(transition);
    for (j, column) in moved.chunks_exact_mut(n).enumerate() {
        (j + 1..n).for_each(|k| add_scaled(column, lower[j * n + k], &transition[k * n..][..n]));
    }
    lower.copy_from_slice(moved);
    factors.add(noise_root, |_| 1.0);
}

fn correct<const N: usize>(
    factors: &mut Factors,
    state: &mut [f64],
    lines: &[f64],
    innovations: &mut [[f64; 2]],
) -> bool {
    if N > 0 {
        return with_quads::<N, _>(Correct::<N> {
            factors,
            state,
            lines,
            innovations,
        });
    }
    let (n, mut spare) = (state.len(), std::mem::take(&mut factors.weights));
    let change = &mut spare[..n];
    change.fill(0.0);
    for (line, innovation) in lines.chunks_exact(n + 1).zip(innovations) {
        *innovation = if line[n].is_nan() {
            [f64::NAN; 2]
        } else {
            factors.update(line, change)
        };
    }
    add_scaled(state, 1.0, change);
    factors.weights = spare;
    state
        .iter()
        .chain(&factors.diagonal)
        .all(|value| value.is_finite())
}
