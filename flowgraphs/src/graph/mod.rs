//! Graph files: read, checked as a whole, and turned into flowgraphs.

mod ends;
mod file;
mod plan;
mod start;
mod wire;

pub use ends::{ReadKeys, WriteKeys};
pub use file::{GraphFile, Place, Top, VERSION};
pub use plan::{Plan, Planner, Written};
pub use start::Writers;
