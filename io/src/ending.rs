//! The flag that ends a wait for rows, or for a peer.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// How long anything waits for its peer before it looks at the flag.
pub(crate) const PATIENCE: Duration = Duration::from_millis(100);

thread_local! {
    static FLAG: RefCell<Option<Arc<AtomicBool>>> = const { RefCell::new(None) };
}

/// Does the work on this thread. Once the flag is set, its inputs end after the rows that have arrived,
/// and its outputs wait no longer for a peer to call. It suits a signal handler.
pub fn until<T>(flag: &Arc<AtomicBool>, work: impl FnOnce() -> T) -> T {
    let outer = FLAG.replace(Some(flag.clone()));
    let outcome = work();
    FLAG.set(outer);
    outcome
}

pub(crate) fn is_ending() -> bool {
    FLAG.with_borrow(|flag| {
        flag.as_ref()
            .is_some_and(|flag| flag.load(Ordering::Relaxed))
    })
}
