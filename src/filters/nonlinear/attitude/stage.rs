//! The attitude filter on a stream: its units, its checks of them, and its ports.

use std::marker::PhantomData;

use nalgebra::{Matrix3, Quaternion};

use super::filter::{AttitudeFilter, BIAS, GRAVITY};
use super::{Readings, Vector};
use crate::filters::estimator_ports;
use crate::filters::nonlinear::engine::Unread;
use crate::filters::nonlinear::feed::Feed;
use crate::model::Attitude;
use crate::stage::{KindDesign, Screening, put};
use crate::{Chunk, Design, Error, Model, Port, Ports, Real, Result, Stage};

/// No gyroscope reads more, in rad/s, and no accelerometer, in m/s².
const LIMITS: [f64; 3] = [200.0, 2000.0, 1e150];
/// Few gyroscopes read more: it is 4000 degrees a second.
const FAST: f64 = 70.0;

pub(crate) fn design(model: &Model, keys: &Attitude, screening: Screening) -> Result<Design> {
    if screening.gate.is_some() || screening.is_weighted {
        return Err(Error::setting(
            "gate and measurement_sd",
            "are not for attitude, which weighs its readings itself",
        ));
    }
    let all = estimator_ports(model, true);
    let outputs = [
        all.output(Port::OUTPUT)?.clone(),
        all.output(Port::SD)?.clone(),
    ];
    Ok(Design::new(Running {
        ports: Ports::new(all.inputs().to_vec(), outputs).timed(model),
        keys: keys.clone(),
        feed: Feed::new(model)?,
        usual_step: model.usual_step()?,
        filter: AttitudeFilter::new(),
        wrong_force: 0.0,
        is_rate_doubted: false,
    }))
}

/// A stage in either precision. One that has not started is its own design.
#[derive(Clone, Debug)]
struct Running {
    ports: Ports,
    keys: Attitude,
    feed: Feed,
    usual_step: f64,
    filter: AttitudeFilter,
    /// For how long the mean force has been far from gravity, and whether the rate has been warned of.
    wrong_force: f64,
    is_rate_doubted: bool,
}

impl KindDesign for Running {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(AttitudeStage(self.clone(), PhantomData))
    }

    fn footprint(&self) -> u64 {
        1 << 15
    }

    fn notes(&self) -> Vec<String> {
        let heading = (self.keys.axes == Some(6)).then(|| {
            "with no magnetometer, the heading counts from that of the first row, and drifts".into()
        });
        let pace = (self.usual_step > 0.5).then(|| format!("warning: the rows are {} s apart, which is slow for a gyroscope; check the unit of the time", self.usual_step as f32));
        heading.into_iter().chain(pace).collect()
    }
}

impl Running {
    /// Warns of readings that seem to be in other units.
    fn check_units<T>(
        &mut self,
        readings: Readings,
        step: f64,
        row: u64,
        chunk: &mut Chunk<'_, T>,
    ) {
        if !self.is_rate_doubted && readings.rate.is_some_and(|rate| rate.norm() > FAST) {
            self.is_rate_doubted = true;
            chunk.warn(row, "the gyroscope reads over 70 rad/s; if it is in degrees, give attitude:gyroscope=deg/s");
        }
        let (before, is_wrong) = (
            self.wrong_force,
            !(0.3..3.0).contains(&(self.filter.force.norm() / GRAVITY)),
        );
        self.wrong_force = if is_wrong && self.filter.is_known {
            before + step
        } else {
            0.0
        };
        if before < 1.0 && self.wrong_force >= 1.0 {
            chunk.warn(row, "the accelerometer's mean is far from gravity; check the order of the columns, and if it is in g, give attitude:accelerometer=g");
        }
    }

    /// The values of a row, of which the last three are Euler's angles.
    fn values(&self) -> [f64; 10] {
        let (q, bias) = (
            self.filter.orientation,
            self.filter.bias / self.keys.gyroscope,
        );
        let (roll, pitch, yaw) = if self.keys.euler {
            q.euler_angles()
        } else {
            Default::default()
        };
        [q.w, q.i, q.j, q.k, bias.x, bias.y, bias.z, roll, pitch, yaw]
    }

    fn deviations(&self, [.., pitch, yaw]: [f64; 10]) -> [f64; 10] {
        let covariance = |i, j| self.filter.covariance.covariance(i, j);
        let angles = Matrix3::from_fn(covariance);
        let along = |slope: Vector| slope.dot(&(angles * slope)).max(0.0).sqrt();
        let turned = [Vector::x(), Vector::y(), Vector::z()]
            .map(|axis| (Quaternion::from_imag(axis / 2.0) * *self.filter.orientation).coords);
        let [w, x, y, z] = [3, 0, 1, 2].map(|part| along(turned.map(|slope| slope[part]).into()));
        let [bx, by, bz] =
            [0, 1, 2].map(|i| covariance(BIAS + i, BIAS + i).sqrt() / self.keys.gyroscope);
        let ahead = Vector::new(yaw.cos(), yaw.sin(), 0.0);
        let [roll, pitch, yaw] = [
            ahead / pitch.cos(),
            Vector::z().cross(&ahead),
            ahead * pitch.tan() + Vector::z(),
        ]
        .map(along);
        [w, x, y, z, bx, by, bz, roll, pitch, yaw]
    }
}

struct AttitudeStage<T>(Running, PhantomData<T>);

impl<T: Real> Stage<T> for AttitudeStage<T> {
    fn ports(&self) -> &Ports {
        &self.0.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let own = &mut self.0;
        let (frames, width) = (
            own.feed.check(&chunk, &own.ports)?,
            if own.keys.euler { 10 } else { 7 },
        );
        let (mut states, mut deviations) =
            (chunk.take_output(Port::OUTPUT), chunk.take_output(Port::SD));
        for at in 0..frames.rows {
            let (number, (row, _)) = (own.feed.taken, own.feed.row(&frames, at, &mut Unread));
            let [rate, force, field] = [0, 1, 2].map(|sensor| {
                let axes = Vector::from_column_slice(row.samples.get(3 * sensor..3 * sensor + 3)?);
                let reading =
                    Some(axes * [own.keys.gyroscope, own.keys.accelerometer, 1.0][sensor])
                        .filter(|_| axes.iter().all(|axis| axis.is_finite()))?;
                if reading.amax() > LIMITS[sensor] {
                    chunk.report(number, "outlier", reading.amax());
                    return None;
                }
                // A sensor that is not ready reads zero.
                Some(reading).filter(|_| sensor == 0 || axes != Vector::zeros())
            });
            let (readings, step) = (
                Readings { rate, force, field },
                if number == 0 { 0.0 } else { row.step },
            );
            if !own
                .filter
                .push(readings, step, (step - 3.0 * own.usual_step).max(0.0))
            {
                chunk.report(number, "realigned", 1.0);
            }
            own.check_units(readings, step, number, &mut chunk);
            let (values, unknown) = (
                own.values(),
                if own.filter.is_known { 0.0 } else { f64::NAN },
            );
            put(
                &mut states,
                at,
                values[..width].iter().map(|value| value + unknown),
            );
            if deviations.is_some() {
                put(
                    &mut deviations,
                    at,
                    own.deviations(values)[..width]
                        .iter()
                        .map(|sd| sd + unknown),
                );
            }
        }
        Ok(frames.rows)
    }

    fn reset(&mut self) {
        self.0.feed.reset();
        self.0.filter.reset();
        (self.0.wrong_force, self.0.is_rate_doubted) = (0.0, false);
    }
}
