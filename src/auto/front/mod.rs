//! What the front ends share, so that the command and the Python package give the same numbers in the same words.
//!
//! It is no part of the interface, and changes with them.

pub mod carrier;
pub mod fit;
pub mod grid;
mod parts;
mod planning;
mod savgol;
pub mod words;

pub use parts::Parts;
pub use planning::{
    Coverage, FIT_ROWS, LOOKED_AT, NONLINEAR_ROWS, WATCHED_COLUMNS, WATCHED_ROWS, check_fit_rows,
    choose_on, pooled, prepare_on, remarks, step_of, watched_habits, with_own_step,
};
pub use savgol::SavitzkyGolay;
