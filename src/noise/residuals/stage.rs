//! A running estimator of `Q` and `R` from window residuals.

use std::marker::PhantomData;

use nalgebra::{DMatrix, DVector, DVectorView};

use super::gaps::Gaps;
use super::moments::DISTINCT;
use super::{Parts, ResidualsDesign};
use crate::filters::estimator_ports;
use crate::math::linalg::cholesky;
use crate::math::sliding::SlidingSum;
use crate::noise::normal::NormalEquations;
use crate::noise::unknowns::Unknowns;
use crate::stage::Inputs;
use crate::stage::put;
use crate::{Chunk, Port, Ports, Real, Result, Settings, Stage};

/// How often the weights are taken again from the estimate that they gave.
const REWEIGHTINGS: usize = 4;
/// So many empty windows in a row are worth a warning.
const PATIENCE: usize = 40;
/// The least that a variance may be, as a share of what one window could detect.
const FLOOR: f64 = 1e-6;

/// A [`Residuals`](crate::Residuals) estimator at work on one stream. [`ResidualsDesign::stage`]
/// makes one.
///
/// Its inputs are those of a filter. A frame of [`output`](Port::OUTPUT) holds the unknown entries
/// of `Q` and then those of `R`, which the port's labels name. They change four times a window,
/// and are NaN until the first is whole. One that the samples say nothing of keeps the model's value.
#[derive(Clone, Debug)]
pub struct ResidualsStage<T = f64> {
    design: ResidualsDesign,
    ports: Ports,
    /// The rows of the window, twice over so that they are always one slice.
    rows: Vec<f64>,
    next: u64,
    /// How many windows in a row left no residual.
    skipped: usize,
    residuals: DVector<f64>,
    gaps: Gaps,
    /// For each window: its products and what they are expected to be, or zeros if it left none.
    products: SlidingSum,
    means: DVector<f64>,
    expected: DMatrix<f64>,
    given: Vec<f64>,
    variances: DVector<f64>,
    normal: NormalEquations,
    floors: Vec<f64>,
    values: Vec<f64>,
    work: [DMatrix<f64>; 2],
    samples: PhantomData<T>,
}

impl<T: Real> ResidualsStage<T> {
    pub(super) fn new(design: &ResidualsDesign) -> Self {
        let Parts {
            model,
            moments,
            windows,
            process,
            measurement,
            ..
        } = &*design.0;
        let (names, (residuals, entries)) = (design.names(), moments.projection.shape());
        let output = Port::optional(Port::OUTPUT, names.len()).labelled(&names);
        Self {
            ports: Ports::new(estimator_ports(model, false).inputs().to_vec(), [output]),
            rows: vec![0.0; 2 * entries],
            next: 0,
            skipped: 0,
            residuals: DVector::zeros(residuals),
            products: SlidingSum::new(*windows, moments.pairs.len() + moments.expected.len()),
            gaps: Gaps::new(moments),
            expected: moments.expected.clone(),
            given: design.given(),
            means: DVector::zeros(moments.pairs.len()),
            variances: DVector::zeros(residuals),
            normal: NormalEquations::new(names.len(), DISTINCT),
            floors: vec![0.0; names.len()],
            values: vec![f64::NAN; names.len()],
            work: [process, measurement]
                .map(|unknowns| DMatrix::zeros(unknowns.size, unknowns.size)),
            samples: PhantomData,
            design: design.clone(),
        }
    }

    /// The latest `Q` and `R`, for [`Stage::retune`], or `None` if there are none yet.
    pub fn noise(&self) -> Option<Settings> {
        let Parts {
            process,
            measurement,
            ..
        } = &*self.design.0;
        let (q, r) = self.values.split_at(process.len());
        self.values.iter().all(|value| !value.is_nan()).then(|| {
            Settings::new()
                .with_matrix("Q", &process.covariance(q))
                .with_matrix("R", &measurement.covariance(r))
        })
    }

    pub(crate) fn values(&self) -> &[f64] {
        &self.values
    }

    /// Takes in one row: its measurements, and then its control inputs.
    pub(crate) fn push(&mut self, row: impl Iterator<Item = f64>, chunk: &mut Chunk<'_, T>) {
        let Parts {
            window,
            hop,
            moments,
            ..
        } = &*self.design.0;
        let (length, window) = (moments.projection.ncols(), *window as u64);
        let place = |row: u64| (row % window) as usize * (length / window as usize);
        for (at, value) in (place(self.next)..).zip(row) {
            (self.rows[at], self.rows[at + length]) = (value, value);
        }
        self.next += 1;
        if self.next < window || !(self.next - window).is_multiple_of(*hop as u64) {
            return;
        }
        let rows = &self.rows[place(self.next)..][..length];
        let expected = if rows.iter().all(|value| value.is_finite()) {
            self.residuals
                .gemv(1.0, &moments.projection, &DVectorView::from(rows), 0.0);
            Some(&moments.expected)
        } else {
            self.gaps
                .project(moments, rows, &mut self.residuals)
                .then_some(&self.gaps.expected)
        };
        if let Some(expected) = expected.filter(|_| self.residuals.norm_squared().is_finite()) {
            let products = moments
                .pairs
                .iter()
                .map(|&(i, j)| self.residuals[i] * self.residuals[j]);
            self.products.push(products.chain(expected.iter().copied()));
            self.skipped = 0;
            self.estimate();
        } else {
            self.products.push(std::iter::repeat(0.0));
            self.skipped += 1;
            if self.skipped == self.design.0.windows.min(PATIENCE) {
                chunk.warn(
                    self.next - 1,
                    "the recent windows hold too few samples, so no noise is being learned",
                );
            }
        }
    }

    fn estimate(&mut self) {
        let Parts {
            moments,
            process,
            measurement,
            ..
        } = &*self.design.0;
        let slots = self.means.iter_mut().chain(&mut self.expected);
        slots
            .zip(self.products.mean())
            .for_each(|(slot, mean)| *slot = mean);
        let count = self.variances.len();
        // One square is a poor weight for itself, so start from a floor under them all.
        let least = self.means.rows(0, count).sum() * 1e-12;
        self.variances
            .zip_apply(&self.means.rows(0, count), |variance, mean| {
                *variance = mean + least
            });

        for _ in 0..REWEIGHTINGS {
            self.normal.gram.fill(0.0);
            self.normal.target.fill(0.0);
            for ((&(i, j), expected), mean) in moments
                .pairs
                .iter()
                .zip(self.expected.column_iter())
                .zip(&self.means)
            {
                let weight = if i == j { 0.5 } else { 1.0 } / self.variances[i] / self.variances[j];
                self.normal.gram.ger(weight, &expected, &expected, 1.0);
                self.normal.target.axpy(weight * mean, &expected, 1.0);
            }
            if !self.normal.gram.iter().all(|entry| entry.is_finite()) {
                // The data has no noise, so it says nothing about its size.
                return;
            }
            let unknowns = process.list.iter().chain(&measurement.list);
            for (i, (floor, unknown)) in self.floors.iter_mut().zip(unknowns).enumerate() {
                let detectable =
                    Some(self.normal.gram[(i, i)].sqrt().recip()).filter(|d| d.is_finite());
                *floor = if unknown.is_variance() {
                    FLOOR * detectable.unwrap_or(0.0)
                } else {
                    f64::NEG_INFINITY
                };
            }
            self.normal.solve_above(|i| self.floors[i]);
            let (q, r) = self
                .normal
                .solution
                .as_mut_slice()
                .split_at_mut(process.len());
            make_definite(process, q, &mut self.work[0]);
            make_definite(measurement, r, &mut self.work[1]);
            self.variances.gemv_tr(
                1.0,
                &self.expected.columns(0, count),
                &self.normal.solution,
                0.0,
            );
            // Gaps can leave nothing but rounding of a residual.
            self.variances
                .apply(|variance| *variance = variance.max(1e-6 * least));
        }
        for (i, value) in self.values.iter_mut().enumerate() {
            *value = if self.normal.gram[(i, i)] > 0.0 {
                self.normal.solution[i]
            } else {
                self.given[i]
            };
        }
    }
}

/// Shrinks the covariances between sources until the whole is positive definite.
fn make_definite(unknowns: &Unknowns, values: &mut [f64], work: &mut DMatrix<f64>) {
    let variances = unknowns
        .list
        .iter()
        .filter(|unknown| unknown.is_variance())
        .count();
    for _ in 0..if variances < values.len() { 400 } else { 0 } {
        unknowns.write(values, work);
        if cholesky(work) {
            return;
        }
        values[variances..]
            .iter_mut()
            .for_each(|value| *value *= 0.95);
    }
}

impl<T: Real> Stage<T> for ResidualsStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let intake = Inputs::new(&chunk, &self.ports, Some(self.next))?;
        let mut output = chunk.take_output(Port::OUTPUT);
        for at in 0..intake.rows() {
            self.push(
                intake.measurements(at).chain(intake.controls(at)),
                &mut chunk,
            );
            put(&mut output, at, self.values.iter().copied());
        }
        Ok(intake.rows())
    }

    fn reset(&mut self) {
        self.products.reset();
        self.values.fill(f64::NAN);
        (self.next, self.skipped) = (0, 0);
    }
}
