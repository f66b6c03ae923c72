//! The `solve` subcommand, which `exapen-bench` and `exapen-mpi-bench` share.

use std::io::Write;
use std::process::ExitCode;

use exapen::BoxError;
use serde::Serialize;

use crate::{Case, Measurement};

/// A case, and how to print what it cost.
#[derive(clap::Args)]
pub struct Solve {
    /// What to solve.
    #[command(flatten)]
    pub case: Case,
    /// Print one JSON object.
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Record<'a> {
    #[serde(flatten)]
    case: &'a Case,
    ranks: usize,
    #[serde(flatten)]
    measurement: &'a Measurement,
}

impl Solve {
    /// Solves the case in this process, and [`print`](Self::print)s the result.
    pub fn run(&self) -> Result<ExitCode, BoxError> {
        self.print(&self.case.run()?, 1)
    }

    /// Prints `measurement`, and gives an exit code that is 0 only if the case is solved.
    pub fn print(&self, measurement: &Measurement, ranks: usize) -> Result<ExitCode, BoxError> {
        let text = match self.json {
            true => serde_json::to_string(&Record { case: &self.case, ranks, measurement })?,
            false => measurement.to_string(),
        };
        writeln!(std::io::stdout(), "{text}")?;
        Ok(if measurement.solved() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}
