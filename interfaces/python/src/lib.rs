//! `exapen._native`: the solver, for arguments that the Python package has already checked and
//! converted. Its signatures are in `exapen/_native.pyi`.
//!
//! A solve runs detached from the interpreter, and attaches for each callback. The solver's arithmetic
//! runs within `as_library`, away from the host's floating-point traps.

mod bridge;
mod krylov;
mod multistart;
mod preconditioner;
mod problem;
mod program;
mod prox;
mod regularizer;
mod solve;
mod study;

use pyo3::prelude::*;

#[pymodule(name = "_native")]
mod native {
    #[pymodule_export]
    use super::krylov::krylov;
    #[pymodule_export]
    use super::multistart::multistart;
    #[pymodule_export]
    use super::program::run_program;
    #[pymodule_export]
    use super::prox::prox;
    #[pymodule_export]
    use super::regularizer::{ReadyRegularizer, box_indicator, elastic_net, group_norm, l1_norm};
    #[pymodule_export]
    use super::solve::{check_derivatives, check_options, describe_options, solve};
    #[pymodule_export]
    use super::study::run_study;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
