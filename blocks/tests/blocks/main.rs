//! Tests of the blocks inside running flowgraphs, in one program so that it is linked once.

mod adapter;
mod delivery;
mod failures;
mod links;
mod recordings;
mod support;
mod tables;
mod zmq;
