//! The problem, as a solver sees it.

use crate::{CallbackError, CallbackResult, Pattern, Regularizer, Scalar};

/// minimize f(x) + r(x) subject to c_lo ≤ c(x) ≤ c_hi and x_lo ≤ x ≤ x_hi, with L = f + yᵀc.
///
/// Seven methods are required; the others are optional capabilities. Every callback overwrites
/// its output, and every slice has the right length. In a distributed solve, sizes and slices are
/// this process's own, and all processes receive the same calls in the same order.
///
/// # Order of calls
///
/// A trial point gets [`objective`](Self::objective) and then, if that is defined,
/// [`constraints`](Self::constraints). When the solver moves, it calls
/// [`linearize`](Self::linearize) once. The gradient, the products, the solves and the preconditioner
/// refer to that point until the next such call, even if other trial points are evaluated in between. No
/// point lies outside the variable bounds. Values are not asked for again at the current point or
/// at the last trial point; older points are forgotten.
pub trait Problem<T: Scalar = f64> {
    /// n, the length of x.
    fn variable_count(&self) -> usize;

    /// m, the length of c.
    fn constraint_count(&self) -> usize;

    /// f(x). In a distributed solve, this process's share: the solver adds the shares.
    fn objective(&mut self, x: &[T]) -> CallbackResult<T>;

    /// c(x).
    fn constraints(&mut self, x: &[T], c: &mut [T]) -> CallbackResult;

    /// ∇f(x).
    fn gradient(&mut self, x: &[T], gradient: &mut [T]) -> CallbackResult;

    /// J(x)·v.
    fn jacobian_product(&mut self, x: &[T], v: &[T], out: &mut [T]) -> CallbackResult;

    /// J(x)ᵀ·w.
    fn jacobian_transpose_product(&mut self, x: &[T], w: &[T], out: &mut [T]) -> CallbackResult;

    /// Announces the point of the derivatives that follow: the place to cache what they share.
    /// It need not be the last point that was evaluated.
    fn linearize(&mut self, x: &[T]) -> CallbackResult {
        let _ = x;
        Ok(())
    }

    /// ∇²ₓₓL(x, y)·v. A problem that defines it is solved with exact second derivatives by default.
    fn hessian_product(&mut self, x: &[T], y: &[T], v: &[T], out: &mut [T]) -> CallbackResult {
        let _ = (x, y, v, out);
        Err(CallbackError::Unsupported)
    }

    /// (x_lo, x_hi), infinite where there is no bound. The default is no bounds.
    fn variable_bounds(&self) -> Option<(&[T], &[T])> {
        None
    }

    /// (c_lo, c_hi), infinite where there is no bound. The default is c(x) = 0.
    fn constraint_bounds(&self) -> Option<(&[T], &[T])> {
        None
    }

    /// Positive w, with ‖s‖² = Σ wᵢsᵢ² as the size of a step: a lumped mass matrix, or an estimate
    /// of the Hessian's diagonal. They define B₀, the regularization and the stopping test.
    fn variable_weights(&self) -> Option<&[T]> {
        None
    }

    /// Positive w, with ‖c‖² = Σ wᵢcᵢ² as the size of a violation. They replace automatic scaling.
    fn constraint_weights(&self) -> Option<&[T]> {
        None
    }

    /// The typical size of each variable, which is positive: 1e-9 for one in the range of nanometres.
    /// It takes the place of 1 as the size that is assumed unless the problem shows another.
    fn variable_scales(&self) -> Option<&[T]> {
        None
    }

    /// The same for each constraint. Constraint weights take precedence.
    fn constraint_scales(&self) -> Option<&[T]> {
        None
    }

    /// The same for changes in the objective.
    fn objective_scale(&self) -> Option<f64> {
        None
    }

    /// The places in x of the state variables, whose columns of J form a square, invertible block A
    /// with the rows of the [state equations](Self::state_equations). The other variables are the
    /// controls. Steps are then taken in the null space of those rows, which needs both solves or the
    /// option `automatic_solves`.
    fn states(&self) -> Option<&[usize]> {
        None
    }

    /// The places in c of the equalities that determine the states. The default is all rows.
    fn state_equations(&self) -> Option<&[usize]> {
        None
    }

    /// A(x)⁻¹·r, with `r` in the order of the state equations and `out` in that of the states. It may
    /// be as rough as one multigrid cycle: its accuracy decides the speed, never the answer.
    fn state_solve(&mut self, x: &[T], r: &[T], out: &mut [T]) -> CallbackResult {
        let _ = (x, r, out);
        Err(CallbackError::Unsupported)
    }

    /// A(x)⁻ᵀ·r, with `r` in the order of the states and `out` in that of the state equations.
    fn adjoint_solve(&mut self, x: &[T], r: &[T], out: &mut [T]) -> CallbackResult {
        let _ = (x, r, out);
        Err(CallbackError::Unsupported)
    }

    /// M·v, for a fixed symmetric positive definite M that measures steps in place of the weights:
    /// the Hessian of a regularization such as an H¹ norm, or any multiple of it. Both vectors hold
    /// the variables that are not states, in their order in x.
    fn metric_product(&mut self, v: &[T], out: &mut [T]) -> CallbackResult {
        let _ = (v, out);
        Err(CallbackError::Unsupported)
    }

    /// M⁻¹·g, which a problem with a [`metric_product`](Self::metric_product) must have too.
    fn metric_solve(&mut self, g: &[T], out: &mut [T]) -> CallbackResult {
        let _ = (g, out);
        Err(CallbackError::Unsupported)
    }

    /// The user's own preconditioner: a field, or `self` where it shares the simulation's state.
    fn preconditioner(&mut self) -> Option<&mut dyn Preconditioner<T>> {
        None
    }

    /// The nonsmooth term r.
    fn regularizer(&mut self) -> Option<&mut dyn Regularizer<T>> {
        None
    }

    /// Where J can have entries, at any point. It saves the automatic preconditioner the search.
    fn jacobian_pattern(&mut self) -> Option<&Pattern> {
        None
    }

    /// Whether J's pattern is merely at hand, and no sign that the user wants a factor from the start.
    /// For the foreign interfaces. No program may rely on it.
    #[doc(hidden)]
    fn is_jacobian_pattern_inferred(&self) -> bool {
        false
    }

    /// The entries of J(x), in the order of [`jacobian_pattern`](Self::jacobian_pattern). Only the
    /// automatic preconditioner uses them.
    fn jacobian_values(&mut self, x: &[T], values: &mut [T]) -> CallbackResult {
        let _ = (x, values);
        Err(CallbackError::Unsupported)
    }

    /// Where the lower triangle of ∇²ₓₓL can have entries, at any point.
    fn hessian_pattern(&mut self) -> Option<&Pattern> {
        None
    }

    /// The entries of ∇²ₓₓL(x, y), in the order of [`hessian_pattern`](Self::hessian_pattern). Only
    /// the automatic preconditioner uses them.
    fn hessian_values(&mut self, x: &[T], y: &[T], values: &mut [T]) -> CallbackResult {
        let _ = (x, y, values);
        Err(CallbackError::Unsupported)
    }
}

/// An approximation of (J D Jᵀ + E)⁻¹ for the problem's own J and given diagonals D and E.
///
/// It must be symmetric positive definite, and one fixed linear map between two calls of
/// [`update`](Self::update). Its quality decides the speed, never the answer.
pub trait Preconditioner<T: Scalar = f64> {
    /// Announces J = J(x) and the diagonals `d` (length n) and `e` (length m). Both are finite and
    /// non-negative; `d` is 0 for a variable that is held fixed.
    fn update(&mut self, x: &[T], d: &[T], e: &[T]) -> CallbackResult;

    /// Overwrites `out` with the approximation of (J D Jᵀ + E)⁻¹·r.
    fn apply(&mut self, r: &[T], out: &mut [T]) -> CallbackResult;
}
