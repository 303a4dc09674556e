//! Estimators that are chosen and assembled for their user, with no runtime.

mod trend;

pub use trend::Trend;
