//! Ready-made flowgraphs: a canceller of hum and spurs, and a carrier tracker.
//!
//! Each is also a graph file, which `recede run hum`, `spur` or `carrier` runs.

mod bench;
mod blocks;
mod command;
mod described;
mod design;
mod estimate;
mod experiment;
mod fit;
mod graph;
mod input;
mod interrupt;
mod limits;
mod output;
mod plot;
mod probe;
mod progress;
mod ready;
mod run;
mod simulate;
mod words;

pub use command::main;
#[cfg(feature = "fuzzing")]
pub use experiment::check_graph;
pub use ready::{CarrierTracker, Chain, canceller};
