//! What wraps an estimator: the outlier gate, a sensor's habits, matrices for each row, `guarded`, `learn`, `colour` and banks.

mod bank;
mod calm;
mod colour;
mod gate;
mod guarded;
mod learn;
mod readings;
mod refit;
mod series;
pub(crate) mod track;
mod varying;

pub use bank::Bank;
pub(crate) use calm::CalmDesign;
pub(crate) use colour::ColouredDesign;
pub(crate) use gate::{DEFAULT_PATIENCE, Gate, Verdicts, without_sentinels};
pub use guarded::{Guarded, GuardedDesign, GuardedStage};
pub use learn::{RetuningDesign, RetuningStage};
pub(crate) use readings::{Level, Readings, wrapped};
pub(crate) use refit::RefitDesign;
pub use series::BySeries;
pub(crate) use varying::VaryingDesign;
