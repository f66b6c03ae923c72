//! How a solve ended.

/// The result of a solve, besides x.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// Why it ended.
    pub ending: Ending,
    /// The number of iterations, each with one product.
    pub iterations: usize,
    /// The norm of b − (A + shift·I)·x to which the tolerance applies. It comes from a true
    /// residual where one was computed at this x, and otherwise from the recurrences.
    pub residual_norm: f64,
    /// The norm of x, with the system's weights.
    pub solution_norm: f64,
    /// Whether a direction with vᵀ(A + shift·I)·v ≤ 0, to rounding, was met.
    pub nonpositive_curvature: bool,
}

/// Why a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The residual meets the tolerance.
    Converged,
    /// The system has no solution. The part of the residual that any x can change meets the
    /// tolerance, and x is the shortest such vector.
    LeastSquares,
    /// The matrix is not positive definite. x is the last iterate before that showed.
    NonPositiveCurvature,
    /// The norm of x passed its limit.
    SolutionNormLimit,
    /// The iterations reached their limit.
    IterationLimit,
    /// Rounding keeps the residual above the tolerance.
    Stagnated,
}
