//! Matrix-free nonlinear constrained optimization.

mod checkpoint;
mod driver;
mod methods;
mod model;
mod multistart;
mod options;
mod progress;
mod prox;
mod report;
mod saddle;
mod solver;
mod start;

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
