//! A table of text in any notation: CSV, JSON Lines, `name:value` lines or GPX, plain or in gzip.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    recede_fuzz::read_bytes(bytes.into());
});
