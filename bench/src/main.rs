//! The `exapen-bench` program.

mod commands {
    pub mod bars;
    pub mod scale;
    mod study;
    pub mod suite;
}

use std::process::ExitCode;

use clap::Parser;

/// Test problems and scaling benchmarks for Exapen.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Solves one problem and prints what that cost. The exit code is 0 only if it is solved.
    Solve(exapen_bench::internal::Solve),
    /// Sweeps size, threads and MPI ranks. The exit code is 0 only if every case is solved.
    Scale(commands::scale::Arguments),
    /// Solves a folder of .nl files with several methods and options, and compares them.
    Suite(commands::suite::Arguments),
    #[command(hide = true)]
    SolveFile(commands::suite::FileArguments),
    #[command(hide = true)]
    Bars,
    /// Times the vector kernels beside a stream triad, Krylov iterations, and a small solve.
    Kernels(exapen_bench::internal::KernelBenchmark),
    /// Reruns the experiment of a method's paper, and prints our figures beside the published ones.
    Paper(exapen_bench::paper::Experiment),
}

fn main() -> ExitCode {
    let command = Command::parse();
    let is_timed = matches!(command, Command::Scale(_) | Command::Suite(_) | Command::Kernels(_));
    if is_timed && cfg!(debug_assertions) {
        eprintln!("warning: this is not a release build, so its times say little");
    }
    let result = match command {
        Command::Solve(solve) => solve.run(),
        Command::Scale(arguments) => commands::scale::run(&arguments),
        Command::Suite(arguments) => commands::suite::run(&arguments),
        Command::SolveFile(arguments) => commands::suite::solve_file(&arguments),
        Command::Bars => commands::bars::run(),
        Command::Kernels(all) => all.run(&mut std::io::stdout()).map(|()| ExitCode::SUCCESS),
        Command::Paper(paper) => paper.run(&mut std::io::stdout()).map(|()| ExitCode::SUCCESS),
    };
    result.unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::from(2)
    })
}
