//! The layout, the numbers and the time stamps of a CSV table.

#![no_main]

use std::io::Cursor;

use recede_io::{Dialect, Format, Table};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let bytes = Cursor::new(bytes.to_vec());
    recede_fuzz::read(Table::from_reader(
        "",
        bytes,
        Format::CSV,
        1,
        Dialect::default(),
    ));
});
