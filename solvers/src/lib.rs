//! Matrix-free nonlinear constrained optimization:
//!
//! ```text
//! minimize f(x) + r(x)   subject to   c_lo ≤ c(x) ≤ c_hi,   x_lo ≤ x ≤ x_hi
//! ```
//!
//! A problem gives f, ∇f, c and the products J·v and Jᵀ·w, never a matrix. Make one from closures
//! with [`FnProblem`], or implement [`Problem`]. Pass it to [`solve`] or a [`Solver`] with some
//! [`Options`], and read the [`Report`]. Multipliers follow L = f + yᵀc.
//!
//! At scale, give weights and a [`Preconditioner`]. [`krylov`], [`qn`] and [`Prox`] are the building
//! blocks, usable on their own.

pub mod ask_tell;
mod checkpoint;
mod driver;
mod engine;
mod methods;
mod model;
mod multistart;
mod multistart_hosted;
mod options;
mod progress;
mod prox;
mod record;
mod report;
mod solver;
mod start;
mod table;

pub use exapen_core::*;
pub use exapen_krylov as krylov;
pub use exapen_qn as qn;
pub use multistart::{Multistart, MultistartReport};
pub use options::{
    Hessian, Krylov, Method, OptionInfo, OptionKind, Options, Preconditioning, Preset, WeightStep,
};
pub use progress::{Control, Parameters, Progress};
pub use prox::{NormPenalty, Prox, ProxPoint};
pub use report::{Counts, Report, Status, Times};
pub use solver::{Solver, solve};
pub use start::Start;
#[doc(hidden)]
pub use table::Table;

/// Compiles and runs the Rust in the manual.
#[cfg(doctest)]
mod manual {
    macro_rules! pages {
        ($($name:ident = $path:literal,)+) => {
            $(#[doc = include_str!(concat!("../../", $path))] mod $name {})+
        };
    }
    pages! {
        readme = "README.md",
        problem = "docs/problem.md",
        operators = "docs/operators.md",
        simulations = "docs/simulations.md",
        checkpoints = "docs/checkpoints.md",
        primal_dual = "docs/methods/primal-dual.md",
        prox_gradient = "docs/methods/prox-gradient.md",
    }
}
#[doc(hidden)]
pub use record::{local_record, peak_memory, summed_record};
