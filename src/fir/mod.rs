//! Finite-memory estimators: each row is a fixed linear function of one window of samples.

mod cascade;
mod design;
mod fms;
mod gains;
mod kernels;
mod mvf;
mod stage;
mod ufir;

pub use design::FirDesign;
pub use fms::{Fms, FmsDesign};
pub use mvf::Mvf;
pub use stage::FirStage;
pub use ufir::Ufir;

/// The longest horizon, and the largest lag either way.
pub const MAX_HORIZON: usize = 10_000_000;
