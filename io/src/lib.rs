//! Tables, recordings and live links for [`recede`], with no flowgraph: CSV, raw samples, WAV, SigMF, UDP,
//! TCP, ZeroMQ, MQTT, serial ports and radios.
//!
//! ```
//! use recede_io::{Destination, Dialect, Format, Reader, Table, Writer};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("level.csv");
//! let text = "day;level\nMon;1,5\nTue;2,25\n".as_bytes();
//! let table = Table::from_reader("the log", text, Format::CSV, 1, Dialect::default())?;
//! let columns = vec![table.find("level")?];
//!
//! let mut reader = Reader::new(table, columns)?;
//! let mut writer = Writer::new(Destination::create(&path, Format::CSV)?, vec!["level".into()])?;
//! while !reader.is_finished() {
//!     writer.write(&reader.read(1024)?.values)?;
//! }
//! writer.finish()?;
//! assert_eq!(std::fs::read_to_string(path)?, "level\n1.5\n2.25\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Guesses and losses are reported as warnings of the `tracing` crate, so set a subscriber to see them.

mod container;
mod destination;
mod encoder;
mod ending;
mod error;
mod format;
#[doc(hidden)]
pub mod frame;
#[doc(hidden)]
pub mod front;
mod json;
mod link;
mod outlet;
mod reader;
mod recording;
mod restorer;
mod sentinels;
mod signal;
mod source;
mod stamps;
mod sync;
mod table;
mod tag;
mod text;
mod writer;

pub use destination::Destination;
pub use encoder::distinct;
pub use ending::until;
pub use error::{Error, Result};
pub use format::Format;
pub use link::Address;
pub use reader::{Losses, Reader};
pub use recording::sigmf::sigmf_files;
pub use signal::Signal;
pub use stamps::Stamps;
pub use table::{Batch, SeriesNames, Summary, Table, TextLayout};
pub use tag::{Tag, Value};
pub use text::cell::escaped;
pub use text::clock::Timing;
pub use text::pace::{Axis, Pace};
pub use text::spelling::StampFormat;
pub use text::{Column, DateOrder, Decimal, Dialect, TableOptions, TimeUnit};
pub use writer::Writer;
