//! How far the magnetic field can be trusted, from how it differs from what it has been.

use nalgebra::Vector2;

use super::{Vector, weight};

/// The seconds over which the field of the moment, the usual field, and a past change are remembered.
const MOMENT: f64 = 0.5;
const USUAL: f64 = 60.0;
const LINGERS: f64 = 2.0;

/// Fields are in the earth's frame, as their horizontal and their vertical part.
#[derive(Clone, Debug)]
pub(super) struct Compass {
    field: Vector2<f64>,
    usual: Vector2<f64>,
    age: f64,
    /// The square of the change in the field, as the error of heading that a change of this size could cause.
    pub change: f64,
}

fn parts(field: Vector) -> Vector2<f64> {
    Vector2::new(field.xy().norm(), field.z)
}

impl Compass {
    pub fn new(field: Vector) -> Self {
        Self {
            field: parts(field),
            usual: parts(field),
            age: 0.0,
            change: 0.0,
        }
    }

    /// While the tilt has a large variance, the usual field is not known either.
    pub fn push(&mut self, field: Vector, step: f64, tilt_variance: f64) {
        self.age += step;
        self.field += (parts(field) - self.field) * weight(step, MOMENT);
        let change = ((self.field - self.usual).norm() / self.usual.x).min(2.0);
        self.change = (change * change).max(self.change * (1.0 - weight(step, LINGERS)));
        self.usual += (self.field - self.usual)
            * (step / self.age.min(USUAL) + 100.0 * step * tilt_variance).min(1.0);
    }

    /// The tangent of the dip, which is how much an error of tilt turns the heading.
    pub fn steepness(&self) -> f64 {
        (self.usual.y / self.usual.x).abs().min(1e3)
    }

    /// Whether the field is as strong as usual, which no error of orientation can change.
    pub fn has_usual_strength(&self) -> bool {
        (self.field.norm() / self.usual.norm() - 1.0).abs() < 0.05
    }
}
