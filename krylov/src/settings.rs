//! When a solve starts and stops.

use exapen_core::Error;

/// Tolerances and limits. A solve has converged when
/// ‖r‖ ≤ max(`absolute_tolerance`, `relative_tolerance`·‖b‖).
///
/// ```
/// let settings = exapen_krylov::Settings::default().relative_tolerance(1e-4).max_iterations(50);
/// assert_eq!(settings.max_iterations, Some(50));
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Default: the square root of the scalar type's epsilon.
    pub relative_tolerance: Option<f64>,
    /// Default: 0.
    pub absolute_tolerance: f64,
    /// Default: 100 more than 20 times the number of unknowns.
    pub max_iterations: Option<usize>,
    /// Start from the x that is passed in, rather than from 0. Default: false.
    pub warm_start: bool,
    /// End at the first iterate that is longer than this and has not converged. Default: ∞.
    pub max_solution_norm: f64,
    /// End MINRES-QLP at non-positive curvature, as CG always does. Default: false.
    pub stop_on_nonpositive_curvature: bool,
    /// Confirm convergence with a true residual, and go on from that residual if it fails.
    /// Default: true.
    ///
    /// Without it the recurrences are trusted, which saves a product. Preconditioned MINRES-QLP
    /// then measures both r and b in the norm it minimizes, √(rᵀP·r).
    pub verify: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            relative_tolerance: None,
            absolute_tolerance: 0.0,
            max_iterations: None,
            warm_start: false,
            max_solution_norm: f64::INFINITY,
            stop_on_nonpositive_curvature: false,
            verify: true,
        }
    }
}

impl Settings {
    /// Sets the tolerance relative to ‖b‖.
    #[must_use]
    pub fn relative_tolerance(self, tolerance: f64) -> Self {
        Self { relative_tolerance: Some(tolerance), ..self }
    }

    /// Sets the absolute tolerance.
    #[must_use]
    pub fn absolute_tolerance(self, absolute_tolerance: f64) -> Self {
        Self { absolute_tolerance, ..self }
    }

    /// Sets the limit on iterations.
    #[must_use]
    pub fn max_iterations(self, limit: usize) -> Self {
        Self { max_iterations: Some(limit), ..self }
    }

    /// Says whether x holds the start.
    #[must_use]
    pub fn warm_start(self, warm_start: bool) -> Self {
        Self { warm_start, ..self }
    }

    /// Sets the limit on ‖x‖.
    #[must_use]
    pub fn max_solution_norm(self, max_solution_norm: f64) -> Self {
        Self { max_solution_norm, ..self }
    }

    /// Says whether MINRES-QLP ends at non-positive curvature.
    #[must_use]
    pub fn stop_on_nonpositive_curvature(self, stop_on_nonpositive_curvature: bool) -> Self {
        Self { stop_on_nonpositive_curvature, ..self }
    }

    /// Says whether convergence is confirmed with a true residual.
    #[must_use]
    pub fn verify(self, verify: bool) -> Self {
        Self { verify, ..self }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        for (name, value) in [
            ("relative_tolerance", self.relative_tolerance.unwrap_or(0.0)),
            ("absolute_tolerance", self.absolute_tolerance),
            ("max_solution_norm", self.max_solution_norm),
        ] {
            if value.is_nan() || value < 0.0 {
                return Err(Error::InvalidInput(format!("{name} is {value}, but must be ≥ 0")));
            }
        }
        Ok(())
    }
}
