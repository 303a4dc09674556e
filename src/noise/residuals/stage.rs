//! A running estimator of `Q` and `R` from window residuals.

use std::marker::PhantomData;
use std::ops::Range;

use nalgebra::{DMatrix, DVector, DVectorView};

use super::gaps::Gaps;
use super::moments::{DISTINCT, Moments};
use super::window_means::WindowMeans;
use super::{Parts, ResidualsDesign};
use crate::filters::estimator_ports;
use crate::math::linalg::{add_scaled, cholesky, dot};
use crate::math::vector::{Factor, Lane, copy_finite, sized};
use crate::noise::normal::NormalEquations;
use crate::noise::unknowns::Unknowns;
use crate::stage::Inputs;
use crate::stage::put;
use crate::{Chunk, Port, Ports, Real, Result, Settings, Stage};

/// The most windows whose residuals are worked out at once.
const BATCH: usize = 12;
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
    /// The rows from the start of the next window on, the same with zeros in their gaps, and the residuals of the
    /// windows that they fill.
    rows: Vec<f64>,
    filled: Vec<f64>,
    batch: Vec<f64>,
    next: u64,
    /// How many windows in a row left no residual.
    skipped: usize,
    /// Whether a window has come since `values` was worked out.
    is_stale: bool,
    gaps: Gaps,
    recent: WindowMeans,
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
            rows: Vec::with_capacity((BATCH + 1) * entries),
            filled: vec![0.0; (BATCH + 1) * entries],
            batch: vec![0.0; BATCH * moments.panel.height()],
            is_stale: false,
            next: 0,
            skipped: 0,
            recent: WindowMeans::new(moments, *windows),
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

    /// Takes in these rows of a chunk.
    pub(crate) fn push(
        &mut self,
        inputs: &Inputs<'_, T>,
        mut rows: Range<usize>,
        chunk: &mut Chunk<'_, T>,
    ) {
        let Parts {
            window,
            hop,
            moments,
            ..
        } = &*self.design.0;
        let (window, hop, length) = (*window, *hop, moments.projection.ncols());
        let width = length / window;
        while !rows.is_empty() {
            let count = rows
                .len()
                .min(window + (BATCH - 1) * hop - self.rows.len() / width);
            inputs.append_rows(rows.start..rows.start + count, &mut self.rows);
            (rows.start, self.next) = (rows.start + count, self.next + count as u64);
            let Some(spare) = (self.rows.len() / width).checked_sub(window) else {
                return;
            };
            let (design, windows, stride) = (self.design.clone(), spare / hop + 1, hop * width);
            let (moments, height) = (&design.0.moments, design.0.moments.panel.height());
            let has_gaps = f64::finite_run(&self.rows) < self.rows.len();
            if has_gaps {
                copy_finite(&self.rows, &mut self.filled);
            }
            let samples = Factor {
                values: if has_gaps { &self.filled } else { &self.rows },
                stride,
                columns: length,
            };
            moments
                .panel
                .multiply(&[samples], &mut self.batch[..windows * height]);
            for index in 0..windows {
                if !self.add_window(moments, index * stride, index * height, has_gaps)
                    && self.skipped == design.0.windows.min(PATIENCE)
                {
                    let row = self.next - 1 - (spare - index * hop) as u64;
                    chunk.warn(
                        row,
                        "the recent windows hold too few samples, so no noise is being learned",
                    );
                }
            }
            self.rows.drain(..windows * stride);
        }
    }

    /// Adds the products of the window at these places in `rows` and `batch`, and returns whether it had any.
    fn add_window(
        &mut self,
        moments: &Moments,
        start: usize,
        place: usize,
        may_lack: bool,
    ) -> bool {
        let (rows, count) = (
            &self.rows[start..][..moments.projection.ncols()],
            self.variances.len(),
        );
        let is_whole = !may_lack || f64::finite_run(rows) == rows.len();
        let residuals = &mut self.batch[place..][..count];
        let has_residuals = is_whole || self.gaps.project(moments, rows, residuals);
        if !(has_residuals
            && DVectorView::from_slice(residuals, count)
                .norm_squared()
                .is_finite())
        {
            self.estimate();
            self.recent.skip();
            self.skipped += 1;
            return false;
        }
        self.recent.push(
            moments,
            residuals,
            (!is_whole).then_some(&self.gaps.expected),
        );
        (self.skipped, self.is_stale) = (0, true);
        true
    }

    /// Works out `Q` and `R`, if a window has come since it last did.
    pub(crate) fn estimate(&mut self) {
        if !std::mem::take(&mut self.is_stale) {
            return;
        }
        let Parts {
            moments,
            process,
            measurement,
            ..
        } = &*self.design.0;
        self.recent
            .write(moments, &mut self.means, &mut self.expected);
        let count = self.variances.len();
        // One square is a poor weight for itself, so start from a floor under them all.
        let least = self.means.rows(0, count).sum() * 1e-12;
        self.variances
            .zip_apply(&self.means.rows(0, count), |variance, mean| {
                *variance = mean + least
            });

        for _ in 0..REWEIGHTINGS {
            let variances = self.variances.as_slice();
            let weights = moments
                .pairs
                .iter()
                .map(|&(i, j)| if i == j { 0.5 } else { 1.0 } / variances[i] / variances[j]);
            sized!(
                self.values.len(),
                weigh(
                    &mut self.normal,
                    &self.expected,
                    self.means.as_slice().iter().copied().zip(weights)
                )
            );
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
            // Gaps can leave nothing but rounding of a residual.
            sized!(
                self.values.len(),
                expect(
                    &mut self.variances,
                    &self.expected,
                    &self.normal.solution,
                    1e-6 * least
                )
            );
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

/// The normal equations of products with these means and weights. `N` is the number of unknowns, or 0.
fn weigh<const N: usize>(
    normal: &mut NormalEquations,
    expected: &DMatrix<f64>,
    products: impl Iterator<Item = (f64, f64)>,
) {
    let n = if N > 0 { N } else { expected.nrows() };
    let (gram, target) = (
        &mut normal.gram.as_mut_slice()[..n * n],
        &mut normal.target.as_mut_slice()[..n],
    );
    gram.fill(0.0);
    target.fill(0.0);
    for (expected, (mean, weight)) in expected.as_slice().chunks_exact(n).zip(products) {
        for (line, own) in gram.chunks_exact_mut(n).zip(expected) {
            add_scaled(line, weight * own, expected);
        }
        add_scaled(target, weight * mean, expected);
    }
}

/// The variances that these values of the unknowns give the residuals, but no less than `least`.
fn expect<const N: usize>(
    variances: &mut DVector<f64>,
    expected: &DMatrix<f64>,
    values: &DVector<f64>,
    least: f64,
) {
    let n = if N > 0 { N } else { values.len() };
    let columns = expected.as_slice().chunks_exact(n);
    for (variance, expected) in variances.as_mut_slice().iter_mut().zip(columns) {
        *variance = dot(expected, &values.as_slice()[..n]).max(least);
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
        let piece = if output.is_some() {
            1
        } else {
            intake.rows().max(1)
        };
        for at in (0..intake.rows()).step_by(piece) {
            self.push(&intake, at..at + piece, &mut chunk);
            self.estimate();
            put(&mut output, at, self.values.iter().copied());
        }
        Ok(intake.rows())
    }

    fn reset(&mut self) {
        self.recent.reset();
        self.values.fill(f64::NAN);
        self.rows.clear();
        (self.next, self.skipped, self.is_stale) = (0, 0, false);
    }
}
