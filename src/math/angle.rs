//! Angles in radians.

use std::f64::consts::{PI, TAU};

/// The same angle in (-π, π].
#[inline]
pub(crate) fn wrap(angle: f64) -> f64 {
    if angle.abs() < PI {
        return angle;
    }
    Some(PI - (PI - angle).rem_euclid(TAU))
        .filter(|&wrapped| wrapped != -PI)
        .unwrap_or(PI)
}
