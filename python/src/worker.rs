//! Long work, on threads of its own, while the caller's thread lets go of the GIL and waits for Ctrl-C.
//!
//! The work owns its data, so an interrupted call returns at once, and the work ends by itself at its next check.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use pyo3::prelude::*;
use rayon::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};

use crate::messages::{Outcome, listening};

const POLL: Duration = Duration::from_millis(20);
const MOST_THREADS: usize = 1024;
/// As much as the main thread of a process has.
const STACK: usize = 8 << 20;
/// How many pieces may wait for the caller.
const QUEUE: usize = 32;

enum Message<P> {
    Piece(P),
    Done,
}

/// The work's line to its caller, who takes pieces of type `P`.
pub struct Caller<P = ()> {
    has_gone: Arc<AtomicBool>,
    sender: SyncSender<Message<P>>,
}

impl<P> Caller<P> {
    pub fn check(&self) -> Result<()> {
        ensure!(!self.has_gone.load(Ordering::Relaxed), "interrupted");
        Ok(())
    }

    pub fn send(&self, piece: P) -> Result<()> {
        self.sender
            .send(Message::Piece(piece))
            .map_err(|_| anyhow!("interrupted"))
    }
}

/// The threads of one call, which a fit uses too. A pool that calls shared would hang in a forked process.
pub struct Workers {
    pool: ThreadPool,
    handles: Vec<JoinHandle<()>>,
    /// What the work has said.
    notes: Vec<String>,
}

impl Workers {
    pub fn new(threads: Option<usize>) -> Result<Self> {
        ensure!(
            threads.is_none_or(|threads| (1..=MOST_THREADS).contains(&threads)),
            "threads must be from 1 to {MOST_THREADS}"
        );
        let mut handles = Vec::new();
        let start = |thread: ThreadBuilder| {
            std::thread::Builder::new()
                .stack_size(STACK)
                .spawn(|| thread.run())
                .map(|handle| handles.push(handle))
        };
        // A panic drops the work's senders, and so is reported as an error.
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads.unwrap_or(0))
            .spawn_handler(start)
            .panic_handler(drop)
            .build()?;
        Ok(Self {
            pool,
            handles,
            notes: Vec::new(),
        })
    }

    /// Does some work. Meanwhile this thread `take`s each piece that it sends.
    pub fn run<P: Send + 'static, T: Send + 'static>(
        &mut self,
        py: Python<'_>,
        work: impl FnOnce(&Caller<P>) -> Result<T> + Send + 'static,
        mut take: impl FnMut(P) + Send,
    ) -> Outcome<T> {
        let ((sender, mut pieces), (finish, outcome), has_gone) = (
            mpsc::sync_channel(QUEUE),
            mpsc::channel(),
            Arc::<AtomicBool>::default(),
        );
        let caller = Caller {
            has_gone: has_gone.clone(),
            sender,
        };
        self.pool.spawn(move || {
            let _unless_gone = (
                finish.send(listening(|| work(&caller))),
                caller.sender.send(Message::Done),
            );
        });
        loop {
            let (deadline, pieces, take) = (Instant::now() + POLL, &mut pieces, &mut take);
            let is_done = py.detach(move || {
                while let Some(patience) = deadline.checked_duration_since(Instant::now()) {
                    match pieces.recv_timeout(patience) {
                        Ok(Message::Piece(piece)) => take(piece),
                        Ok(Message::Done) | Err(RecvTimeoutError::Disconnected) => return true,
                        Err(RecvTimeoutError::Timeout) => {}
                    }
                }
                false
            });
            if is_done {
                let (outcome, notes) = outcome
                    .try_recv()
                    .map_err(|_| anyhow!("recede has met a fault of its own; please report it"))?;
                self.notes.extend(notes);
                return Ok(outcome?);
            }
            py.check_signals()
                .inspect_err(|_| has_gone.store(true, Ordering::Relaxed))?;
        }
    }

    /// Ends the threads, and gives what was said.
    pub fn finish(self, py: Python<'_>) -> Vec<String> {
        drop(self.pool);
        py.detach(|| {
            self.handles
                .into_iter()
                .for_each(|handle| drop(handle.join()))
        });
        self.notes
    }
}

/// Does work that sends no pieces, and gives what it said too.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    threads: Option<usize>,
    work: impl FnOnce(&Caller) -> Result<T> + Send + 'static,
) -> Outcome<(T, Vec<String>)> {
    let mut workers = Workers::new(threads)?;
    let outcome = workers.run(py, work, drop)?;
    Ok((outcome, workers.finish(py)))
}
