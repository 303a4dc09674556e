//! The estimators of a state: Kalman, finite-memory (FIR) and adaptive.

pub(crate) mod adaptive;
pub(crate) mod fir;
pub(crate) mod kalman;
pub(crate) mod lanes;
mod outputs;
mod steady;

pub(crate) use outputs::{Outputs, estimator_ports, repeat_frames, residual};
use steady::SteadyFilter;
