#![doc = include_str!("../README.md")]

pub mod auto;
mod base;
mod filters;
mod math;
mod model;
mod noise;
mod registry;
mod signal;
mod sqrt;
mod stage;
mod wrappers;

pub use nalgebra;
pub use num_complex;

pub use auto::Trend;
pub use base::error::{Error, Result};
pub use base::limits::{MAX_HORIZON, MAX_MEMORY};
pub use base::memory::check_memory;
pub use base::progress::{Progress, Task};
pub use base::settings::Settings;
pub use filters::adaptive::{
    AdaptiveDesign, AdaptiveStage, Lms, Nlms, Rls, Sslms, Sslmswam, Ssnlms, Ssrls, Ssrlswam,
    TransversalDesign, TransversalStage,
};
pub use filters::fir::{FirDesign, FirStage, Fms, FmsDesign, Mhe, Mvf, Ufir};
pub use filters::kalman::{
    Ekf, Filter, Innovation, Kalman, KalmanDesign, KalmanStage, Rts, Snapshot, Ukf,
};
pub use math::norm::Norm;
pub use math::vector::{Real, instruction_set, multiply_add_burst};
pub use model::{Covariance, MAX_STATES, Matrices, Model, ModelBuilder, Term};
pub use noise::{
    Akf, AkfDesign, AkfStage, Fit, Fitted, Parameter, Residuals, ResidualsDesign, ResidualsStage,
    Rhlse, RhlseDesign, RhlseStage, Structure, horizon,
};
pub use registry::{Blueprint, Estimator, Key, KindInfo};
pub use signal::baseband::{Mix, Phase, Power};
pub use signal::plumbing::{Add, Hold, Select};
pub use signal::{metric, source};
pub use stage::{Chunk, Design, Estimates, Event, Inherited, Port, Ports, Record, Stage, frames};
pub use wrappers::{
    Bank, BySeries, Guarded, GuardedDesign, GuardedStage, RetuningDesign, RetuningStage,
};
