//! The ingredients from which the methods are made. Each is written once.
//!
//! | Ingredient | Where |
//! |---|---|
//! | Metric | [`Metric`](crate::model::Metric), which is part of the model |
//! | Hessian model | [`hessian`] |
//! | Step solver | [`step`]; on it, [`Quadratic`] programs and the [`Secular`] equation |
//! | Preconditioner | [`preconditioner`], which only the step solver sees |
//! | Bounds | [`bounds`]: a barrier, or an active set |
//! | Search | [`search`], with the rules for σ and the penalty |
//! | Verdict | [`verdict`] |
//!
//! Whether there is a factor, and how the Hessian is stored, are known only within this module.

pub(crate) mod bounds;
pub(crate) mod hessian;
pub(crate) mod multipliers;
pub(crate) mod penalty;
mod preconditioner;
mod quadratic;
mod regularization;
pub(crate) mod search;
pub(crate) mod secular;
mod steering;
pub(crate) mod step;
pub(crate) mod verdict;

pub(crate) use quadratic::{Form, Pieces, Quadratic, Revision};
pub(crate) use regularization::{Regularization, missing_curvature};
pub(crate) use secular::Secular;
pub(crate) use steering::Steering;
