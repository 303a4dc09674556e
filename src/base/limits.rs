//! The largest requests that are taken.

/// The longest horizon, and the largest lag either way.
pub const MAX_HORIZON: usize = 10_000_000;

/// The most bytes that a design with its stage, a fit, or a whole graph may need: 16 GiB.
///
/// Less is refused too if the system will not grant it, or a container's quota leaves no room.
// A fuzzer must not spend its time on requests that are valid but vast.
pub const MAX_MEMORY: u64 = if cfg!(fuzzing) { 1 << 21 } else { 16 << 30 };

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
