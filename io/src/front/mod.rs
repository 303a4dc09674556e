//! What the front ends share, so that the command and the Python package pick the same columns in the same words.
//!
//! It is no part of the interface, and changes with them.

mod arrange;
mod collect;
pub mod described;
mod habits;
mod named;
mod selection;
mod spelling;
mod values;
mod widths;

pub use arrange::{Series, arrange, samples, watch_sentinels};
pub use collect::collect;
pub use habits::habit_keys;
pub use selection::{Request, Roles, Selection};
pub use spelling::{
    describe_time, names, printable, series_names, spelled, spelled_time, without_credentials,
};
pub use values::{delimiter, format_of, step, timing, window};
pub use widths::Widths;
