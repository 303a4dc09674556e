//! The estimators of a state: Kalman, finite-memory (FIR), adaptive and nonlinear.

pub(crate) mod adaptive;
pub(crate) mod fir;
pub(crate) mod kalman;
pub(crate) mod lanes;
pub(crate) mod nonlinear;
mod outputs;
mod steady;

pub(crate) use outputs::{Outputs, estimator_ports, repeat_frames, residual};
use steady::SteadyFilter;
