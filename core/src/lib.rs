//! The ground that Exapen stands on: scalars, vector kernels, the communicator, and the operator
//! and problem traits. Programs normally reach all of it through the `exapen` crate.

mod adapters;
mod check;
mod communicator;
mod error;
mod floating_point;
mod kernels;
mod operator;
mod pattern;
mod problem;
mod random;
mod regularizer;
mod regularizers;
mod scalar;
mod state;

pub use adapters::{FnOperator, FnProblem, Outcome, StateControlPreconditioner};
pub use check::{DerivativeMismatch, DerivativeReport, check_adjoint, check_derivatives};
pub use communicator::{Communicator, Reduction};
pub use error::{BoxError, CallbackError, CallbackResult, Error};
pub use kernels::Kernels;
pub use operator::Operator;
pub use pattern::Pattern;
pub use problem::{Preconditioner, Problem};
pub use regularizer::Regularizer;
pub use regularizers::{BoxIndicator, ElasticNet, GroupNorm, L1Norm};
pub use scalar::Scalar;

/// Shared by Exapen's own crates, which are released together. No program may rely on it.
#[doc(hidden)]
pub mod internal {
    pub use crate::adapters::ListedStates;
    pub use crate::error::{Interruption, check_length};
    pub use crate::floating_point::{as_host, as_library, share_host};
    pub use crate::kernels::{BLOCK, Threads, occupy, populate, reset, simd, zeros};
    pub use crate::random::Random;
    pub use crate::state::Archive;
}
