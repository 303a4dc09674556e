//! Ready-made flowgraphs: a canceller of hum and spurs, and a carrier tracker.
//!
//! Each is also a graph file, which `recede run hum`, `spur` or `carrier` runs.

mod ready;

pub use ready::{CarrierTracker, Chain, canceller};
