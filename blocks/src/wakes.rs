//! Holds back the wake-ups that our blocks cause until they have let go of a buffer.
//!
//! FutureSDR's buffers wake a neighbour while they hold a spin lock. If the woken thread takes over
//! the waker's core, it spins on that lock for its whole time slice. A graph with more threads than
//! cores then runs many times slower.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::task::{Wake, Waker};

thread_local! {
    static IS_HOLDING: Cell<bool> = const { Cell::new(false) };
    static HELD: RefCell<Vec<Waker>> = const { RefCell::new(Vec::new()) };
}

/// Produces or consumes items, and only then wakes the blocks that this concerns.
pub(crate) fn then_wake(change: impl FnOnce()) {
    let _until_the_end = Hold::new();
    change();
}

struct Hold;

impl Hold {
    fn new() -> Self {
        IS_HOLDING.set(true);
        Self
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        IS_HOLDING.set(false);
        HELD.with_borrow_mut(|held| held.drain(..).for_each(Waker::wake));
    }
}

/// A block's waker, as one that [`then_wake`] can hold back.
pub(crate) fn patient(waker: &Waker) -> Waker {
    Arc::new(Patient(waker.clone())).into()
}

struct Patient(Waker);

impl Wake for Patient {
    fn wake(self: Arc<Self>) {
        match IS_HOLDING.get() {
            true => HELD.with_borrow_mut(|held| held.push(self.0.clone())),
            false => self.0.wake_by_ref(),
        }
    }
}
