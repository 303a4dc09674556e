//! Linear algebra and vector kernels.

pub(crate) mod angle;
pub(crate) mod linalg;
pub(crate) mod norm;
pub(crate) mod order;
pub(crate) mod sliding;
pub(crate) mod small;
pub(crate) mod vector;
