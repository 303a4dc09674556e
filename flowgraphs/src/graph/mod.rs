//! Graph files: read, checked as a whole, and turned into flowgraphs.

mod builder;
mod ends;
mod envelope;
mod file;
pub mod grid;
pub mod habit_watch;
pub mod meters;
mod plan;
pub mod probe;
mod reference;
mod trail;
mod wiring;

pub use builder::{AUTO, AutoKeys, GraphBuilder, PortMismatch, Stream, Written};
pub use ends::{Input, ReadKeys, WriteKeys};
pub use envelope::Envelope;
pub use file::{GraphFile, MAX_BLOCKS, Place, Top, VERSION};
pub use plan::GraphPlan;
pub use reference::reference;
pub use wiring::Writers;
