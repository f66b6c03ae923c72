//! The nonsmooth term of an objective.

use crate::{CallbackError, CallbackResult, Error, Scalar};

/// A convex function r, known by its value and its proximal operator.
///
/// [`L1Norm`](crate::L1Norm), [`GroupNorm`](crate::GroupNorm), [`ElasticNet`](crate::ElasticNet)
/// and [`BoxIndicator`](crate::BoxIndicator) are ready-made. In a distributed solve r is a sum of
/// one term for each process's own variables, and every process has a regularizer.
///
/// ```
/// use exapen_core::{CallbackResult, Regularizer};
///
/// /// r(x) = Σ max(0, xᵢ).
/// struct Hinge;
///
/// impl Regularizer for Hinge {
///     fn value(&mut self, x: &[f64]) -> CallbackResult<f64> {
///         Ok(x.iter().map(|x| x.max(0.0)).sum())
///     }
///
///     fn prox(&mut self, v: &[f64], steps: &[f64], out: &mut [f64]) -> CallbackResult {
///         for ((out, v), step) in out.iter_mut().zip(v).zip(steps) {
///             *out = v - v.clamp(0.0, *step);
///         }
///         Ok(())
///     }
/// }
/// ```
pub trait Regularizer<T: Scalar = f64> {
    /// r(x), or this process's term of it. It is +∞ outside the domain of r.
    fn value(&mut self, x: &[T]) -> CallbackResult<T>;

    /// Overwrites `out` with the u that minimizes r(u) + Σ (uᵢ − vᵢ)² / (2·stepsᵢ). Steps are
    /// positive. They differ from entry to entry, and tiny ones serve to project onto the domain.
    fn prox(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> CallbackResult;

    /// Overwrites `out` with ∂uᵢ/∂vᵢ for the u of [`prox`](Self::prox), or with an estimate in
    /// [0, 1] that is 0 where uᵢ sits at a kink. It decides the speed, never the answer. Without it
    /// the solver takes a difference of two `prox` calls, which is as good for a separable r.
    fn prox_derivative(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> CallbackResult {
        let _ = (v, steps, out);
        Err(CallbackError::Unsupported)
    }

    /// Whether r is a sum of functions of one variable each. Only such an r can be combined with
    /// bounds on the variables.
    fn is_separable(&self) -> bool {
        false
    }

    /// Refuses a number of variables that r does not fit. It is called before every solve.
    fn check_size(&self, variable_count: usize) -> Result<(), Error> {
        let _ = variable_count;
        Ok(())
    }
}
