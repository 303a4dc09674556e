//! Tests of the library, in one program so that it is linked once.

mod adaptive;
mod conformance;
mod designs;
mod extremes;
mod fast;
mod filter;
mod fit;
mod learning;
mod metrics;
mod models;
mod oracle;
mod outliers;
mod paths;
mod properties;
mod records;
mod reference;
mod refusals;
mod sensors;
mod series;
mod soak;
mod sources;
mod support;
mod transversal;
mod unaided;
mod varying;
