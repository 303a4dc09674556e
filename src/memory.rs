//! Refuses what cannot fit in memory, before any of it is allocated.

use std::hint::black_box;

use crate::{Error, Result};

/// The most bytes that a design with its stage, a fit, or a whole graph may need: 16 GiB.
///
/// Less is refused too if the system will not grant it, or a container's quota leaves no room.
// A fuzzer must not spend its time on requests that are valid but vast.
pub const MAX_MEMORY: u64 = if cfg!(fuzzing) { 1 << 21 } else { 16 << 30 };

/// Less than this is not worth asking the system about.
const SLIGHT: u64 = 1 << 20;

/// Refuses so many bytes on behalf of `what`, which starts a sentence.
#[doc(hidden)]
pub fn check_memory(what: &str, bytes: u64) -> Result<()> {
    // Memory that is reserved and never written costs nothing.
    let is_granted = |bytes: usize| {
        let mut trial = Vec::<u8>::new();
        let outcome = trial.try_reserve_exact(bytes);
        black_box(trial);
        outcome.is_ok() && crate::quota::room().is_none_or(|room| bytes as u64 <= room)
    };
    match bytes < SLIGHT || (bytes <= MAX_MEMORY && usize::try_from(bytes).is_ok_and(is_granted)) {
        true => Ok(()),
        false => Err(Error::memory(what, bytes)),
    }
}

/// The bytes in a table of doubles with these sides.
pub(crate) fn doubles<const N: usize>(sides: [usize; N]) -> u64 {
    sides
        .into_iter()
        .fold(8, |bytes, side| bytes.saturating_mul(side as u64))
}

/// The end of the message of an [`Error::Memory`].
pub(crate) fn shortage(bytes: u64) -> String {
    let size = match bytes as f64 / 1048576.0 {
        mebibytes @ ..1024.0 => format!("{mebibytes:.0} MiB"),
        mebibytes => format!("{:.1} GiB", mebibytes / 1024.0),
    };
    match bytes > MAX_MEMORY {
        true => format!(
            "{size} of memory, but the limit is {} GiB",
            MAX_MEMORY >> 30
        ),
        false => format!("{size} of memory, which is more than the system grants"),
    }
}
