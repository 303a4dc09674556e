//! The orientation, and the Kalman filter on its errors. Angles are in the earth's frame: east, north, up.

use std::f64::consts::PI;

use nalgebra::{Matrix3, SMatrix, SVector, UnitQuaternion, Vector2};

use super::compass::Compass;
use super::rest::RestDetector;
use super::{Moments, Readings, Vector, weight};
use crate::filters::nonlinear::Factors;
use crate::math::angle::wrap;

/// Where the errors stand: three angles, two velocities, the field's disturbance, three biases, and nine of scale.
const HEADING: usize = 2;
const VELOCITY: usize = 3;
const DISTURBANCE: usize = 5;
pub(super) const BIAS: usize = 6;
const SCALE: usize = 9;
const ERRORS: usize = 18;

pub(super) const GRAVITY: f64 = 9.80665;
/// The seconds between corrections, and those of the first alignment.
const INTERVAL: f64 = 0.04;
const ALIGNMENT: f64 = 1.0;

/// The gyroscope: its noise in rad/√s, the same for each rad/s that it turns, and its bias's drift in rad/s/√s.
const RATE_NOISE: f64 = 6e-4;
const TURN_NOISE: f64 = 1e-3;
const BIAS_DRIFT: f64 = 2.5e-5;
/// The deviations of its bias and of its scale at the start.
const FIRST_BIAS: f64 = 0.015;
const FIRST_SCALE: f64 = 0.005;
/// The noise of "the velocity is zero", in m/s √s, and the same for each m/s² of motion.
const VELOCITY_NOISE: f64 = 0.1;
const MOTION_NOISE: f64 = 0.1;
/// The noise of the magnetic heading in rad √s, and the same for each rad/s, since a magnetometer lags.
const COMPASS_NOISE: f64 = 0.03;
const LAG_NOISE: f64 = 0.02;
/// The field's disturbance: its deviation in radians, and the seconds that it lasts.
const WANDER: f64 = 0.03;
const WANDER_TIME: f64 = 30.0;
/// A tilt or a heading that is off by so many radians for so many seconds has been lost.
const LOST: [(f64, f64); 2] = [(0.6, 2.0), (0.3, 8.0)];

type Square = SMatrix<f64, ERRORS, ERRORS>;

#[derive(Clone, Debug)]
pub(super) struct AttitudeFilter {
    pub orientation: UnitQuaternion<f64>,
    pub bias: Vector,
    /// The share of each axis's rate that each axis reads too much.
    scale: Matrix3<f64>,
    velocity: Vector2<f64>,
    disturbance: f64,
    pub covariance: Factors,
    /// The last rate that was read, and for how long there has been none.
    rate: Vector,
    blind: f64,
    /// Whether it has a first orientation, and whether that has been averaged for long enough.
    pub is_known: bool,
    is_aligned: bool,
    interval: Interval,
    /// The mean force of the last second, and the mean square of what is not that.
    pub force: Vector,
    motion: f64,
    compass: Option<Compass>,
    /// The mean error of the magnetic heading, and how long the tilt and the heading have been far off.
    bearing: f64,
    astray: [f64; 2],
    rest: RestDetector,
}

/// The sums since the last correction, in the earth's frame.
#[derive(Clone, Debug, Default)]
struct Interval {
    time: f64,
    force: Moments,
    field: Moments,
    /// How the biases and the errors of scale have turned the orientation.
    leverage: SMatrix<f64, 3, { ERRORS - BIAS }>,
    /// The integral of the rate's square, and the variance that gaps have added to each angle.
    turning: f64,
    doubt: f64,
}

impl AttitudeFilter {
    pub fn new() -> Self {
        let mut filter = Self::with(Factors::new(ERRORS));
        filter.reset();
        filter
    }

    fn with(covariance: Factors) -> Self {
        Self {
            orientation: UnitQuaternion::identity(),
            bias: Vector::zeros(),
            scale: Matrix3::zeros(),
            velocity: Vector2::zeros(),
            disturbance: 0.0,
            covariance,
            rate: Vector::zeros(),
            blind: 0.0,
            is_known: false,
            is_aligned: false,
            interval: Interval::default(),
            force: Vector::zeros(),
            motion: 0.0,
            compass: None,
            bearing: 0.0,
            astray: [0.0; 2],
            rest: RestDetector::default(),
        }
    }

    pub fn reset(&mut self) {
        *self = Self::with(std::mem::take(&mut self.covariance));
        self.covariance
            .lower
            .copy_from_slice(Square::identity().as_slice());
        self.covariance.diagonal[BIAS..SCALE].fill(FIRST_BIAS * FIRST_BIAS);
        self.covariance.diagonal[SCALE..].fill(FIRST_SCALE * FIRST_SCALE);
    }

    /// Takes a row that comes `step` after the last. The gyroscope has not seen the last `unseen` of that time. Returns
    /// false if the orientation was lost, and is being found again.
    pub fn push(&mut self, readings: Readings, step: f64, unseen: f64) -> bool {
        self.rate = readings.rate.unwrap_or(self.rate);
        let rate = (Matrix3::identity() - self.scale) * (self.rate - self.bias);
        self.orientation *= UnitQuaternion::from_scaled_axis(rate * step);
        self.orientation.renormalize_fast();

        // An unseen rate is taken to be off by half of itself, and by a quarter of a radian a second.
        let (blind, pace) = (
            self.blind
                + if readings.rate.is_some() {
                    unseen
                } else {
                    step
                },
            0.5 * rate.norm() + 0.25,
        );
        self.interval.doubt += pace * pace * (blind * blind - self.blind * self.blind);
        self.blind = if readings.rate.is_some() { 0.0 } else { blind };
        let is_followed = !self.is_known || (pace * blind < 0.5 && self.orientation.w.is_finite());
        if !is_followed {
            self.realign();
        }

        let (rotation, interval) = (
            self.orientation.to_rotation_matrix().into_inner(),
            &mut self.interval,
        );
        interval.time += if is_followed { step } else { 0.0 };
        interval
            .force
            .add(readings.force.map(|force| rotation * force));
        interval
            .field
            .add(readings.field.map(|field| rotation * field));
        if !self.is_aligned {
            self.align();
            return is_followed;
        }
        interval.turning += rate.norm_squared() * step;
        for (block, factor) in [1.0, rate.x, rate.y, rate.z].into_iter().enumerate() {
            let mut columns = interval.leverage.fixed_columns_mut::<3>(3 * block);
            columns -= rotation * (factor * step);
        }
        let rest = self.rest.push(readings, step);
        if interval.time >= INTERVAL || rest.is_some() {
            self.correct(rest);
        }
        let is_lost = self.astray[0] > LOST[0].1
            || !(self.orientation.w + self.covariance.diagonal.iter().sum::<f64>()).is_finite();
        if is_lost {
            self.reset();
            self.push(readings, 0.0, 0.0);
        }
        !is_lost
    }

    /// Forgets the orientation, and keeps what is known of the gyroscope.
    fn realign(&mut self) {
        let (bias, scale, orientation) = (self.bias, self.scale, self.orientation);
        let variances: [f64; ERRORS - BIAS] =
            std::array::from_fn(|i| self.covariance.covariance(BIAS + i, BIAS + i));
        self.reset();
        self.covariance.diagonal[BIAS..].copy_from_slice(&variances);
        (self.bias, self.scale) = (bias, scale);
        self.orientation = Some(orientation)
            .filter(|last| last.w.is_finite())
            .unwrap_or_default();
    }

    /// Turns the mean force so far up, and the mean field to the north.
    fn align(&mut self) {
        let Interval {
            time, force, field, ..
        } = &mut self.interval;
        if force.count == 0.0 {
            *time = 0.0;
            return;
        }
        let upright = UnitQuaternion::rotation_between(&force.sum, &Vector::z());
        let upright = upright.unwrap_or(UnitQuaternion::from_scaled_axis(Vector::x() * PI));
        let level = upright * field.sum;
        let turn =
            UnitQuaternion::from_scaled_axis(Vector::z() * level.x.atan2(level.y + 0.0)) * upright;
        (force.sum, field.sum, self.orientation) =
            (turn * force.sum, turn * field.sum, turn * self.orientation);
        if !self.is_known && self.orientation.w < 0.0 {
            self.orientation = UnitQuaternion::new_unchecked(-self.orientation.into_inner());
        }
        (self.force, self.motion, self.compass) = (
            force.sum / force.count,
            force.variance(),
            field.mean().map(Compass::new),
        );
        let (tilt, speed) = (
            (1e-3 + 0.3 * self.motion / GRAVITY.powi(2)).min(0.25),
            0.01 + self.motion / 4.0,
        );
        let heading = if self.compass.is_some() { 1.0 } else { 0.0 };
        self.covariance.diagonal[..BIAS].copy_from_slice(&[
            tilt,
            tilt,
            heading,
            speed,
            speed,
            WANDER * WANDER,
        ]);
        (self.is_known, self.is_aligned) = (true, *time >= ALIGNMENT);
        if self.is_aligned {
            self.interval = Interval::default();
        }
    }

    fn correct(&mut self, rest: Option<(Vector, f64)>) {
        let interval = std::mem::take(&mut self.interval);
        let (time, mut change) = (interval.time, SVector::<f64, ERRORS>::zeros());
        if let Some(field) = interval.field.mean() {
            // A magnetometer that starts late finds a heading that has had no meaning so far.
            self.astray[1] = if self.compass.is_none() {
                f64::INFINITY
            } else {
                self.astray[1]
            };
            self.compass
                .get_or_insert_with(|| Compass::new(field))
                .push(field, time, self.covariance.covariance(1, 1));
        }
        self.predict(&interval);
        let mut update = |covariance: &mut Factors, places: &[usize], error: f64, variance: f64| {
            let (mut line, weight) = ([0.0; ERRORS + 1], variance.sqrt().recip());
            places.iter().for_each(|&place| line[place] = weight);
            line[ERRORS] = weight * error;
            covariance.update(&line, change.as_mut_slice());
        };
        if let Some(force) = interval.force.mean() {
            self.velocity += force.xy() * time;
            self.force += (force - self.force) * weight(time, 1.0);
            self.motion += ((force - self.force).norm_squared() - self.motion) * weight(time, 2.0);
            self.astray[0] = if self.force.angle(&Vector::z()) > LOST[0].0 {
                self.astray[0] + time
            } else {
                0.0
            };
            let density = VELOCITY_NOISE.powi(2) + MOTION_NOISE.powi(2) * self.motion;
            (0..2).for_each(|i| {
                update(
                    &mut self.covariance,
                    &[VELOCITY + i],
                    -self.velocity[i],
                    density / time,
                )
            });
        }
        if let Some((field, compass)) = interval.field.mean().zip(self.compass.as_ref()) {
            let error = wrap(field.x.atan2(field.y) - self.disturbance);
            self.bearing += (error - self.bearing) * weight(time, 0.5);
            self.astray[1] = if self.bearing.abs() > LOST[1].0 && compass.has_usual_strength() {
                self.astray[1] + time
            } else {
                0.0
            };
            let covariance = |i, j| self.covariance.covariance(i, j);
            let expected = covariance(HEADING, HEADING)
                + 2.0 * covariance(HEADING, DISTURBANCE)
                + covariance(DISTURBANCE, DISTURBANCE);
            // An error of tilt is taken for noise, so that a disturbed field cannot tilt the estimate.
            let density = COMPASS_NOISE.powi(2)
                + LAG_NOISE.powi(2) * interval.turning / time
                + 10.0 * compass.steepness().powi(2) * covariance(1, 1)
                + (4.0 * compass.change).powi(2)
                + (self.bearing.powi(2) - 9.0 * expected).max(0.0);
            update(
                &mut self.covariance,
                &[HEADING, DISTURBANCE],
                error,
                density / time,
            );
        }
        if let Some((rate, variance)) = rest {
            let error = rate - self.bias;
            let size = |i: usize| {
                error[i].powi(2)
                    / (self.covariance.covariance(BIAS + i, BIAS + i) + variance + 1e-6)
            };
            // Far from the bias that is known, it is a steady turn.
            if (0..3).map(size).sum::<f64>() < 25.0 {
                (0..3).for_each(|i| update(&mut self.covariance, &[BIAS + i], error[i], variance));
            }
        }
        self.orientation =
            UnitQuaternion::from_scaled_axis(change.fixed_rows::<3>(0)) * self.orientation;
        self.velocity += change.fixed_rows::<2>(VELOCITY);
        self.disturbance += change[DISTURBANCE];
        self.bias += change.fixed_rows::<3>(BIAS);
        self.scale += Matrix3::from_column_slice(&change.as_slice()[SCALE..]);
    }

    fn predict(&mut self, interval: &Interval) {
        let (time, mut transition, mut noise) = (
            interval.time,
            Square::identity(),
            SVector::<f64, ERRORS>::zeros(),
        );
        let decay = (-time / WANDER_TIME).exp();
        transition
            .fixed_view_mut::<3, { ERRORS - BIAS }>(0, BIAS)
            .copy_from(&interval.leverage);
        if interval.force.count > 0.0 {
            (transition[(VELOCITY, 1)], transition[(VELOCITY + 1, 0)]) =
                (GRAVITY * time, -GRAVITY * time);
        }
        transition[(DISTURBANCE, DISTURBANCE)] = decay;
        self.disturbance *= decay;

        noise.rows_mut(0, 3).fill(
            RATE_NOISE.powi(2) * time + TURN_NOISE.powi(2) * interval.turning + interval.doubt,
        );
        noise.rows_mut(BIAS, 3).fill(BIAS_DRIFT.powi(2) * time);
        let change = self.compass.as_ref().map_or(0.0, |compass| compass.change);
        noise[DISTURBANCE] = WANDER.powi(2) * (1.0 - decay * decay + change * time);
        if self.astray[1] > LOST[1].1 {
            (noise[HEADING], self.astray[1]) = (PI * PI, 0.0);
        }
        self.covariance.predict(
            transition.as_slice(),
            Square::from_diagonal(&noise.map(f64::sqrt)).as_slice(),
        );
    }
}
