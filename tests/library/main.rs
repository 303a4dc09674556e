//! Tests of the library, in one program so that it is linked once.

mod conformance;
mod designs;
mod models;
mod oracle;
mod properties;
mod reference;
mod refusals;
mod support;
