//! Tests of the blocks inside running flowgraphs, in one program so that it is linked once.

mod adapter;
mod failures;
mod support;
mod tables;
