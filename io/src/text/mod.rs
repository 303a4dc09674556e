//! Delimited text: its lines, its layout, and the numbers, dates and times in its cells.
//!
//! `layout` chooses the header, `split` the delimiter, and `clock` follows a time column.

pub(crate) mod cell;
pub(crate) mod clock;
pub(crate) mod column;
mod date;
mod dialect;
pub(crate) mod layout;
pub(crate) mod lines;
mod packed;
pub(crate) mod split;
mod stamp;

pub use column::Column;
pub use dialect::{DateOrder, Decimal, Dialect};
