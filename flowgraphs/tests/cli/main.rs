//! Tests of the `recede` command, as a user runs it.

mod adaptive;
mod bench;
mod demos;
mod design;
mod equations;
mod estimate;
mod graphs;
mod help;
mod learning;
mod limits;
mod live;
mod logs;
mod names;
mod pipes;
mod plots;
mod radio_recordings;
#[cfg(feature = "soapy")]
mod radios;
mod ready;
mod real_data;
mod recordings;
mod refusals;
mod sensors;
mod show;
mod simulate;
mod slices;
mod stamps;
mod support;
