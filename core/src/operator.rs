//! Linear operators, known only by their products.

use crate::{CallbackError, CallbackResult, Kernels, Scalar};

/// A linear map A. A Krylov solver takes one as its matrix and another as its preconditioner.
///
/// Sizes are those of this process's slices. Callers pass slices of exactly these lengths.
pub trait Operator<T: Scalar = f64> {
    /// The length of A·v.
    fn rows(&self) -> usize;

    /// The length of v.
    fn columns(&self) -> usize;

    /// Overwrites `out` with A·v.
    fn apply(&mut self, v: &[T], out: &mut [T]) -> CallbackResult;

    /// Overwrites `out` with Aᵀ·w. Only a Jacobian needs it.
    fn apply_transpose(&mut self, w: &[T], out: &mut [T]) -> CallbackResult {
        let _ = (w, out);
        Err(CallbackError::Unsupported)
    }

    /// Overwrites `out` with A·v and returns vᵀA·v over all processes, where the operator has
    /// that number without a further pass or all-reduce. CG computes it when given `None`.
    fn apply_with_curvature(
        &mut self,
        kernels: &Kernels,
        v: &[T],
        out: &mut [T],
    ) -> CallbackResult<Option<f64>> {
        let _ = kernels;
        self.apply(v, out).map(|()| None)
    }
}
