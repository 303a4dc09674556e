//! The filter of the preset `attitude`: a multiplicative extended Kalman filter on the errors of a strapdown integration.
//!
//! The gyroscope turns the orientation at each sample. About 25 times a second, three things correct it:
//!
//! - The horizontal velocity, integrated from the accelerometer, stays near zero. A tilt would let gravity leak into it.
//! - The horizontal part of the magnetic field points north, but for a disturbance that wanders.
//! - At rest, the gyroscope reads its bias.
//!
//! The first counts for less under violent motion, and the second where the field's strength or dip has changed. The
//! gyroscope's bias, scale and misalignment are learned on the way.

mod compass;
mod filter;
mod rest;
mod stage;

pub(crate) use stage::design;

type Vector = nalgebra::Vector3<f64>;

/// The readings of one instant in rad/s, m/s² and any unit. A sensor with a missing axis has none.
#[derive(Clone, Copy, Debug)]
struct Readings {
    rate: Option<Vector>,
    force: Option<Vector>,
    field: Option<Vector>,
}

/// The mean and the spread of some vectors.
#[derive(Clone, Copy, Debug, Default)]
struct Moments {
    count: f64,
    sum: Vector,
    squares: f64,
}

impl Moments {
    fn add(&mut self, vector: Option<Vector>) {
        if let Some(vector) = vector {
            (self.count, self.sum, self.squares) = (
                self.count + 1.0,
                self.sum + vector,
                self.squares + vector.norm_squared(),
            );
        }
    }

    fn mean(&self) -> Option<Vector> {
        (self.count > 0.0).then(|| self.sum / self.count)
    }

    /// The sum of the variances of the three axes.
    fn variance(&self) -> f64 {
        self.mean().map_or(0.0, |mean| {
            (self.squares / self.count - mean.norm_squared()).max(0.0)
        })
    }
}

/// The weight of a new value in a mean over about so many seconds.
fn weight(step: f64, seconds: f64) -> f64 {
    step / (step + seconds)
}
