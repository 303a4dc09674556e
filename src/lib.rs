#![doc = include_str!("../README.md")]

mod adaptive;
mod error;
mod estimator;
mod fir;
mod hold;
pub mod horizon;
mod kalman;
mod learning;
mod linalg;
mod model;
mod real;
mod record;
mod settings;
mod stage;
mod values;
mod vector;
mod window;

pub use nalgebra;
pub use num_complex;

pub use adaptive::{
    AdaptiveDesign, AdaptiveStage, Lms, Matrices, Nlms, Rls, Sslms, Sslmswam, Ssnlms, Ssrls,
    Ssrlswam, TransversalDesign, TransversalStage,
};
pub use error::{Error, Result};
pub use estimator::{Design, Estimator};
pub use fir::{FirDesign, FirStage, Fms, FmsDesign, MAX_HORIZON, Mvf, Ufir};
pub use hold::Hold;
pub use kalman::{Kalman, KalmanDesign, KalmanStage, Rts};
pub use learning::{
    Akf, AkfDesign, AkfStage, Fit, Fitted, Norm, Parameter, Residuals, ResidualsDesign,
    ResidualsStage, RetuningDesign, RetuningStage, Rhlse, RhlseDesign, RhlseStage, Structure,
    Trend,
};
pub use model::{Covariance, MAX_STATES, Model, ModelBuilder};
pub use real::Real;
pub use record::Record;
pub use settings::Settings;
pub use stage::{Chunk, Event, Port, Ports, Stage};
pub use vector::instruction_set;
