//! How large a request may be, beyond what the library limits itself.

use anyhow::{Result, ensure};

/// The most blocks in a flowgraph. Each buffer takes some of the system's few memory maps.
const MAX_BLOCKS: usize = 4096;
/// The least that a stream holds. The fuzzer starts no graph, and has little memory to plan with.
const BUFFER: u64 = if cfg!(fuzzing) { 0 } else { 256 << 10 };

/// The bytes of the buffers that feed a block with streams of these widths. Each is mapped twice.
pub fn buffers(widths: impl IntoIterator<Item = usize>) -> u64 {
    widths
        .into_iter()
        .map(|width| 2 * (32 * width as u64).max(BUFFER))
        .sum()
}

/// Refuses a flowgraph of so many blocks and bytes. `what` starts a sentence.
pub fn check(what: &str, blocks: usize, bytes: u64) -> Result<()> {
    ensure!(
        blocks <= MAX_BLOCKS,
        "{what} would need more than the limit of {MAX_BLOCKS} blocks"
    );
    Ok(recede::check_memory(what, bytes)?)
}
