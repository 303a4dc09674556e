//! Refuses what cannot fit in memory, before any of it is allocated.

use std::hint::black_box;

use crate::{Error, MAX_MEMORY, Result};

/// Less than this is not worth asking the system about.
const SLIGHT: u64 = 8 << 20;

/// Refuses so many bytes on behalf of `what`, which starts a sentence.
pub fn check_memory(what: &str, bytes: u64) -> Result<()> {
    // Memory that is reserved and never written costs nothing.
    let is_granted = |bytes: usize| {
        let mut trial = Vec::<u8>::new();
        let outcome = trial.try_reserve_exact(bytes);
        black_box(trial);
        outcome.is_ok() && crate::base::quota::room().is_none_or(|room| bytes as u64 <= room)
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
