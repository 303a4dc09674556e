#![doc = include_str!("../README.md")]

mod adaptive;
mod bank;
mod baseband;
mod error;
mod estimator;
mod fir;
pub mod horizon;
mod kalman;
mod learning;
mod linalg;
mod memory;
pub mod metric;
mod model;
mod plumbing;
mod progress;
mod quota;
mod real;
mod record;
mod settings;
mod sliding;
pub mod source;
mod stage;
mod values;
mod vector;
mod window;

pub use nalgebra;
pub use num_complex;

pub use adaptive::{
    AdaptiveDesign, AdaptiveStage, Lms, Nlms, Rls, Sslms, Sslmswam, Ssnlms, Ssrls, Ssrlswam,
    TransversalDesign, TransversalStage,
};
pub use bank::Bank;
pub use baseband::{Mix, Phase, Power};
pub use error::{Error, Result};
pub use estimator::{Blueprint, Design, Estimator, Key, KindInfo};
pub use fir::{FirDesign, FirStage, Fms, FmsDesign, MAX_HORIZON, Mvf, Ufir};
pub use kalman::{Guarded, GuardedDesign, GuardedStage, Kalman, KalmanDesign, KalmanStage, Rts};
pub use learning::{
    Akf, AkfDesign, AkfStage, Fit, Fitted, Norm, Parameter, Residuals, ResidualsDesign,
    ResidualsStage, RetuningDesign, RetuningStage, Rhlse, RhlseDesign, RhlseStage, Structure,
    Trend,
};
pub use memory::{MAX_MEMORY, check_memory};
pub use model::{Covariance, MAX_STATES, Matrices, Model, ModelBuilder};
pub use plumbing::{Add, Hold, Select};
pub use progress::{Progress, Task};
pub use real::Real;
pub use record::Record;
pub use settings::Settings;
pub use stage::{Chunk, Event, Port, Ports, Stage};
pub use vector::{instruction_set, multiply_add_burst};
