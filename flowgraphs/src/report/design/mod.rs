//! What `recede design` shows of a design.

pub mod facts;
pub mod picture;
pub mod summary;
