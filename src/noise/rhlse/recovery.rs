//! The estimator for a constant gain, and its best-horizon rule.
//!
//! The estimate over a horizon is the mean of the single-sample estimates (Theorem 5). The rule
//! measures the true change between two horizons: the paper's Theorem 7 holds only for gains
//! whose columns are orthogonal and of one length.

use nalgebra::{DMatrix, DVector};

use super::Norm;
use crate::base::memory::{check_memory, doubles};
use crate::base::values::above_zero;
use crate::math::linalg::pseudoinverse;
use crate::math::sliding::SlidingSum;
use crate::noise::normal::NormalEquations;
use crate::noise::unknowns::Unknowns;
use crate::{Error, Result};

/// When the horizon stops growing, as in (29).
#[derive(Clone, Copy, Debug)]
pub(in crate::noise) struct Stopping {
    tolerance: f64,
    norm: Norm,
    is_relative: bool,
}

impl Stopping {
    pub fn new(tolerance: Option<f64>, norm: Norm, is_relative: bool) -> Result<Option<Self>> {
        let tolerance = tolerance.map(|tolerance| above_zero("tolerance", tolerance));
        Ok(tolerance.transpose()?.map(|tolerance| Self {
            tolerance,
            norm,
            is_relative,
        }))
    }
}

#[derive(Clone, Debug)]
pub(in crate::noise) struct CovarianceSolver {
    pub unknowns: Unknowns,
    /// From the entries of one seen covariance to the unknowns.
    inverse: DMatrix<f64>,
    stopping: Option<Stopping>,
    /// The single-sample estimates, a column each, in a ring.
    singles: DMatrix<f64>,
    newest: usize,
    sum: SlidingSum,
    values: DVector<f64>,
    estimate: DMatrix<f64>,
    change: DMatrix<f64>,
    work: [DMatrix<f64>; 2],
}

impl CovarianceSolver {
    pub fn new(unknowns: Unknowns, horizon: usize, stopping: Option<Stopping>) -> Result<Self> {
        check_memory(
            &format!("horizon = {horizon} for this covariance"),
            Self::bytes(&unknowns, horizon),
        )?;
        // Scaled so, the least norm of the unknowns is the least norm of the covariance.
        let scales: Vec<f64> = (unknowns.list.iter())
            .map(|u| (u.places.len() as f64).sqrt().recip())
            .collect();
        let scales = DMatrix::from_diagonal(&scales.into());
        let effects = effects(&unknowns) * &scales;
        if !effects.norm_squared().is_finite() {
            return Err(Error::setting(
                "the noise gain",
                "is too large to be squared twice",
            ));
        }
        let square = DMatrix::zeros(unknowns.size, unknowns.size);
        Ok(Self {
            inverse: scales * pseudoinverse(&effects),
            stopping,
            singles: DMatrix::zeros(unknowns.len(), horizon),
            newest: 0,
            sum: SlidingSum::new(horizon, unknowns.len()),
            values: DVector::zeros(unknowns.len()),
            estimate: square.clone(),
            change: square.clone(),
            work: [square.clone(), square],
            unknowns,
        })
    }

    fn bytes(unknowns: &Unknowns, horizon: usize) -> u64 {
        doubles([
            4,
            unknowns.len(),
            horizon + 2 * unknowns.list[0].effect.len(),
        ])
    }

    pub fn footprint(&self) -> u64 {
        Self::bytes(&self.unknowns, self.singles.ncols())
    }

    pub fn ambiguity(&self) -> Option<String> {
        let (effects, mut normal) = (
            effects(&self.unknowns),
            NormalEquations::new(self.unknowns.len(), 1e-12),
        );
        normal.gram = effects.tr_mul(&effects);
        normal.ambiguity(&Vec::from_iter(self.unknowns.names()))
    }

    pub fn reset(&mut self) {
        self.sum.reset();
    }

    /// Takes in a covariance, unless an entry is missing.
    pub fn push(&mut self, seen: &DMatrix<f64>) -> bool {
        if !seen.iter().all(|entry| entry.is_finite()) {
            return false;
        }
        self.newest = (self.newest + 1) % self.singles.ncols();
        let mut single = self.singles.column_mut(self.newest);
        single.gemv(
            1.0,
            &self.inverse,
            &nalgebra::DVectorView::from(seen.as_slice()),
            0.0,
        );
        self.sum.push(single.iter().copied());
        true
    }

    /// The estimate, and the horizon that it is from. It is NaN if that is 0.
    pub fn estimate(&mut self) -> (&DMatrix<f64>, usize) {
        let mut horizon = self.sum.count();
        if self.stopping.is_some() && horizon > 0 {
            horizon = self.recurse(|_| ());
        } else {
            self.values
                .iter_mut()
                .zip(self.sum.mean())
                .for_each(|(value, mean)| *value = mean);
            self.unknowns
                .write(self.values.as_slice(), &mut self.estimate);
        }
        (&self.estimate, horizon)
    }

    /// The unknowns of the estimate.
    pub fn values(&mut self) -> impl Iterator<Item = f64> {
        self.estimate();
        self.unknowns.read(&self.estimate)
    }

    /// The norm of the last change of the recursion, and that as a share of the estimate.
    pub fn last_change(&mut self, norm: Norm) -> [f64; 2] {
        if self.recurse(|_| ()) < 2 {
            return [f64::NAN; 2];
        }
        let change = norm.measure(&self.change, &mut self.work);
        [
            change,
            change / norm.measure(&self.estimate, &mut self.work),
        ]
    }

    /// Shows `visit` the estimate at each horizon in turn, and returns the last horizon.
    pub fn recurse(&mut self, mut visit: impl FnMut(&DMatrix<f64>)) -> usize {
        let length = self.singles.ncols();
        self.estimate.fill(0.0);
        for horizon in 1..=self.sum.count() {
            let single = self
                .singles
                .column((self.newest + length + 1 - horizon) % length);
            self.unknowns.write(single.as_slice(), &mut self.change);
            self.change -= &self.estimate;
            self.change /= horizon as f64;
            self.estimate += &self.change;
            visit(&self.estimate);
            if let Some(Stopping {
                tolerance,
                norm,
                is_relative,
            }) = self.stopping
            {
                let unit = if is_relative {
                    norm.measure(&self.estimate, &mut self.work)
                } else {
                    1.0
                };
                if horizon >= 2 && norm.measure(&self.change, &mut self.work) < tolerance * unit {
                    return horizon;
                }
            }
        }
        self.sum.count()
    }
}

/// The effect of each unknown, as a column.
fn effects(unknowns: &Unknowns) -> DMatrix<f64> {
    let entries = unknowns
        .list
        .iter()
        .flat_map(|unknown| &unknown.effect)
        .copied();
    DMatrix::from_iterator(unknowns.list[0].effect.len(), unknowns.len(), entries)
}
