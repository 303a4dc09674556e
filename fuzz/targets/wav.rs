//! The header and the samples of a WAV file.

#![no_main]

use std::io::Cursor;

use recede_io::{Dialect, Table};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (bytes, format) = (Cursor::new(bytes.to_vec()), "wav".parse().unwrap());
    recede_fuzz::read(Table::from_reader("", bytes, format, 1, Dialect::default()));
});
