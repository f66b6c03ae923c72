//! Matrix-free nonlinear constrained optimization.

mod driver;
mod options;
mod progress;
mod report;
mod solver;
mod start;

pub use exapen_core::*;
pub use options::{
    Hessian, Krylov, Method, OptionInfo, OptionKind, Options, Preconditioning, Preset,
};
pub use progress::{Control, Parameters, Progress};
pub use report::{Counts, Report, Status, Times};
pub use solver::{Solver, solve};
pub use start::Start;
