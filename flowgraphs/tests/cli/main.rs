//! Tests of the `recede` command, as a user runs it.

mod design;
mod estimate;
mod pipes;
mod recordings;
mod refusals;
mod support;
