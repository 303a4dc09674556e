//! A graph file, which is checked as a whole and not run.

#![no_main]

use recede_flowgraphs::check_graph;

libfuzzer_sys::fuzz_target!(|text: &str| {
    // With no way to spell the key `path` or a model file, it cannot name anything to open.
    if !["path", ".toml", "\\"]
        .iter()
        .any(|word| text.contains(word))
    {
        let _either_way = check_graph(text);
    }
});
