//! The command beside that of the last release, which `benches/run` builds.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use wait4::Wait4;

use crate::peer::repository;
use crate::race::{Runner, race};

fn both(runner: impl Fn(Command) -> Runner) -> Result<[f64; 2]> {
    let [ours, theirs] = ["target/release/recede", "target/peers/recede"]
        .map(|path| runner(Command::new(repository().join(path))));
    race(ours, theirs)
}

/// The rates that `recede bench` reports.
pub fn bench(line: &str) -> Result<[f64; 2]> {
    both(|mut command| {
        command.args(line.split_whitespace());
        Box::new(move || {
            let report: serde_json::Value = serde_json::from_slice(&command.output()?.stdout)?;
            report["results"][0]["rows_per_second"]
                .as_f64()
                .context("it reported no rate")
        })
    })
}

/// The rows of a table for each CPU-second of a run with no options.
pub fn estimate(path: &Path) -> Result<[f64; 2]> {
    let rows = std::fs::read_to_string(path)?.lines().count() - 1;
    both(|mut command| {
        command
            .arg("estimate")
            .arg(path)
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        Box::new(move || {
            let end = command.spawn()?.wait4()?;
            ensure!(end.status.success(), "recede failed: {}", end.status);
            Ok(rows as f64 / (end.rusage.utime + end.rusage.stime).as_secs_f64())
        })
    })
}
