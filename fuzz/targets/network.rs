//! Datagrams, ZeroMQ frames with their tags, serial frames, and lines of text or JSON. No socket is opened.

#![no_main]

use recede_io::Table;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some((&choice, traffic)) = bytes.split_first() {
        recede_fuzz::read(Table::replay(choice, traffic.to_vec()));
    }
});
