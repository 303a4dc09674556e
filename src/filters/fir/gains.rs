//! The gains of one window, in time linear in its length and with no inverse of `A`.
//!
//! A forward pass runs a Kalman filter over the window from an unknown first state `s`. With `v`
//! for its innovations when `s = 0`, each of unit variance, and `e` for their sensitivity to `s`:
//!
//! ```text
//! estimate = m + sum J v + T (U'U)⁻¹ sum e' v          T = F - sum J e
//! ```
//!
//! Here `m` and `F` are the filter's at the wanted row, and `J` is the covariance of the wanted
//! state with an innovation from that row on. The innovations depend on earlier samples through
//! the filter, so a backward pass hands each one's weight back to the samples.

use nalgebra::{DMatrix, DVector};

use crate::Model;
use crate::base::progress::Announcement;
use crate::math::linalg::{flush_tiny, symmetric};
use crate::math::vector::sized;
use crate::sqrt::{Dynamics, Segment, Solver};

#[derive(Debug)]
pub(super) struct Gains {
    /// `H`, on the measurements of the window.
    pub measurement: DMatrix<f64>,
    /// `L`, on the control inputs from the start of the window.
    pub control: DMatrix<f64>,
    pub covariance: Option<DMatrix<f64>>,
}

impl Gains {
    pub fn unknown(model: &Model) -> Self {
        let n = model.states();
        let covariance = model
            .noise("")
            .ok()
            .map(|_| DMatrix::repeat(n, n, f64::NAN));
        Self {
            measurement: DMatrix::zeros(n, 0),
            control: DMatrix::zeros(n, 0),
            covariance,
        }
    }
}

/// The gains that estimate the state `wanted` rows after the start of the window, or `None` if
/// the window does not determine it. The covariance is that under the noise of `model`.
pub(super) fn gains(
    model: &Model,
    dynamics: &Dynamics,
    horizon: usize,
    wanted: usize,
    task: &Announcement,
) -> Option<Gains> {
    let mut pass = Pass::new(model, dynamics.clone(), horizon, wanted);
    let window = pass.forward(task);
    let mut solver = Solver::new(&window);
    solver.solve(&window)?;
    Some(pass.backward(&solver, task))
}

struct Pass<'a> {
    model: &'a Model,
    dynamics: Dynamics,
    horizon: usize,
    wanted: usize,
    /// The whitened `C`, with a column for each channel.
    channels: DMatrix<f64>,
    // The rest have a column for each scalar measurement of the window.
    /// `J` after the forward pass, and the gain on the measurement after the backward one.
    weights: DMatrix<f64>,
    /// `e`.
    sensitivities: DMatrix<f64>,
    /// How far an innovation of unit variance moves the filter.
    corrections: DMatrix<f64>,
    /// The standard deviation of the raw innovation.
    deviations: Vec<f64>,
}

impl<'a> Pass<'a> {
    fn new(model: &'a Model, mut dynamics: Dynamics, horizon: usize, wanted: usize) -> Self {
        let (n, m) = (model.states(), model.channels());
        dynamics.load_complete();
        let rows = dynamics.measurements();
        Self {
            channels: DMatrix::from_fn(n, m, |i, c| rows[c * (n + 1) + i]),
            model,
            dynamics,
            horizon,
            wanted,
            weights: DMatrix::zeros(n, horizon * m),
            sensitivities: DMatrix::zeros(n, horizon * m),
            corrections: DMatrix::zeros(n, horizon * m),
            deviations: vec![0.0; horizon * m],
        }
    }

    /// The last row that the estimate touches: the end of the window, or a later wanted row.
    fn last(&self) -> usize {
        self.wanted.max(self.horizon - 1)
    }

    /// The scalar measurements of a row, as channels and as columns.
    fn measurements(&self, row: usize) -> impl DoubleEndedIterator<Item = (usize, usize)> + use<> {
        let m = self.model.channels();
        (0..if row < self.horizon { m } else { 0 }).map(move |c| (c, row * m + c))
    }

    /// Returns the segment of the window, with `T` in place of `F`.
    fn forward(&mut self, task: &Announcement) -> Segment {
        let n = self.model.states();
        let forms = self.dynamics.measurements().to_vec();
        let transposed = self.model.transition().transpose();
        let mut segment = self.dynamics.empty();
        // `T`, and the covariance of the wanted state with the filter's.
        let (mut total, mut cross) = (DMatrix::zeros(n, n), DMatrix::zeros(n, n));
        let mut moved = cross.clone();

        for row in 0..=self.last() {
            task.reach(0.5 * row as f64 / (self.last() + 1) as f64);
            if row == self.wanted {
                total = DMatrix::from_fn(n, n, |i, j| segment.sensitivity(i, j));
                let root = DMatrix::from_row_slice(n, n, segment.covariance_root());
                cross = root.tr_mul(&root);
            }
            for (channel, column) in self.measurements(row) {
                let h = self.channels.column(channel);
                let mut sensitivity = self.sensitivities.column_mut(column);
                for j in 0..n {
                    sensitivity[j] = (0..n).map(|i| h[i] * segment.sensitivity(i, j)).sum();
                }
                let (correction, deviation) = segment.update_scalar(&forms[channel * (n + 1)..]);
                sensitivity /= deviation;
                self.corrections
                    .column_mut(column)
                    .copy_from_slice(correction);
                self.deviations[column] = deviation;
                if row >= self.wanted {
                    let mut weight = self.weights.column_mut(column);
                    weight.gemv(1.0 / deviation, &cross, &h, 0.0);
                    total.ger(-1.0, &weight, &sensitivity, 1.0);
                    cross.ger(-1.0, &weight, &self.corrections.column(column), 1.0);
                }
            }
            self.dynamics.predict(&mut segment);
            if row >= self.wanted {
                multiply_add(&mut moved, 0.0, &cross, &transposed);
                std::mem::swap(&mut cross, &mut moved);
                flush_tiny(cross.as_mut_slice());
            }
        }
        for (i, j) in (0..n).flat_map(|i| (0..n).map(move |j| (i, j))) {
            segment.set_sensitivity(i, j, total[(i, j)]);
        }
        segment
    }

    fn backward(mut self, solver: &Solver, task: &Announcement) -> Gains {
        let model = self.model;
        let (n, m, p) = (model.states(), model.channels(), model.controls());
        let noise = model.noise("").ok();
        let mut control = DMatrix::zeros(n, self.last() * p);
        // How the estimate answers a change in the filter's state. A known input acts through
        // it, and so does the error that an unknown one causes.
        let mut reach = DMatrix::<f64>::zeros(n, n);
        let (mut moved, mut turned, mut covariance) = (reach.clone(), reach.clone(), reach.clone());
        let (mut work, mut response) = (vec![0.0; n], DVector::zeros(n));

        for row in (0..=self.last()).rev() {
            task.reach(1.0 - 0.5 * row as f64 / (self.last() + 1) as f64);
            if row < self.last() {
                if p > 0 {
                    reach.mul_to(model.control(), &mut control.columns_mut(row * p, p));
                }
                if let Some((process, _)) = &noise {
                    multiply_add(&mut moved, 0.0, &reach, process);
                    reach.transpose_to(&mut turned);
                    multiply_add(&mut covariance, 1.0, &moved, &turned);
                }
                multiply_add(&mut moved, 0.0, &reach, model.transition());
                std::mem::swap(&mut reach, &mut moved);
                flush_tiny(reach.as_mut_slice());
            }
            for (channel, column) in self.measurements(row).rev() {
                let sensitivity = &self.sensitivities.as_slice()[column * n..][..n];
                solver.response(sensitivity, &mut work, response.as_mut_slice());
                let mut weight = self.weights.column_mut(column);
                weight += &response;
                weight.gemv(1.0, &reach, &self.corrections.column(column), 1.0);
                weight /= self.deviations[column];
                reach.ger(-1.0, &weight, &self.channels.column(channel), 1.0);
            }
            if row == self.wanted {
                (0..n).for_each(|i| reach[(i, i)] += 1.0);
            }
        }

        let factor = self.dynamics.sensor().factor();
        for first in (0..self.horizon).map(|row| row * m) {
            // From whitened measurements back to raw ones: H = weights L⁻¹.
            for (c, i) in (0..m).rev().flat_map(|c| (0..n).map(move |i| (c, i))) {
                let later = (c + 1..m).map(|d| self.weights[(i, first + d)] * factor[(d, c)]);
                let rest = self.weights[(i, first + c)] - later.sum::<f64>();
                self.weights[(i, first + c)] = rest / factor[(c, c)];
            }
            if let Some((_, measurement)) = &noise {
                for c in 0..m {
                    response.gemv(
                        1.0,
                        &self.weights.columns(first, m),
                        &measurement.column(c),
                        0.0,
                    );
                    covariance.ger(1.0, &response, &self.weights.column(first + c), 1.0);
                }
            }
        }
        Gains {
            measurement: self.weights,
            control,
            covariance: noise.map(|_| symmetric(&covariance)),
        }
    }
}

/// `out = kept * out + left * right`, for square matrices. `kept` is 0 or 1.
fn multiply_add(out: &mut DMatrix<f64>, kept: f64, left: &DMatrix<f64>, right: &DMatrix<f64>) {
    fn of_size<const N: usize>(
        out: &mut DMatrix<f64>,
        kept: f64,
        left: &DMatrix<f64>,
        right: &DMatrix<f64>,
    ) {
        if N == 0 {
            return out.gemm(1.0, left, right, kept);
        }
        let (left, right) = (&left.as_slice()[..N * N], &right.as_slice()[..N * N]);
        for (at, entry) in out.as_mut_slice()[..N * N].iter_mut().enumerate() {
            let start = if kept == 0.0 { 0.0 } else { *entry };
            *entry = (0..N).fold(start, |sum, k| {
                sum + left[k * N + at % N] * right[at / N * N + k]
            });
        }
    }
    sized!(out.nrows(), of_size(out, kept, left, right));
}
