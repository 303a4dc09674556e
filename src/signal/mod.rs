//! Stages that estimate nothing: noise sources, plants, metrics, baseband and plumbing.

pub(crate) mod baseband;
pub mod metric;
pub(crate) mod plumbing;
pub mod source;
