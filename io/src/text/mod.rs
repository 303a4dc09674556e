//! Tables as text: their lines, their layout, and the numbers, dates and times in their cells.
//!
//! `split` chooses the delimiter, `body` and `header` the rows of names and of data, and `roles` the time.

mod beside;
mod body;
mod calendar;
pub(crate) mod cell;
pub(crate) mod clock;
pub(crate) mod column;
mod date;
mod dialect;
mod header;
pub(crate) mod layout;
pub(crate) mod lines;
pub(crate) mod marks;
pub(crate) mod missing;
mod packed;
pub(crate) mod roles;
mod sampling;
pub(crate) mod split;
mod stamp;

pub use column::Column;
pub use dialect::{DateOrder, Decimal, Dialect, TableOptions, TimeUnit};
