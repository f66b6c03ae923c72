//! The nonsmooth term of an objective.

use crate::{CallbackResult, Scalar};

/// A convex function r, known by its value and its proximal operator.
///
/// In a distributed solve r is a sum of one term for each process's own variables.
pub trait Regularizer<T: Scalar = f64> {
    /// r(x), or this process's term of it.
    fn value(&mut self, x: &[T]) -> CallbackResult<T>;

    /// Overwrites `out` with the u that minimizes r(u) + Σ (uᵢ − vᵢ)² / (2·stepsᵢ). Steps are positive.
    fn prox(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> CallbackResult;
}
