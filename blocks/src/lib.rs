//! [`recede`]'s stages as [FutureSDR](futuresdr) blocks, with sources and sinks for tables,
//! recordings, sensors and radios.
//!
//! FutureSDR's macros name `::futuresdr`, so a program that uses `connect!` lists it too:
//!
//! ```toml
//! futuresdr = { version = "=0.0.40", default-features = false }
//! ```
//!
//! ```
//! use futuresdr::blocks::{VectorSink, VectorSource};
//! use futuresdr::prelude::{Flowgraph, connect};
//! use recede::{Model, Ufir};
//! use recede_blocks::{Runtime, StageBlock};
//!
//! let design = Ufir::new(2).design(&Model::polynomial(0).build()?)?;
//! let source = VectorSource::<f32>::new(vec![2.0, 4.0, 8.0]);
//! let mean = StageBlock::<f32>::new(design.stage());
//! let sink = VectorSink::<f32>::new(3);
//!
//! let mut graph = Flowgraph::new();
//! connect!(graph, source > mean > sink);
//! let graph = Runtime::new().run(graph)?;
//! assert_eq!(sink.get(&graph)?.items(), &[2.0, 3.0, 6.0]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod adapter;
mod channel;
mod context;
mod error;
mod events;
mod item;
mod log;
mod message;
mod ports;
mod row_sink;
mod runtime;
mod settings;
mod sink;
mod source;
mod tables;
mod tags;
mod wakes;

pub use crossbeam_channel;
pub use futuresdr;
pub use recede;
pub use recede_io;

pub use adapter::StageBlock;
pub use channel::{ChannelSink, ChannelSource};
pub use error::{Error, Result};
pub use events::EventCounts;
pub use item::Item;
pub use log::show_warnings;
pub use recede_io::{
    Axis, Column, DateOrder, Decimal, Dialect, Format, Pace, Signal, Stamps, Timing, sigmf_files,
};
pub use row_sink::{RowSink, Rows};
pub use runtime::{Running, Runtime};
pub use settings::ignore_local_config;
pub use sink::TableSink;
pub use source::TableSource;
pub use tables::{Address, Destination, Table};
