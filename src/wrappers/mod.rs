//! What wraps an estimator: the outlier gate, `guarded`, `learn`, `colour` and banks.

mod bank;
mod colour;
mod gate;
mod guarded;
mod learn;
mod series;

pub use bank::Bank;
pub(crate) use colour::ColouredDesign;
pub(crate) use gate::{DEFAULT_PATIENCE, GatedDesign};
pub use guarded::{Guarded, GuardedDesign, GuardedStage};
pub use learn::{RetuningDesign, RetuningStage};
pub use series::BySeries;
