//! The types that a stream can carry.

use std::fmt::Debug;

use recede::Real;
use recede::num_complex::{Complex32, Complex64};

/// An item of a FutureSDR stream: `f32`, `f64`, or a complex number, which a stage sees as two.
pub trait Item: bytemuck::Pod + Default + Debug + Send + Sync + sealed::Sealed {
    /// The precision of its parts.
    type Real: Real;
}

mod sealed {
    pub trait Sealed {}
}

macro_rules! items {
    ($($item:ty: $real:ty),*) => {$(
        impl sealed::Sealed for $item {}

        impl Item for $item {
            type Real = $real;
        }
    )*};
}

items!(f32: f32, f64: f64, Complex32: f32, Complex64: f64);
