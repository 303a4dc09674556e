//! Noise covariances learned from the data.
//!
//! [`Fit`] learns from a whole record, and [`Residuals`] from a stream. [`Akf`] and [`Rhlse`] are
//! the estimators of Shin, Thien and Kim, "Receding Horizon Least Squares Estimator with
//! Application to Estimation of Process and Measurement Noise Covariances".

mod akf;
mod coloured;
mod fit;
mod normal;
mod residuals;
mod retuning;
mod rhlse;
mod trend;
mod unknowns;

pub use akf::{Akf, AkfDesign, AkfStage};
pub(crate) use coloured::ColouredDesign;
pub use fit::{Fit, Fitted, Parameter};
pub use residuals::{Residuals, ResidualsDesign, ResidualsStage};
pub use retuning::{RetuningDesign, RetuningStage};
pub use rhlse::{Norm, Rhlse, RhlseDesign, RhlseStage};
pub use trend::Trend;
pub use unknowns::Structure;
