//! The left-hand side of a solve.

use exapen_core::internal::check_length;
use exapen_core::{Error, Operator, Scalar};

/// The matrix A + shift·I, with its preconditioner and the weights of its norms.
pub struct System<'a, T: Scalar = f64> {
    pub(crate) operator: &'a mut dyn Operator<T>,
    pub(crate) preconditioner: Option<&'a mut dyn Operator<T>>,
    pub(crate) shift: f64,
    pub(crate) weights: Option<&'a [T]>,
}

impl<'a, T: Scalar> System<'a, T> {
    /// The system of a symmetric operator A.
    pub fn new(operator: &'a mut dyn Operator<T>) -> Self {
        Self { operator, preconditioner: None, shift: 0.0, weights: None }
    }

    /// Adds P, a symmetric positive definite approximation of the *inverse* of A + shift·I.
    #[must_use]
    pub fn preconditioner(self, preconditioner: &'a mut dyn Operator<T>) -> Self {
        Self { preconditioner: Some(preconditioner), ..self }
    }

    /// Adds `shift` to the diagonal of A.
    #[must_use]
    pub fn shift(self, shift: f64) -> Self {
        Self { shift, ..self }
    }

    /// Measures a residual by √(Σ wᵢrᵢ²) and a solution by √(Σ xᵢ²/wᵢ), with positive wᵢ. The
    /// weights decide when a solve ends, and do not change its iterates.
    #[must_use]
    pub fn weights(self, weights: &'a [T]) -> Self {
        Self { weights: Some(weights), ..self }
    }

    /// Refuses a system that does not fit a right-hand side of this length.
    pub(crate) fn check(&self, length: usize) -> Result<(), Error> {
        check_length("the right-hand side", length, self.operator.rows())?;
        check_length("a row of the operator", self.operator.columns(), length)?;
        if let Some(preconditioner) = &self.preconditioner {
            check_length("a column of the preconditioner", preconditioner.rows(), length)?;
            check_length("a row of the preconditioner", preconditioner.columns(), length)?;
        }
        check_length("the vector of weights", self.weights.map_or(length, <[T]>::len), length)?;
        if !self.shift.is_finite() {
            let shift = self.shift;
            return Err(Error::InvalidInput(format!("the shift is {shift}, but must be finite")));
        }
        Ok(())
    }
}
