//! Noise covariances learned from the data.
//!
//! [`Fit`] learns from a whole record, and [`Residuals`] from a stream. [`Akf`] and [`Rhlse`] are
//! the estimators of Shin, Thien and Kim, "Receding Horizon Least Squares Estimator with
//! Application to Estimation of Process and Measurement Noise Covariances".

mod akf;
mod fit;
pub mod horizon;
mod normal;
mod residuals;
mod rhlse;
mod screen;
mod sentinel;
mod unknowns;

pub use akf::{Akf, AkfDesign, AkfStage};

pub use fit::{Fit, Fitted, Parameter};
pub(crate) use fit::{Peak, Profile, log_likelihood, peak};
pub use residuals::{Residuals, ResidualsDesign, ResidualsStage};

pub use rhlse::{Rhlse, RhlseDesign, RhlseStage};

pub(crate) use screen::screen;
pub use sentinel::is_sentinel;
pub(crate) use sentinel::sentinels;
pub use unknowns::Structure;
