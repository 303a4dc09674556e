//! Finite-memory estimators: each row is a function of one window of samples, and a fixed linear one but for `mhe`.

mod cascade;
mod design;
mod fms;
mod gains;
mod kernels;
mod mhe;
mod mvf;
mod stage;
mod ufir;

pub use design::FirDesign;
pub use fms::{Fms, FmsDesign};
pub use mhe::Mhe;
pub use mvf::Mvf;
pub use stage::FirStage;
pub use ufir::Ufir;

impl crate::Design {
    /// The gains over the whole window, if the estimator has finite memory.
    pub fn fir(&self) -> Option<&FirDesign> {
        (self.downcast()).or_else(|| self.downcast().map(FmsDesign::whole))
    }
}
