//! How far a long design or fit has come, for another thread to show.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

/// A view of the designs and fits that one thread makes. Clones share it.
///
/// ```
/// use recede::{Model, Progress, Ufir};
///
/// let (model, progress) = (Model::polynomial(1).build()?, Progress::default());
/// // Meanwhile another thread can call `progress.task()`.
/// progress.track(|| Ufir::new(10_000).design(&model))?;
/// assert!(progress.task().is_none());
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Mutex<Option<Task>>>);

/// A design or a fit that is under way.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Task {
    /// What is being done, such as `fitting Q and R`.
    pub name: &'static str,
    /// When it began.
    pub start: Instant,
    /// The share of it that is done, if that is known.
    pub share: Option<f64>,
}

thread_local! {
    static TRACKER: RefCell<Option<Progress>> = const { RefCell::new(None) };
}

impl Progress {
    /// Does the work on this thread, and follows its tasks.
    pub fn track<T>(&self, work: impl FnOnce() -> T) -> T {
        let outer = TRACKER.replace(Some(self.clone()));
        let outcome = work();
        TRACKER.set(outer);
        outcome
    }

    /// The task in hand, if there is one.
    pub fn task(&self) -> Option<Task> {
        *self.lock()
    }

    fn lock(&self) -> MutexGuard<'_, Option<Task>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Announces a task until it is dropped. A task within another is part of that one, and says nothing.
pub(crate) struct Announcement {
    tracker: Option<Progress>,
    /// The share that it last told.
    told: Cell<f64>,
}

impl Announcement {
    pub fn of(name: &'static str) -> Self {
        let tracker = TRACKER
            .with_borrow(Clone::clone)
            .filter(|progress| progress.task().is_none());
        if let Some(progress) = &tracker {
            *progress.lock() = Some(Task {
                name,
                start: Instant::now(),
                share: None,
            });
        }
        Self {
            tracker,
            told: Cell::new(-1.0),
        }
    }

    pub fn reach(&self, share: f64) {
        if let Some(progress) = &self.tracker
            && (share - self.told.get()).abs() >= 1e-3
            && let Some(task) = &mut *progress.lock()
        {
            self.told.set(share);
            task.share = Some(share);
        }
    }
}

impl Drop for Announcement {
    fn drop(&mut self) {
        if let Some(progress) = &self.tracker {
            *progress.lock() = None;
        }
    }
}
