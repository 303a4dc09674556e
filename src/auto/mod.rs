//! Estimators that are chosen and assembled for their user, with no runtime.

mod canceller;
mod carrier;
mod choice;
mod prepare;
mod trend;

pub use canceller::canceller;
pub use carrier::CarrierFit;
pub use choice::Choice;
pub use prepare::{Fitting, Prepared};
pub use trend::Trend;
