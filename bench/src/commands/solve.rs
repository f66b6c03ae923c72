//! `exapen-bench solve`.

use std::io::Write;
use std::process::ExitCode;

use exapen::BoxError;
use exapen_bench::{Case, Measurement};
use serde::Serialize;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    case: Case,
    /// Print one JSON object.
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Record<'a> {
    #[serde(flatten)]
    case: &'a Case,
    #[serde(flatten)]
    measurement: &'a Measurement,
}

pub fn run(Arguments { case, json }: &Arguments) -> Result<ExitCode, BoxError> {
    let measurement = &case.run()?;
    let text = match json {
        true => serde_json::to_string(&Record { case, measurement })?,
        false => measurement.to_string(),
    };
    writeln!(std::io::stdout(), "{text}")?;
    Ok(if measurement.solved() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
