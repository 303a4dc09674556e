//! Estimates at times that have no row: between two rows, or after the last.
//!
//! After a row, and between the rows of a filter, the estimate is the model's prediction. Between the rows of a
//! smoother it is the model's bridge from one to the next, which for `rts` is what a row with no sample would get.

use nalgebra::{DMatrix, DVector};

use crate::math::linalg::{root, sandwich, symmetric};
use crate::model::Flow;
use crate::wrappers::{Level, wrapped};
use crate::{Error, Estimator, Model, Result};

/// Neighbouring windows differ by a sample, which moves their estimates by about this share of their variance.
const WINDOW_SHIFT: f64 = 0.02;
/// A time within this share of a step is that of the row.
const NEAR: f64 = 1e-9;

/// The estimate at one time. What is not known is NaN.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Point {
    /// The time, as the rows count it.
    pub time: f64,
    /// The state.
    pub state: DVector<f64>,
    /// The covariance of its error.
    pub covariance: DMatrix<f64>,
    /// The measurements that it implies, and the standard deviations of their errors.
    pub fitted: [DVector<f64>; 2],
}

#[derive(Clone, Debug)]
struct Row {
    time: f64,
    state: DVector<f64>,
    covariance: DMatrix<f64>,
}

/// Takes the rows of an estimator one by one, and gives estimates at other times. [`Estimator::interpolator`] makes one.
///
/// ```
/// use recede::{Estimator, Model};
///
/// let model: Model = "polynomial:order=0,Q=1,R=1".parse()?;
/// let mut rows = "kalman".parse::<Estimator>()?.interpolator(&model)?;
/// rows.push(0.0, &[5.0], &[0.5]);
/// let forecast = rows.at(3.0);
/// assert_eq!((forecast.state[0], forecast.covariance[0]), (5.0, 3.5));
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Interpolator {
    model: Model,
    flow: Option<Flow>,
    /// For a smoother: by what share of their covariance its rows may disagree.
    slack: Option<f64>,
    levels: Vec<Level>,
    /// For each of those: whether it has been below zero.
    is_signed: Vec<bool>,
    /// The last row, and the one before it.
    last: Option<Row>,
    before: Option<Row>,
}

impl Estimator {
    /// For the rows that it gives on this model, which can have neither control inputs nor matrices that vary.
    pub fn interpolator(&self, model: &Model) -> Result<Interpolator> {
        const WHAT: &str = "an estimate where there is no row";
        if !model.is_linear() {
            return Err(Error::setting(
                WHAT,
                "needs a linear model; for this one, add rows that have no measurement",
            ));
        }
        model.check_constant(WHAT)?;
        if model.controls() > 0 || self.has_matrix_ports() {
            return Err(Error::setting(
                WHAT,
                "needs the control inputs or the matrices of that row; add rows that have those, and no measurement",
            ));
        }
        let levels = self.readings.levels(model)?;
        Ok(Interpolator {
            flow: model.is_continuous().then(|| Flow::new(model)),
            slack: match self.delay() {
                Some(0) => None,
                Some(_) => Some(WINDOW_SHIFT),
                None => Some(1e-13),
            },
            is_signed: vec![false; levels.len()],
            levels,
            last: None,
            before: None,
            model: model.clone(),
        })
    }
}

impl Interpolator {
    /// The model. A discrete one has estimates only at whole steps.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Takes the next row: its time, and its frames of [`output`](crate::Port::OUTPUT) and of
    /// [`covariance`](crate::Port::COVARIANCE). Values that they lack are not known.
    pub fn push(&mut self, time: f64, state: &[f64], covariance: &[f64]) {
        let (n, value) = (self.model.states(), |frame: &[f64], at: usize| {
            frame.get(at).copied().unwrap_or(f64::NAN)
        });
        let state = DVector::from_fn(n, |i, _| value(state, i));
        for (level, is_signed) in self.levels.iter().zip(&mut self.is_signed) {
            *is_signed |= state[level.state] * level.weight < 0.0;
        }
        self.before = self.last.replace(Row {
            time,
            state,
            covariance: DMatrix::from_fn(n, n, |i, j| value(covariance, i * n + j)),
        });
    }

    /// The estimate at a time no earlier than the last row but one.
    pub fn at(&mut self, time: f64) -> Point {
        let (n, near) = (self.model.states(), NEAR * self.model.step().unwrap_or(1.0));
        let row = match (self.before.clone(), self.last.clone()) {
            (_, Some(last)) if time >= last.time - near => Some(self.predicted(&last, time)),
            (Some(before), Some(last)) if time >= before.time - near => {
                Some(self.bridged(&before, &last, time))
            }
            _ => None,
        };
        let unknown = || {
            (
                DVector::repeat(n, f64::NAN),
                DMatrix::repeat(n, n, f64::NAN),
            )
        };
        let (mut state, covariance) = row.map_or_else(unknown, |row| (row.state, row.covariance));
        for (level, &is_signed) in self.levels.iter().zip(&self.is_signed) {
            if let Some(period) = level.period.map(|period| period / level.weight.abs()) {
                let start = if is_signed {
                    -period / 2.0
                } else {
                    period * level.weight.signum().min(0.0)
                };
                state[level.state] -= period * ((state[level.state] - start) / period).floor();
            }
        }
        let c = self.model.observation();
        Point {
            time,
            fitted: [
                c * &state,
                sandwich(c, &covariance).diagonal().map(f64::sqrt),
            ],
            state,
            covariance,
        }
    }

    /// The transition and the process noise over a stretch of time.
    fn over(&mut self, time: f64) -> [DMatrix<f64>; 2] {
        let (n, unknown) = (
            self.model.states(),
            if self.model.process_noise().is_some() {
                1.0
            } else {
                f64::NAN
            },
        );
        if let Some(flow) = &mut self.flow {
            let overflow = if flow.over(time) { 1.0 } else { f64::NAN };
            return [
                &flow.transition * overflow,
                &flow.noise * (unknown * overflow),
            ];
        }
        let gain = self.model.process_gain();
        let noise = self
            .model
            .process_noise()
            .map_or(DMatrix::repeat(n, n, f64::NAN), |q| sandwich(gain, q));
        let (mut all, mut power) = (
            [DMatrix::identity(n, n), DMatrix::zeros(n, n)],
            [self.model.transition().clone(), noise],
        );
        let then =
            |[a, q]: &[DMatrix<f64>; 2], [b, r]: &[DMatrix<f64>; 2]| [b * a, sandwich(b, q) + r];
        let mut steps = (time / self.model.step().unwrap_or(1.0)).round() as u64;
        while steps > 0 {
            all = if steps % 2 == 1 {
                then(&all, &power)
            } else {
                all
            };
            (power, steps) = (then(&power, &power), steps / 2);
        }
        all
    }

    fn predicted(&mut self, from: &Row, time: f64) -> Row {
        if time - from.time <= NEAR * self.model.step().unwrap_or(1.0) {
            return from.clone();
        }
        let [a, q] = self.over(time - from.time);
        Row {
            time,
            state: &a * &from.state,
            covariance: sandwich(&a, &from.covariance) + q,
        }
    }

    fn bridged(&mut self, from: &Row, to: &Row, time: f64) -> Row {
        let mut row = self.predicted(from, time);
        let Some(slack) = self.slack.filter(|_| row.time > from.time) else {
            return row;
        };
        let ([a1, q1], [a2, _], [a, q]) = (
            self.over(time - from.time),
            self.over(to.time - time),
            self.over(to.time - from.time),
        );
        let mut surprise = &to.state - &a * &from.state;
        for level in &self.levels {
            let jump = surprise[level.state] * level.weight;
            match level.period {
                Some(period) => surprise[level.state] = wrapped(jump, period) / level.weight,
                None if jump < -0.1 * from.state[level.state] * level.weight => return row,
                None => {}
            }
        }
        if !surprise.iter().all(|value| value.is_finite()) {
            return row;
        }
        let noise = q + DMatrix::from_diagonal(&to.covariance.diagonal()) * slack;
        let Some((inverse, cross)) = inverse(&noise)
            .and_then(|inverse| Some((inverse.clone(), cross_covariance(from, to, &a, &inverse)?)))
        else {
            // With no noise known, the two predictions are blended.
            let share = (time - from.time) / (to.time - from.time);
            row.state += a2
                .lu()
                .solve(&surprise)
                .map_or(surprise * 0.0, |back| back * share);
            return row;
        };
        let later = &q1 * a2.transpose() * &inverse;
        let (earlier, bridge) = (a1 - &later * a, &q1 - &later * a2 * &q1);
        let mixed = &earlier * cross * later.transpose();
        row.state += &later * surprise;
        row.covariance = symmetric(
            &(sandwich(&earlier, &from.covariance)
                + sandwich(&later, &to.covariance)
                + &mixed
                + mixed.transpose()
                + bridge),
        );
        row
    }
}

/// That of a covariance whose variances may be of any sizes.
fn inverse(covariance: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let scale = DMatrix::from_diagonal(
        &covariance
            .diagonal()
            .map(|variance| variance.sqrt().recip()),
    );
    let inverse = sandwich(&scale, &sandwich(&scale, covariance).cholesky()?.inverse());
    inverse
        .iter()
        .all(|entry| entry.is_finite())
        .then_some(inverse)
}

/// The covariance of the errors in two neighbouring rows of a smoother.
///
/// Only the step between them joins the two, so their joint information has `-A' Q⁻¹` off its diagonal. With both
/// covariances known, that fixes the rest: each singular value σ of `L₁' A' Q⁻¹ L₂` gives a canonical correlation.
fn cross_covariance(
    from: &Row,
    to: &Row,
    transition: &DMatrix<f64>,
    information: &DMatrix<f64>,
) -> Option<DMatrix<f64>> {
    let (first, second) = (root(&from.covariance)?, root(&to.covariance)?);
    let coupling = (transition * &first).transpose() * information * &second;
    let parts = Some(coupling)
        .filter(|coupling| !coupling.is_empty())?
        .try_svd(true, true, f64::EPSILON, 1000)?;
    let correlations = parts
        .singular_values
        .map(|sigma| 2.0 * sigma / (1.0 + 1.0_f64.hypot(2.0 * sigma)));
    Some(first * parts.u? * DMatrix::from_diagonal(&correlations) * parts.v_t? * second.transpose())
}
