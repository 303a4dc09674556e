//! Ready-made flowgraphs: a canceller of hum and spurs, and a carrier tracker.
//!
//! Each is also a graph file, which `recede run hum`, `spur` or `carrier` runs.

mod base;
mod commands;
mod graph;
mod options;
mod ready;
mod report;

pub use commands::main;
pub use ready::{CarrierTracker, Chain, canceller};
#[cfg(feature = "fuzzing")]
pub use report::experiment::check_graph;
