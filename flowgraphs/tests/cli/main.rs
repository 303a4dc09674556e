//! Tests of the `recede` command, as a user runs it.

mod adaptive;
mod design;
mod estimate;
mod learning;
mod pipes;
mod recordings;
mod refusals;
mod support;
