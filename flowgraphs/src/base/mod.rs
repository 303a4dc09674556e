//! Messages, limits and signals, which every other layer uses.

pub mod interrupt;
pub mod limits;
pub mod progress;
pub mod words;
