//! The `recede` command.

mod bench;
mod blocks;
mod described;
mod design;
mod estimate;
mod experiment;
mod fit;
mod graph;
mod input;
mod interrupt;
mod output;
mod plot;
mod probe;
mod run;
mod simulate;
mod words;

use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};

use words::say;

/// Streaming state estimation: finite-memory filters and smoothers, Kalman and adaptive filters,
/// and noise learned from the data.
#[derive(Parser)]
#[command(name = "recede", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Estimate(estimate::Options),
    Fit(fit::Options),
    Design(design::Options),
    Simulate(simulate::Options),
    Run(run::Options),
    Demo(run::DemoOptions),
    Blocks(blocks::Options),
    Bench(bench::Options),
}

fn main() -> ExitCode {
    let cli = Cli::try_parse().unwrap_or_else(|error| {
        // The error may quote an address.
        let text = error.render().to_string();
        if error.use_stderr() && words::without_credentials(&text) != text {
            say(text);
            std::process::exit(error.exit_code());
        }
        error.exit()
    });
    match run(cli.command) {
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
        Command::Simulate(options) => simulate::run(&options),
        Command::Run(options) => run::run(&options),
        Command::Demo(options) => run::demo(options),
        Command::Blocks(options) => blocks::run(&options),
        Command::Bench(options) => bench::run(options),
        Command::Fit(options) => fit::run(&options),
        Command::Design(options) => design::run(&options),
    }
}
