//! Graph files: read, checked as a whole, and turned into flowgraphs.

mod builder;
mod ends;
mod envelope;
mod file;
pub mod meters;
pub mod probe;
mod reference;
mod wiring;

pub use builder::{GraphBuilder, GraphPlan, Written};
pub use ends::{ReadKeys, WriteKeys};
pub use envelope::Envelope;
pub use file::{GraphFile, Place, Top, VERSION};
pub use wiring::Writers;
