//! The command line, and which module runs each command.

mod bench;
mod blocks;
mod demo;
mod design;
mod estimate;
mod fit;
mod inspect;
mod run;
mod simulate;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use crate::base::progress;
use crate::base::words::{self, say};
use crate::options::output::Output;

/// Streaming state estimation: finite-memory filters and smoothers, Kalman and adaptive filters,
/// and noise learned from the data.
#[derive(Parser)]
#[command(name = "recede", version, max_term_width = 100)]
#[command(after_help = "Examples:\n  recede demo\n  recede estimate log.csv --plot log.svg")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Estimate(estimate::Options),
    Inspect(inspect::Options),
    Fit(fit::Options),
    Design(design::Options),
    Simulate(simulate::Options),
    Run(run::Options),
    Demo(demo::Options),
    Blocks(blocks::Options),
    Bench(bench::Options),
    /// Print a script that completes these commands in a shell
    #[command(
        after_help = "Example:\n  recede completions bash > ~/.local/share/bash-completion/completions/recede"
    )]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Runs the `recede` command.
pub fn main() -> ExitCode {
    let cli = Cli::try_parse().unwrap_or_else(|error| {
        // The error may quote an address, or any other text.
        let text = error.render().to_string();
        if error.use_stderr() && recede_io::escaped(&words::without_credentials(&text)) != text {
            say(text);
            std::process::exit(error.exit_code());
        }
        error.exit()
    });
    match progress::shown(|| execute(cli.command)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            say(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

/// Gives a shell the names to offer. The commands check those themselves, with better messages.
fn with_names(cli: clap::Command) -> clap::Command {
    let offer = |arg: &'static str, names: Vec<&'static str>| {
        move |command: clap::Command| command.mut_arg(arg, |arg| arg.value_parser(names))
    };
    let formats = || Vec::from_iter("csv wav sigmf f32 f64 s16 cf32 cs16 cs12 cs8 cu8".split(' '));
    cli.mut_subcommand("demo", offer("name", demo::names()))
        .mut_subcommand(
            "blocks",
            offer(
                "kind",
                blocks::kinds().iter().map(|kind| kind.name).collect(),
            ),
        )
        .mut_subcommand("estimate", offer("format", formats()))
        .mut_subcommand("estimate", offer("output_format", formats()))
        .mut_subcommand("fit", offer("format", formats()))
}

fn execute(command: Command) -> Result<()> {
    recede_blocks::show_warnings();
    recede_blocks::ignore_local_config()?;
    match command {
        Command::Estimate(options) => estimate::run(&options),
        Command::Simulate(options) => simulate::run(&options),
        Command::Run(options) => run::run(&options),
        Command::Demo(options) => demo::run(options),
        Command::Blocks(options) => blocks::run(&options),
        Command::Bench(options) => bench::run(options),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(
                shell,
                &mut with_names(Cli::command()),
                "recede",
                &mut script,
            );
            Output::print(&String::from_utf8(script)?)
        }
        Command::Inspect(options) => inspect::run(&options),
        Command::Fit(options) => fit::run(&options),
        Command::Design(options) => design::run(&options),
    }
}
