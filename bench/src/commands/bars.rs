//! `exapen-bench bars`, which draws for `peers/compare.py`: JSON in, SVG out.

use std::io::{Write, stdin, stdout};
use std::process::ExitCode;

use exapen::BoxError;
use exapen_study::Bars;

pub fn run() -> Result<ExitCode, BoxError> {
    let bars: Bars = serde_json::from_reader(stdin().lock())?;
    stdout().write_all(bars.to_svg()?.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}
