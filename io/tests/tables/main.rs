//! Tables as instruments write them, read with no flowgraph.

mod damage;
mod formats;
mod layouts;
mod order;
mod series;
mod support;
