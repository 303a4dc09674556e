//! What commands and graph files share: how a model, an input and an output are given.

pub mod described;
pub mod habits;
pub mod input;
pub mod output;
