//! NMEA. Each line is given its `$` and its checksum, which a fuzzer would seldom find.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let sentence = |body: &[u8]| {
        let checksum = format!("*{:02X}\n", body.iter().fold(0, |sum, byte| sum ^ byte));
        [b"$", body, checksum.as_bytes()].concat()
    };
    recede_fuzz::read_bytes(
        bytes
            .split(|&byte| byte == b'\n')
            .flat_map(sentence)
            .collect(),
    );
});
