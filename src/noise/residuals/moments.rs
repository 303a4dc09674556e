//! The residuals of a window, and how their second moments depend on `Q` and `R`.
//!
//! The residuals are taken in the basis in which a mix of all the measurement noises and a mix of
//! all the process noises are both diagonal. With one noise of each sort they are independent,
//! and their squares say all that the window can. With more, the products that say most are
//! used as well.

use nalgebra::{DMatrix, DVector};

use crate::math::linalg::{block_diagonal, sandwich, side_by_side};
use crate::math::vector::Panel;
use crate::noise::normal::NormalEquations;
use crate::noise::unknowns::{Unknown, Unknowns};
use crate::sqrt::{Dynamics, check_growth};
use crate::{Error, Model, Result};

/// Unknowns that others explain up to this share cannot be told apart.
pub(super) const DISTINCT: f64 = 1e-10;
/// Turning a covariance to its axes leaves up to this share of its largest entry off the diagonal.
const ROUNDING: f64 = 1e-13;

#[derive(Debug)]
pub(super) struct Moments {
    /// From the rows of a window, each its measurements and then its control inputs, oldest
    /// first, to its residuals.
    pub projection: DMatrix<f64>,
    /// The same, for many windows at once.
    pub panel: Panel,
    /// The residuals whose products are used. The squares come first.
    pub pairs: Vec<(usize, usize)>,
    /// The expected products, a column each, for a unit of each unknown.
    pub expected: DMatrix<f64>,
    /// The whole covariance of the residuals, for a unit of each unknown.
    pub covariances: Vec<Panel>,
    /// The inverse variances of the residuals if the two noises are equal in the middle one.
    pub weights: DVector<f64>,
}

impl Moments {
    pub fn new(
        model: &Model,
        window: usize,
        process: &Unknowns,
        measurement: &Unknowns,
    ) -> Result<Self> {
        check_growth(&Dynamics::unweighted(model)?, "window", window)?;
        let (n, m, p) = (model.states(), model.channels(), model.controls());
        let powers = std::iter::successors(Some(model.observation().clone()), |c| {
            Some(c * model.transition())
        });
        let powers: Vec<_> = powers.take(window).collect();
        let mut basis = unexplained(DMatrix::from_fn(window * m, n, |i, j| {
            powers[i / m][(i % m, j)]
        }));
        if basis.nrows() == 0 {
            return Err(Error::setting(
                "window",
                "is too short to leave any residual",
            ));
        }

        let responses = |basis: &DMatrix<f64>| responses(basis, model);
        let covariances = |basis: &DMatrix<f64>| {
            let reach = responses(basis);
            let all = side_by_side(&reach).transpose();
            let driven = |unknown: &Unknown| {
                let pushed: Vec<_> = reach.iter().map(|step| step * &unknown.effect).collect();
                side_by_side(&pushed) * &all
            };
            let sensed = |unknown: &Unknown| {
                sandwich(
                    basis,
                    &block_diagonal(&vec![unknown.effect.clone(); window]),
                )
            };
            let q: Vec<DMatrix<f64>> = process.list.iter().map(driven).collect();
            (q, measurement.list.iter().map(sensed).collect::<Vec<_>>())
        };
        let (q, r) = covariances(&basis);
        let whitener = mix(&r, measurement).cholesky().and_then(|factor| {
            factor
                .l()
                .solve_lower_triangular(&DMatrix::identity(basis.nrows(), basis.nrows()))
        });
        let whitener =
            whitener.ok_or_else(|| Error::setting("D", "leaves a channel without noise"))?;
        let eigen = sandwich(&whitener, &mix(&q, process)).symmetric_eigen();
        let mut sizes: Vec<f64> = eigen.eigenvalues.iter().copied().collect();
        sizes.sort_by(f64::total_cmp);
        let middle = sizes[sizes.len() / 2]
            .max(1e-8 * sizes[sizes.len() - 1])
            .max(f64::MIN_POSITIVE);
        let weights = eigen
            .eigenvalues
            .map(|size| (1.0 + size.max(0.0) / middle).recip());
        let axes = eigen.eigenvectors;
        let turn = axes.transpose() * whitener;
        basis = &turn * basis;
        let covariances: Vec<_> = q
            .iter()
            .chain(&r)
            .map(|part| sandwich(&turn, part))
            .collect();

        let mut projection = DMatrix::zeros(basis.nrows(), window * (m + p));
        for (row, reach) in responses(&basis).iter().enumerate() {
            projection
                .columns_mut(row * (m + p), m)
                .copy_from(&basis.columns(row * m, m));
            projection
                .columns_mut(row * (m + p) + m, p)
                .copy_from(&(-reach * model.control()));
        }
        let pairs = telling_pairs(&covariances, m);
        let expected = DMatrix::from_fn(covariances.len(), pairs.len(), |i, j| {
            covariances[i][pairs[j]]
        });
        Ok(Self {
            panel: Panel::from_fn(projection.nrows(), projection.ncols(), |i, j| {
                projection[(i, j)]
            }),
            projection,
            pairs,
            expected,
            covariances: covariances.iter().map(panel_of).collect(),
            weights,
        })
    }

    pub fn ambiguity(&self, names: &[String]) -> Option<String> {
        let sizes = DVector::from_fn(names.len(), |i, _| {
            self.expected.row(i).amax().max(f64::MIN_POSITIVE)
        });
        let mut normal = NormalEquations::new(names.len(), DISTINCT);
        for expected in self.expected.column_iter() {
            let weight = expected.component_div(&sizes).norm_squared().recip();
            normal.gram.ger(weight, &expected, &expected, 1.0);
        }
        normal.ambiguity(names)
    }
}

/// A covariance that is diagonal but for rounding becomes diagonal, and so costs little to multiply by.
fn panel_of(covariance: &DMatrix<f64>) -> Panel {
    let is_diagonal = covariance
        .map_with_location(|i, j, entry| entry * f64::from(i != j))
        .amax()
        <= ROUNDING * covariance.amax();
    Panel::from_fn(covariance.nrows(), covariance.ncols(), |i, j| {
        covariance[(i, j)] * f64::from(i == j || !is_diagonal)
    })
}

/// Orthonormal rows that are orthogonal to the columns of `explained`.
fn unexplained(mut explained: DMatrix<f64>) -> DMatrix<f64> {
    for mut column in explained.column_iter_mut() {
        column /= column.amax().max(f64::MIN_POSITIVE);
    }
    let size = explained.nrows();
    let factors = explained.col_piv_qr();
    let pivots = factors.r().map_diagonal(f64::abs);
    let rank = pivots.iter().filter(|&&pivot| pivot > 1e-13).count();
    let mut rows = DMatrix::identity(size, size);
    factors.q_tr_mul(&mut rows);
    rows.remove_rows(0, rank)
}

/// How the residuals answer a push on the state in the step after each row.
fn responses(basis: &DMatrix<f64>, model: &Model) -> Vec<DMatrix<f64>> {
    let m = model.channels();
    let mut responses = vec![DMatrix::zeros(basis.nrows(), model.states()); basis.ncols() / m];
    for row in (1..responses.len()).rev() {
        responses[row - 1] =
            basis.columns(row * m, m) * model.observation() + &responses[row] * model.transition();
    }
    responses
}

/// A sum of the covariances that the variances cause. Unequal weights keep like axes apart.
fn mix(covariances: &[DMatrix<f64>], unknowns: &Unknowns) -> DMatrix<f64> {
    let variances = covariances
        .iter()
        .zip(&unknowns.list)
        .filter(|(_, unknown)| unknown.is_variance());
    let weighted = variances.zip(0..).map(|((covariance, _), index)| {
        covariance * ((1.0 + 1e-3 * f64::from(index)) / covariance.trace().max(f64::MIN_POSITIVE))
    });
    weighted.sum()
}

/// Each residual with itself, and with the few others that most depend on the same unknowns.
fn telling_pairs(covariances: &[DMatrix<f64>], channels: usize) -> Vec<(usize, usize)> {
    let size = covariances[0].nrows();
    let mut coupling = DMatrix::<f64>::zeros(size, size);
    for covariance in covariances {
        let sizes: Vec<f64> = covariance
            .column_iter()
            .map(|column| column.amax().sqrt())
            .collect();
        let floor = 1e-12 * covariance.amax();
        coupling += covariance.map_with_location(|i, j, entry| match entry.abs() > floor {
            true => entry.abs() / (sizes[i] * sizes[j]),
            false => 0.0,
        });
    }
    let mut products = Vec::new();
    for j in 0..size {
        let mut others: Vec<usize> = (0..size)
            .filter(|&i| i != j && coupling[(i, j)] > 0.05)
            .collect();
        others.sort_by(|&a, &b| coupling[(b, j)].total_cmp(&coupling[(a, j)]));
        products.extend(
            others
                .iter()
                .take(2 * channels)
                .map(|&i| (i.min(j), i.max(j))),
        );
    }
    products.sort_unstable();
    products.dedup();
    (0..size).map(|i| (i, i)).chain(products).collect()
}
