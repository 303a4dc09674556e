//! Estimators that are chosen and assembled for their user, with no runtime.

mod canceller;
mod carrier;
mod choice;
#[doc(hidden)]
pub mod front;
mod habits;
mod interpolator;
mod prepare;
mod runs;
mod smoother;
mod survey;
mod trend;

pub use crate::noise::is_sentinel;
pub use canceller::canceller;
pub use carrier::CarrierFit;
pub use choice::Choice;
pub use habits::Habits;
pub use interpolator::{Interpolator, Point};
pub use prepare::{Fitting, Prepared};
pub use survey::{Excerpt, Survey};
pub use trend::Trend;
