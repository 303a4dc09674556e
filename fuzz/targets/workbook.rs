//! A workbook. The lines are the names and the texts of its parts in turn, so that its archive is sound.

#![no_main]

use std::io::{Cursor, Write};

use zip::write::{SimpleFileOptions, ZipWriter};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (mut archive, mut lines) = (
        ZipWriter::new(Cursor::new(Vec::new())),
        bytes.split(|&byte| byte == b'\n'),
    );
    let stored = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    while let Some((name, text)) = lines.next().zip(lines.next()) {
        if archive
            .start_file(String::from_utf8_lossy(name), stored)
            .is_ok()
        {
            archive.write_all(text).unwrap();
        }
    }
    recede_fuzz::read_bytes(archive.finish().unwrap().into_inner());
});
