//! Ctrl-C and SIGTERM end a run at its sources, so that tails are flushed and files are whole.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use recede_blocks::Runtime;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::base::words::say;

/// How long a run may take to end before it says why.
const PATIENCE: Duration = Duration::from_secs(2);

/// What a signal sets, once signals are handled.
static ENDING: OnceLock<Arc<AtomicBool>> = OnceLock::new();

/// Whether a signal has come.
pub fn has_come() -> bool {
    ENDING
        .get()
        .is_some_and(|flag| flag.load(Ordering::Relaxed))
}

/// A runtime that a signal ends. A second signal ends the process at once.
pub fn runtime() -> Result<Runtime> {
    let runtime = Runtime::new();
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_shutdown(signal, 128 + signal, runtime.end_flag())
            .and_then(|_| flag::register(signal, runtime.end_flag()))
            .context("cannot handle signals")?;
    }
    ENDING.get_or_init(|| runtime.end_flag());
    std::thread::spawn(|| {
        while !has_come() {
            std::thread::sleep(PATIENCE / 4);
        }
        std::thread::sleep(PATIENCE);
        say(
            "still finishing, or waiting for an output to take its rows; a second signal ends it at once",
        );
    });
    Ok(runtime)
}

/// A signal is the usual end of a live run. Any other is then incomplete.
pub fn check(runtime: &Runtime, is_live: bool) -> Result<()> {
    ensure!(
        is_live || !runtime.end_flag().load(Ordering::Relaxed),
        "the run was interrupted before the end of its input"
    );
    Ok(())
}
