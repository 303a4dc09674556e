//! A graph file, which is checked as a whole and not run.

#![no_main]

use recede_flowgraphs::check_graph;

libfuzzer_sys::fuzz_target!(|text: &str| {
    // With no way to spell the key `path`, it cannot name a file or an address to open.
    if !text.contains("path") && !text.contains('\\') {
        let _either_way = check_graph(text);
    }
});
