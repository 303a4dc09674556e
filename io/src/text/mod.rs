//! Tables as text: their lines, their layout, and the numbers, dates and times in their cells.
//!
//! A table is learned in steps. `shape` finds its notation. For delimited text, `split` then chooses the delimiter,
//! and `body` and `header` the rows of data and of names. Last, `roles` finds the time.

mod beside;
mod body;
mod calendar;
pub(crate) mod cell;
pub(crate) mod clock;
pub(crate) mod column;
mod date;
mod dialect;
mod header;
pub(crate) mod joining;
pub(crate) mod layout;
pub(crate) mod lines;
pub(crate) mod margin;
pub(crate) mod marks;
pub(crate) mod missing;
pub(crate) mod pace;
mod packed;
pub(crate) mod records;
pub(crate) mod roles;
pub(crate) mod rollover;
mod sampling;
pub(crate) mod shape;
pub(crate) mod spelling;
pub(crate) mod split;
pub(crate) mod stamp;

pub use column::Column;
pub use dialect::{DateOrder, Decimal, Dialect, TableOptions, TimeUnit};
