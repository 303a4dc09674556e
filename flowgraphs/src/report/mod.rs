//! What is shown of a design or a run: tables, plots and live views.

pub mod design;
pub mod experiment;
pub mod inspection;
pub mod page;
pub mod picture;
pub mod plot;
pub mod speed;
pub mod watch;
