//! What a running block can reach of its graph: the slot for its first failure, and the end flag.

use std::cell::RefCell;
use std::future::{Future, poll_fn};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};

use futuresdr::runtime::dev::WorkIo;

use crate::{Error, Result, wakes};

/// Ends a block's `work`: on failure the block finishes, and its graph reports the cause.
pub(crate) fn conclude(io: &mut WorkIo, outcome: Result<()>) -> futuresdr::runtime::Result<()> {
    match outcome.map_err(report) {
        Err(Some(unreported)) => return Err(unreported.into()),
        Err(None) => io.finished = true,
        Ok(()) => {}
    }
    Ok(())
}

/// Hands the error to the running block's graph, or back if our runtime is not running it.
pub(crate) fn report(error: Error) -> Option<Error> {
    CURRENT.with_borrow(|current| match current {
        Some(failure) => {
            failure.set(error);
            None
        }
        None => Some(error),
    })
}

/// Whether the running block, if it is a source, should end.
pub(crate) fn is_ending() -> bool {
    CURRENT.with_borrow(|current| {
        current
            .as_ref()
            .is_some_and(|slot| slot.ending.load(Ordering::Relaxed))
    })
}

thread_local! {
    /// The slot of the block that this thread is polling.
    static CURRENT: RefCell<Option<Slot>> = const { RefCell::new(None) };
}

/// What the blocks of one graph share: its first failure, and whether it is to end.
#[derive(Clone, Default)]
pub(crate) struct Slot {
    error: Arc<Mutex<Option<Error>>>,
    ending: Arc<AtomicBool>,
}

impl Slot {
    pub fn new(ending: Arc<AtomicBool>) -> Self {
        Self {
            ending,
            error: Arc::default(),
        }
    }

    /// Does the work with this slot in its reach.
    pub fn around<T>(&self, work: impl FnOnce() -> T) -> T {
        let outer = CURRENT.replace(Some(self.clone()));
        let outcome = recede_io::until(&self.ending, work);
        CURRENT.set(outer);
        outcome
    }

    fn set(&self, error: Error) {
        lock(&self.error).get_or_insert(error);
    }

    pub fn take(&self) -> Option<Error> {
        lock(&self.error).take()
    }

    /// Runs a block with this slot in its reach. Returns false if it panicked.
    pub async fn watch(&self, name: &str, block: impl Future<Output = ()>) -> bool {
        let mut block = pin!(block);
        poll_fn(|context| {
            let waker = wakes::patient(context.waker());
            let poll = || block.as_mut().poll(&mut Context::from_waker(&waker));
            match self.around(|| catch_unwind(AssertUnwindSafe(poll))) {
                Ok(poll) => poll.map(|()| true),
                Err(payload) => {
                    self.set(Error::panic(name, &*payload));
                    Poll::Ready(false)
                }
            }
        })
        .await
    }
}

pub(crate) fn lock<T: ?Sized>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
