//! The `exapen` program, for the script that `pip` installs.

use std::ffi::OsString;

use pyo3::prelude::*;

use crate::bridge::detach;

/// Returns the exit code. It takes over SIGINT and SIGTERM for the rest of the process's life.
#[pyfunction]
pub fn run_program(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    detach(py, || exapen_ampl::internal::run_program(arguments))
}
