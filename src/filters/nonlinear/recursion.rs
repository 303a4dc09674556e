//! The extended and the unscented Kalman filter, a step at a time.
//!
//! Where a formula has no value at the estimate, the filter moves to the nearest place that it finds where it has one,
//! and widens its covariance by the move. Where it only has none at a sigma point, that step is the extended filter's.

use nalgebra::DMatrix;
use pulp::{Simd, WithSimd};

use super::factors::{Correct, Predict};
use super::unscented::SigmaPoints;
use super::{Estimate, Factors, Row, Sensor};
use crate::math::linalg::{add_scaled, dot};
use crate::math::vector::{quad_size, sized, with_quads};
use crate::model::{Equations, Motion};
use crate::{Error, Model, Result};

/// The steps of integration that each row adds to the allowance.
const STEPS: usize = 5000;
/// An error of more deviations than this has no square, and its row is not taken in.
const OVERFLOW: f64 = 1e150;

#[derive(Clone, Debug)]
pub(crate) struct Recursion {
    pub estimate: Estimate,
    /// `x0` and `P0`.
    pub prior: Estimate,
    pub sensor: Sensor,
    motion: Motion,
    angles: Vec<usize>,
    points: Option<SigmaPoints>,
    /// The line of each channel in the row in hand, and whether those are of sigma points.
    lines: Vec<f64>,
    is_unscented: bool,
    /// The size that `step_plainly` is compiled for, or 0.
    plain_size: usize,
    /// For each channel of the last update: its innovation and the variance of that, in units of its noise, or NaN.
    pub innovations: Vec<[f64; 2]>,
    /// The last state at which the formulas had values.
    last_good: Vec<f64>,
    work: Vec<f64>,
}

impl Recursion {
    /// With `alpha`, `beta` and `kappa` it is unscented. `user` is the estimator, for messages.
    pub fn new(
        model: &Model,
        equations: &Equations,
        user: &str,
        spread: Option<[f64; 3]>,
    ) -> Result<Self> {
        let covariance = model.initial_covariance().ok_or_else(|| {
            Error::setting(
                "P0",
                format!(
                    "must be in the model for {user}, which starts from a guess; mhe needs none"
                ),
            )
        })?;
        Self::with_prior(model, equations, user, spread, covariance)
    }

    pub fn with_prior(
        model: &Model,
        equations: &Equations,
        user: &str,
        spread: Option<[f64; 3]>,
        covariance: &DMatrix<f64>,
    ) -> Result<Self> {
        let (n, m) = (model.states(), model.channels());
        let prior = Estimate {
            state: model.initial_state().as_slice().into(),
            covariance: Factors::of(covariance)
                .ok_or_else(|| Error::setting("P0", "is not positive semidefinite"))?,
        };
        Ok(Self {
            sensor: Sensor::new(equations, &model.noise(user)?.1),
            motion: Motion::new(equations, model)?,
            angles: equations.angle_states.clone(),
            points: spread
                .map(|spread| SigmaPoints::new(n, m, spread))
                .transpose()?,
            lines: vec![0.0; m * (2 * n + 2)],
            is_unscented: false,
            plain_size: if spread.is_none() { quad_size(n) } else { 0 },
            innovations: vec![[f64::NAN; 2]; m],
            last_good: prior.state.clone(),
            work: vec![0.0; n],
            estimate: prior.clone(),
            prior,
        })
    }

    /// Goes back to `x0` and `P0`.
    pub fn restart(&mut self) {
        self.estimate.copy_from(&self.prior);
        self.last_good.copy_from_slice(&self.prior.state);
        self.motion.allow(usize::MAX);
    }

    /// Adds so many times `P0` to the covariance.
    pub fn widen(&mut self, times: f64) {
        let prior = &self.prior.covariance;
        self.estimate
            .covariance
            .add(&prior.lower, |j| times * prior.diagonal[j]);
    }

    /// Moves on by a step. Like the other two, it returns false if the formulas could not be followed.
    #[inline]
    pub fn predict(&mut self, inputs: &[f64], time: f64) -> bool {
        self.motion.allow(STEPS);
        let is_defined = self.motion.linearise(&self.estimate.state, inputs, time);
        if !is_defined && !self.move_until(|own| own.motion.linearise(&own.work, inputs, time)) {
            self.widen(1.0);
            return false;
        }
        let Self {
            estimate,
            motion,
            angles,
            points,
            ..
        } = self;
        if !points
            .as_mut()
            .is_some_and(|points| points.predict(estimate, motion, angles, inputs, time))
        {
            std::mem::swap(&mut estimate.state, &mut motion.next);
            estimate
                .covariance
                .predict(&motion.jacobian, &motion.noise_root);
        }
        (self.estimate.is_finite() || self.recover()) && is_defined
    }

    /// Compares a row with the estimate, ready for [`update`](Self::update).
    #[inline]
    pub fn observe(&mut self, row: Row<'_>) -> bool {
        let Self {
            estimate,
            sensor,
            lines,
            points,
            ..
        } = self;
        self.is_unscented = points
            .as_mut()
            .is_some_and(|points| points.observe(estimate, sensor, row, lines));
        if self.is_unscented || sensor.linearise(&estimate.state, row, lines) {
            self.last_good.copy_from_slice(&estimate.state);
            return true;
        }
        if !self.move_until(|own| own.sensor.linearise(&own.work, row, &mut own.lines)) {
            self.sensor
                .linearise(&self.estimate.state, row, &mut self.lines);
        }
        false
    }

    #[inline]
    fn width(&self) -> usize {
        (self.work.len() + 1) << usize::from(self.is_unscented)
    }

    fn line(&self, channel: usize) -> &[f64] {
        &self.lines[channel * self.width()..][..self.width()]
    }

    /// The error of predicting a channel of that row, which is NaN if it is missing. Like the next, it is in units of the noise.
    pub fn error(&self, channel: usize) -> f64 {
        self.line(channel)[self.width() - 1]
    }

    /// The covariance of the predictions of two channels, less their noise.
    pub fn spread(&self, i: usize, j: usize) -> f64 {
        let [a, b] = [i, j].map(|channel| &self.line(channel)[..self.width() - 1]);
        match self.points.as_ref().filter(|_| self.is_unscented) {
            Some(points) => a
                .iter()
                .zip(b)
                .zip(&points.weights)
                .map(|((a, b), weight)| a * weight * b)
                .sum(),
            None => self.estimate.covariance.between(a, b),
        }
    }

    /// Takes a channel of that row for missing.
    pub fn leave_out(&mut self, channel: usize) {
        let width = self.width();
        self.lines[(channel + 1) * width - 1] = f64::NAN;
    }

    /// Takes in that row, and sets the [`innovations`](Self::innovations).
    #[inline]
    pub fn update(&mut self) -> bool {
        let (width, estimate) = (self.width(), &mut self.estimate);
        let lines = &mut self.lines[..self.innovations.len() * width];
        if overflows(lines, width) {
            self.innovations.fill([f64::NAN; 2]);
            return false;
        }
        self.sensor.noise.whiten(lines, width);
        let is_finite = match self.points.as_mut().filter(|_| self.is_unscented) {
            Some(points) => {
                points.update(estimate, lines, &mut self.innovations);
                estimate.is_finite()
            }
            None => estimate
                .covariance
                .correct(&mut estimate.state, lines, &mut self.innovations),
        };
        is_finite || self.recover()
    }

    /// All three at once, which is quicker, for a small extended filter whose formulas have values. Otherwise it changes
    /// nothing, and returns `None`.
    #[inline(always)]
    pub fn step_plainly(&mut self, inputs: &[f64], row: Row<'_>) -> Option<bool> {
        Some(sized!(self.plain_size, step_plainly(self, inputs, row))? || self.recover())
    }

    /// Takes in the whitened lines of a linear sensor.
    pub fn update_with(&mut self, lines: &[f64]) -> bool {
        let Estimate { state, covariance } = &mut self.estimate;
        self.work.fill(0.0);
        for line in lines
            .chunks_exact(state.len() + 1)
            .filter(|line| !line[state.len()].is_nan())
        {
            covariance.update(line, &mut self.work);
        }
        add_scaled(state, 1.0, &self.work);
        self.estimate.is_finite() || self.recover()
    }

    /// Starts again from the last good state if the estimate has overflowed. It returns false.
    #[cold]
    fn recover(&mut self) -> bool {
        if !self.estimate.is_finite() {
            self.estimate.state.copy_from_slice(&self.last_good);
            self.estimate.covariance.copy_from(&self.prior.covariance);
            self.last_good.copy_from_slice(&self.prior.state);
        }
        false
    }

    /// Looks around the estimate, then around the last good state, and then around `x0`, for a state that `suits` when it
    /// is put into `work`. Moves there if it finds one.
    #[cold]
    fn move_until(&mut self, mut suits: impl FnMut(&mut Self) -> bool) -> bool {
        let n = self.work.len();
        // The last direction is the sum of the others.
        let moves = [1.0, -1.0, 3.0, -3.0]
            .into_iter()
            .flat_map(|length| (0..=n).map(move |direction| (length, direction)));
        for (origin, (length, direction)) in (0..3)
            .flat_map(|origin| {
                [(0.0, 0)]
                    .into_iter()
                    .chain(moves.clone())
                    .map(move |each| (origin, each))
            })
            .skip(1)
        {
            self.work.copy_from_slice(
                [&self.estimate.state, &self.last_good, &self.prior.state][origin],
            );
            let around = if origin == 0 {
                &self.estimate
            } else {
                &self.prior
            };
            for (_, (column, variance)) in around
                .covariance
                .columns()
                .enumerate()
                .filter(|(j, _)| [*j, n].contains(&direction))
            {
                add_scaled(&mut self.work, length * variance.sqrt(), column);
            }
            if suits(self) {
                std::mem::swap(&mut self.estimate.state, &mut self.work);
                add_scaled(&mut self.work, -1.0, &self.estimate.state);
                match origin == 0 && dot(&self.work, &self.work).is_finite() {
                    true => self.estimate.covariance.add(&self.work, |_| 1.0),
                    false => self.estimate.covariance.copy_from(&self.prior.covariance),
                }
                return true;
            }
        }
        false
    }
}

/// See [`Recursion::step_plainly`].
struct PlainStep<'a, const N: usize> {
    own: &'a mut Recursion,
    inputs: &'a [f64],
    row: Row<'a>,
}

fn step_plainly<const N: usize>(own: &mut Recursion, inputs: &[f64], row: Row<'_>) -> Option<bool> {
    if N == 0 {
        None
    } else {
        with_quads::<N, _>(PlainStep::<N> { own, inputs, row })
    }
}

impl<const N: usize> WithSimd for PlainStep<'_, N> {
    type Output = Option<bool>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Option<bool> {
        let Recursion {
            estimate:
                Estimate {
                    state,
                    covariance: factors,
                },
            motion,
            sensor,
            lines,
            innovations,
            last_good,
            ..
        } = self.own;
        let (state, lines) = (&mut state[..N], &mut lines[..innovations.len() * (N + 1)]);
        motion.allow(STEPS);
        if !(motion.linearise(state, self.inputs, self.row.step)
            && sensor.linearise(&motion.next[..N], self.row, lines))
            || overflows(lines, N + 1)
        {
            return None;
        }
        state.copy_from_slice(&motion.next[..N]);
        last_good[..N].copy_from_slice(state);
        sensor.noise.whiten(lines, N + 1);
        Predict::<N> {
            factors,
            transition: &motion.jacobian,
            noise_root: &motion.noise_root,
        }
        .with_simd(simd);
        Some(
            Correct::<N> {
                factors,
                state,
                lines,
                innovations,
            }
            .with_simd(simd),
        )
    }
}

#[inline(always)]
fn overflows(lines: &[f64], width: usize) -> bool {
    lines
        .chunks_exact(width)
        .any(|line| line[width - 1].abs() > OVERFLOW)
}
