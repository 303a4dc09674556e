//! SigMF metadata, beside a fixed file of samples.

#![no_main]

use recede_io::{Dialect, Table, sigmf_files};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let folder = tempfile::tempdir().unwrap();
    let [data, meta] = sigmf_files(folder.path().join("fuzz"));
    std::fs::write(data, [7; 480])
        .and(std::fs::write(&meta, bytes))
        .unwrap();
    recede_fuzz::read(Table::open(
        meta,
        "sigmf".parse().unwrap(),
        1,
        Dialect::default(),
    ));
});
