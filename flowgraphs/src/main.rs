//! The `recede` command.

mod described;
mod design;
mod estimate;
mod output;

use std::io::Write;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};

/// Streaming state estimation: finite-memory filters and smoothers, and Kalman filters.
#[derive(Parser)]
#[command(name = "recede", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Estimate(estimate::Options),
    Design(design::Options),
}

fn main() -> ExitCode {
    match run(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            say(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> Result<()> {
    recede_blocks::ignore_local_config().context("cannot set config.toml aside")?;
    match command {
        Command::Estimate(options) => estimate::run(&options),
        Command::Design(options) => design::run(&options),
    }
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if nobody reads that.
fn say(message: impl std::fmt::Display) {
    let _unless_closed = writeln!(std::io::stderr(), "{message}");
}
