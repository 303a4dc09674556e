//! `guarded` on equations: an extended filter that starts again from the moving-horizon estimate when the two disagree.
//!
//! Their difference is tested against the sum of their covariances. The exact covariance of a linear model is their
//! difference, but that of two linearisations about different paths need not be definite. A window that no path comes near
//! is not used, until that has lasted for a horizon.

use nalgebra::{DMatrix, DVector};

use super::engine::{Engine, Sink, Unread};
use super::{Filtering, MovingHorizon, Row, equations_of};
use crate::math::angle::wrap;
use crate::math::linalg::{cholesky, normalised_square};
use crate::stage::Screening;
use crate::{Model, Result};

#[derive(Clone, Debug)]
pub(crate) struct Guarding {
    filter: Filtering,
    guard: MovingHorizon,
    angles: Vec<usize>,
    threshold: f64,
    difference: DVector<f64>,
    covariance: DMatrix<f64>,
}

impl Guarding {
    /// A chi-square statistic above the `threshold` restarts the filter.
    pub fn new(
        model: &Model,
        horizon: usize,
        threshold: f64,
        screening: Screening,
    ) -> Result<Self> {
        let n = model.states();
        Ok(Self {
            filter: Filtering::new(model, "guarded", None, screening)?,
            guard: MovingHorizon::new(model, "guarded", horizon, 0, screening)?,
            angles: equations_of(model, "guarded")?.angle_states.clone(),
            threshold,
            difference: DVector::zeros(n),
            covariance: DMatrix::zeros(n, n),
        })
    }

    /// Tests the states that the guard determines. If they fail, they replace the filter's, and the statistic is returned.
    fn test(&mut self, number: usize) -> Option<f64> {
        let (guard, own) = (
            self.guard.read(number).ok()?,
            &mut self.filter.recursion.estimate,
        );
        let (n, is_known) = (own.state.len(), |i: usize| guard.state[i].is_finite());
        let fill = |matrix: &mut DMatrix<f64>, entry: &dyn Fn(usize, usize) -> f64| {
            (0..n * n).for_each(|at| matrix[at] = entry(at % n, at / n))
        };
        (0..n).for_each(|i| {
            self.difference[i] = if is_known(i) {
                guard.state[i] - own.state[i]
            } else {
                0.0
            }
        });
        self.angles
            .iter()
            .for_each(|&i| self.difference[i] = wrap(self.difference[i]));
        fill(
            &mut self.covariance,
            &|i, j| match is_known(i) && is_known(j) {
                true => guard.covariance.covariance(i, j) + own.covariance.covariance(i, j),
                false => 0.0,
            },
        );
        let (statistic, _) = normalised_square(&mut self.difference, &mut self.covariance);
        if statistic <= self.threshold {
            return None;
        }
        fill(
            &mut self.covariance,
            &|i, j| match (is_known(i), is_known(j)) {
                (true, true) => guard.covariance.covariance(i, j),
                (false, false) => own.covariance.covariance(i, j),
                _ => 0.0,
            },
        );
        cholesky(&mut self.covariance);
        own.covariance.diagonal.fill(0.0);
        own.covariance.add(self.covariance.as_slice(), |_| 1.0);
        (0..n)
            .filter(|&i| is_known(i))
            .for_each(|i| own.state[i] = guard.state[i]);
        Some(statistic)
    }
}

impl Engine for Guarding {
    fn delay(&self) -> Option<usize> {
        Some(0)
    }

    fn push(&mut self, row: Row<'_>, sink: &mut impl Sink) -> Result<()> {
        let (number, is_known) = (self.filter.next, self.filter.step(row, sink));
        // The filter has the same gate, and has reported what it found.
        self.guard.take(row, &mut Unread, true);
        if !self.guard.is_disturbed()
            && let Some(statistic) = self.test(number)
        {
            sink.report(number, "restart", statistic);
        }
        sink.write(row, is_known.then_some(&self.filter.recursion.estimate));
        Ok(())
    }

    fn reset(&mut self) {
        self.filter.reset();
        self.guard.reset();
    }
}
