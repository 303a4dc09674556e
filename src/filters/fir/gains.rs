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

use nalgebra::DMatrix;

use crate::Model;
use crate::base::progress::Announcement;
use crate::math::linalg::{add_outer, add_product, add_scaled, flush_tiny, symmetric};
use crate::math::small::{add_sandwich, multiply};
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
                let h = &forms[channel * (n + 1)..];
                let smoothed = (row >= self.wanted).then_some([&mut total, &mut cross]);
                sized!(n, measure(self, &mut segment, h, column, smoothed));
            }
            self.dynamics.predict(&mut segment);
            if row >= self.wanted {
                multiply(&mut moved, &cross, &transposed);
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
        let (n, p) = (model.states(), model.controls());
        let noise = model.noise("").ok();
        let mut control = DMatrix::zeros(n, self.last() * p);
        // How the estimate answers a change in the filter's state. A known input acts through
        // it, and so does the error that an unknown one causes.
        let mut reach = DMatrix::<f64>::zeros(n, n);
        let (mut moved, mut covariance) = (reach.clone(), reach.clone());

        solver.add_responses(self.sensitivities.as_slice(), self.weights.as_mut_slice());
        for row in (0..=self.last()).rev() {
            task.reach(1.0 - 0.5 * row as f64 / (self.last() + 1) as f64);
            if row < self.last() {
                if p > 0 {
                    reach.mul_to(model.control(), &mut control.columns_mut(row * p, p));
                }
                if let Some((process, _)) = &noise {
                    add_sandwich(&mut covariance, &reach, process, &mut moved);
                }
                multiply(&mut moved, &reach, model.transition());
                std::mem::swap(&mut reach, &mut moved);
                flush_tiny(reach.as_mut_slice());
            }
            for (channel, column) in self.measurements(row).rev() {
                sized!(n, hand_back(&mut self, &mut reach, channel, column));
            }
            if row == self.wanted {
                (0..n).for_each(|i| reach[(i, i)] += 1.0);
            }
        }

        let factor = self.dynamics.sensor().factor();
        sized!(n, unwhiten(&mut self.weights, factor));
        if let Some((_, measurement)) = &noise {
            sized!(n, add_noise(&mut covariance, &self.weights, measurement));
        }
        Gains {
            measurement: self.weights,
            control,
            covariance: noise.map(|_| symmetric(&covariance)),
        }
    }
}

// In these, `N` is the number of states, or 0 for any.

/// Takes in one measurement. From the wanted row on, it also moves `T` and that row's covariance with the filter.
fn measure<const N: usize>(
    pass: &mut Pass<'_>,
    segment: &mut Segment,
    h: &[f64],
    column: usize,
    smoothed: Option<[&mut DMatrix<f64>; 2]>,
) {
    let n = if N > 0 { N } else { segment.states() };
    let sensitivity = &mut pass.sensitivities.as_mut_slice()[column * n..][..n];
    for (&h, line) in h[..n].iter().zip(segment.transition().chunks_exact(n + 1)) {
        add_scaled(sensitivity, h, line);
    }
    let (correction, deviation) = segment.update_scalar(h);
    sensitivity.iter_mut().for_each(|entry| *entry /= deviation);
    pass.corrections.as_mut_slice()[column * n..][..n].copy_from_slice(correction);
    pass.deviations[column] = deviation;
    if let Some([total, cross]) = smoothed {
        let weight = &mut pass.weights.as_mut_slice()[column * n..][..n];
        add_product(weight, deviation.recip(), cross.as_slice(), h);
        add_outer(total.as_mut_slice(), -1.0, weight, sensitivity);
        add_outer(cross.as_mut_slice(), -1.0, weight, correction);
    }
}

/// Turns the weight of an innovation into that of its whitened measurement.
fn hand_back<const N: usize>(
    pass: &mut Pass<'_>,
    reach: &mut DMatrix<f64>,
    channel: usize,
    column: usize,
) {
    let n = if N > 0 { N } else { reach.nrows() };
    let weight = &mut pass.weights.as_mut_slice()[column * n..][..n];
    let correction = &pass.corrections.as_slice()[column * n..];
    add_product(weight, 1.0, reach.as_slice(), correction);
    let deviation = pass.deviations[column];
    weight.iter_mut().for_each(|entry| *entry /= deviation);
    let h = &pass.channels.as_slice()[channel * n..];
    add_outer(reach.as_mut_slice(), -1.0, weight, h);
}

/// From whitened measurements back to raw ones: `H = weights L⁻¹`.
fn unwhiten<const N: usize>(weights: &mut DMatrix<f64>, factor: &DMatrix<f64>) {
    let (n, m) = (if N > 0 { N } else { weights.nrows() }, factor.nrows());
    for frame in weights.as_mut_slice().chunks_exact_mut(n * m) {
        for c in (0..m).rev() {
            let (own, later) = frame[c * n..].split_at_mut(n);
            for (later, d) in later.chunks_exact(n).zip(c + 1..) {
                add_scaled(own, -factor[(d, c)], later);
            }
            let pivot = factor[(c, c)];
            own.iter_mut().for_each(|entry| *entry /= pivot);
        }
    }
}

/// Adds `H R H'` for each row of the window.
fn add_noise<const N: usize>(
    covariance: &mut DMatrix<f64>,
    gains: &DMatrix<f64>,
    noise: &DMatrix<f64>,
) {
    let (n, m) = (if N > 0 { N } else { gains.nrows() }, noise.nrows());
    for frame in gains.as_slice().chunks_exact(n * m) {
        for (own, entries) in frame.chunks_exact(n).zip(noise.as_slice().chunks_exact(m)) {
            for (other, &entry) in frame.chunks_exact(n).zip(entries) {
                if entry != 0.0 {
                    add_outer(covariance.as_mut_slice(), entry, other, own);
                }
            }
        }
    }
}
