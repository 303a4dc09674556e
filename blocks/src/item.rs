//! The types that a stream can carry.

use std::fmt::Debug;

use recede::Real;
use recede::num_complex::{Complex32, Complex64};

use crate::{Error, Result};

/// An item of a FutureSDR stream: `f32`, `f64`, or a complex number, which a stage sees as two.
pub trait Item: bytemuck::Pod + Default + Debug + Send + Sync + sealed::Sealed {
    /// The precision of its parts.
    type Real: Real;

    /// 1 if it is real, and 2 if it is complex.
    const PARTS: usize = size_of::<Self>() / size_of::<Self::Real>();

    /// Itself, or its real and imaginary parts.
    fn parts(&self) -> &[Self::Real] {
        bytemuck::cast_slice(std::slice::from_ref(self))
    }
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

/// The items in a frame of each group, given its number of columns.
pub(crate) fn items_in<T: Item>(
    table: &str,
    groups: impl Iterator<Item = usize>,
) -> Result<Vec<usize>> {
    let (parts, groups) = (T::PARTS, Vec::from_iter(groups));
    if groups.is_empty() || groups.contains(&0) {
        return Err(Error::input(table, "no column was chosen"));
    } else if groups.iter().any(|columns| columns % parts != 0) {
        return Err(Error::input(table, "complex items need pairs of columns"));
    }
    Ok(groups.iter().map(|columns| columns / parts).collect())
}
