//! Errors, settings and limits, which every other layer uses.

pub(crate) mod document;
pub(crate) mod error;
pub(crate) mod limits;
pub(crate) mod memory;
pub(crate) mod progress;
mod quota;
pub(crate) mod settings;
pub(crate) mod values;
