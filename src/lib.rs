#![doc = include_str!("../README.md")]

mod error;
mod estimator;
mod fir;
mod kalman;
mod linalg;
mod model;
mod real;
mod settings;
mod stage;
mod vector;
mod window;

pub use nalgebra;
pub use num_complex;

pub use error::{Error, Result};
pub use estimator::{Design, Estimator};
pub use fir::{FirDesign, FirStage, Fms, FmsDesign, MAX_HORIZON, Mvf, Ufir};
pub use kalman::{Kalman, KalmanDesign, KalmanStage, Rts};
pub use model::{Covariance, MAX_STATES, Model, ModelBuilder};
pub use real::Real;
pub use settings::Settings;
pub use stage::{Chunk, Event, Port, Ports, Stage};
pub use vector::instruction_set;
