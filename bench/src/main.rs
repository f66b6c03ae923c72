//! The `exapen-bench` program. Each subcommand is a module of `commands`.

mod commands {
    pub mod solve;
}

use std::process::ExitCode;

use clap::Parser;

/// Test problems and scaling benchmarks for Exapen.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Solves one problem and prints what that cost. The exit code is 0 only if it is solved.
    Solve(commands::solve::Arguments),
    /// Reruns the experiment of a method's paper, and prints our figures beside the published ones.
    Paper(exapen_bench::paper::Experiment),
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Solve(arguments) => commands::solve::run(&arguments),
        Command::Paper(paper) => paper.run(&mut std::io::stdout()).map(|()| ExitCode::SUCCESS),
    };
    result.unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::from(2)
    })
}
