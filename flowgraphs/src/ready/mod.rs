//! The graphs that this crate offers to Rust programs.

mod canceller;
mod carrier;

pub use canceller::canceller;
pub use carrier::{CarrierTracker, Chain};
