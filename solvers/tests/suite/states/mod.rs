//! Problems with states and their solves, or with a metric.

mod checkpoints;
mod checks;
mod contract;
mod cost;
mod distributed;
mod model;
mod plan;
mod planted;
mod reuse;
mod simulation;
mod tridiagonal;
mod verdicts;

pub use plan::{Feature, Plan};

use exapen::{Hessian, Method, Options};

use crate::sweep::vary;

/// The methods that use these capabilities.
pub fn methods() -> impl Iterator<Item = Options> + Clone {
    [Method::ExactPenalty, Method::Sqp, Method::ProxGradient]
        .into_iter()
        .map(|method| Options::default().method(method))
}

/// Each of them with Hessian products and without.
pub fn settings() -> impl Iterator<Item = Options> + Clone {
    vary(methods(), &[Hessian::Exact, Hessian::Lbfgs], Options::hessian)
}
