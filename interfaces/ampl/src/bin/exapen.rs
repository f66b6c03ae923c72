//! The `exapen` program: solves a `.nl` file, by hand or for a modelling system.

use std::process::ExitCode;

fn main() -> ExitCode {
    exapen_ampl::internal::run_program(std::env::args_os().skip(1)).into()
}
