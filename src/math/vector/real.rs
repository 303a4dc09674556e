//! The two sample precisions.

use std::fmt::Debug;

use crate::math::vector::Lane;

/// A sample type: `f32` or `f64`.
///
/// Designs and recursions are always computed in `f64`. The sample type is what a stage reads
/// and writes, and what the FIR kernel multiplies in.
pub trait Real: Lane + bytemuck::Pod + Default + Debug + PartialOrd + Send + Sync {
    /// Rounds a double to this precision.
    fn from_f64(value: f64) -> Self;

    /// Widens this value to a double.
    fn to_f64(self) -> f64;
}

impl Real for f32 {
    #[inline(always)]
    fn from_f64(value: f64) -> Self {
        value as f32
    }

    #[inline(always)]
    fn to_f64(self) -> f64 {
        self.into()
    }
}

impl Real for f64 {
    #[inline(always)]
    fn from_f64(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn to_f64(self) -> f64 {
        self
    }
}
