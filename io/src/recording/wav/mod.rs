//! WAV files, with the extensible header and the 64-bit sizes of RF64 (EBU Tech 3306).
//!
//! The usual crates read neither RF64 nor a stream of unknown length.

mod auxi;
mod reader;
mod samples;
mod writer;

pub(crate) use reader::open;
pub(crate) use writer::{Medium, Writer};

const INTEGERS: u16 = 1;
const FLOATS: u16 = 3;
const EXTENSIBLE: u16 = 0xfffe;
/// A size that does not fit, or was not known when it was written.
const UNKNOWN: u64 = u32::MAX as u64;

/// A little-endian number of any length.
fn number(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rfold(0, |number, &byte| number << 8 | u64::from(byte))
}
