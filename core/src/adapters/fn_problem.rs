//! A problem made of closures.

use super::{Map, MapAt, Outcome, given, map, map_at};
use crate::{CallbackResult, Operator, Pattern, Preconditioner, Problem, Regularizer, Scalar};

type Function<'a, T, V> = Box<dyn FnMut(&[T]) -> CallbackResult<V> + 'a>;
type HessianProduct<'a, T> = Box<dyn FnMut(&[T], &[T], &[T], &mut [T]) -> CallbackResult + 'a>;
type AnyOperator<'a, T> = Box<dyn Operator<T> + 'a>;

/// A [`Problem`] made of closures, which may borrow, and may return either a plain value or a
/// [`CallbackResult`].
///
/// It needs the objective and its gradient and, if there are constraints, their values and
/// either both products or [`with_jacobian`](Self::with_jacobian). A solve names what is missing.
///
/// ```
/// use exapen_core::{FnProblem, check_derivatives};
///
/// // Minimize x₀² + x₁² subject to x₀·x₁ = 1.
/// let mut problem = FnProblem::new(2, 1)
///     .with_objective(|x| x[0].powi(2) + x[1].powi(2))
///     .with_gradient(|x, g| g.copy_from_slice(&[2.0 * x[0], 2.0 * x[1]]))
///     .with_constraints(|x, c| c[0] = x[0] * x[1] - 1.0)
///     .with_jacobian_product(|x, v, out| out[0] = x[1] * v[0] + x[0] * v[1])
///     .with_jacobian_transpose_product(|x, w, out| {
///         out.copy_from_slice(&[x[1] * w[0], x[0] * w[0]])
///     });
/// assert!(check_derivatives(&mut problem, &[2.0, 0.5])?.passed());
/// # Ok::<(), exapen_core::Error>(())
/// ```
#[derive(Default)]
#[must_use]
pub struct FnProblem<'a, T: Scalar = f64> {
    variable_count: usize,
    constraint_count: usize,
    objective: Option<Function<'a, T, T>>,
    gradient: Option<Map<'a, T>>,
    constraints: Option<Map<'a, T>>,
    jacobian_product: Option<MapAt<'a, T>>,
    jacobian_transpose_product: Option<MapAt<'a, T>>,
    jacobian: Option<Function<'a, T, AnyOperator<'a, T>>>,
    /// What `jacobian` gave at the point of linearization, once a product has asked for it.
    current_jacobian: Option<AnyOperator<'a, T>>,
    linearize: Option<Function<'a, T, ()>>,
    hessian_product: Option<HessianProduct<'a, T>>,
    variable_bounds: Option<(Vec<T>, Vec<T>)>,
    constraint_bounds: Option<(Vec<T>, Vec<T>)>,
    variable_weights: Option<Vec<T>>,
    constraint_weights: Option<Vec<T>>,
    variable_scales: Option<Vec<T>>,
    constraint_scales: Option<Vec<T>>,
    objective_scale: Option<f64>,
    states: Option<Vec<usize>>,
    state_equations: Option<Vec<usize>>,
    state_solve: Option<MapAt<'a, T>>,
    adjoint_solve: Option<MapAt<'a, T>>,
    metric_product: Option<Map<'a, T>>,
    metric_solve: Option<Map<'a, T>>,
    preconditioner: Option<Box<dyn Preconditioner<T> + 'a>>,
    regularizer: Option<Box<dyn Regularizer<T> + 'a>>,
    jacobian_pattern: Option<Pattern>,
    jacobian_values: Option<Map<'a, T>>,
    hessian_pattern: Option<Pattern>,
    hessian_values: Option<MapAt<'a, T>>,
}

impl FnProblem<'_, f64> {
    /// A problem in `f64` with these numbers of variables and constraints.
    pub fn new(variable_count: usize, constraint_count: usize) -> Self {
        Self::sized(variable_count, constraint_count)
    }
}

impl<'a, T: Scalar> FnProblem<'a, T> {
    /// [`new`](FnProblem::new) for any scalar type: `FnProblem::<f32>::sized(n, m)`.
    pub fn sized(variable_count: usize, constraint_count: usize) -> Self {
        Self { variable_count, constraint_count, ..Self::default() }
    }

    /// `|x|` returns f(x).
    pub fn with_objective<R: Outcome<T>>(self, mut f: impl FnMut(&[T]) -> R + 'a) -> Self {
        Self { objective: Some(Box::new(move |x| f(x).into_result())), ..self }
    }

    /// `|x, gradient|` writes ∇f(x).
    pub fn with_gradient<R: Outcome<()>>(self, f: impl FnMut(&[T], &mut [T]) -> R + 'a) -> Self {
        Self { gradient: Some(map(f)), ..self }
    }

    /// `|x, c|` writes c(x).
    pub fn with_constraints<R: Outcome<()>>(self, f: impl FnMut(&[T], &mut [T]) -> R + 'a) -> Self {
        Self { constraints: Some(map(f)), ..self }
    }

    /// `|x, v, out|` writes J(x)·v.
    pub fn with_jacobian_product<R: Outcome<()>>(
        self,
        f: impl FnMut(&[T], &[T], &mut [T]) -> R + 'a,
    ) -> Self {
        Self { jacobian_product: Some(map_at(f)), ..self }
    }

    /// `|x, w, out|` writes J(x)ᵀ·w.
    pub fn with_jacobian_transpose_product<R: Outcome<()>>(
        self,
        f: impl FnMut(&[T], &[T], &mut [T]) -> R + 'a,
    ) -> Self {
        Self { jacobian_transpose_product: Some(map_at(f)), ..self }
    }

    /// `|x|` returns J(x) as any [`Operator`], such as a `sprs` or `faer` matrix. It takes the
    /// place of both products, and is called once for each point of linearization.
    pub fn with_jacobian<J: Operator<T> + 'a>(self, mut f: impl FnMut(&[T]) -> J + 'a) -> Self {
        self.with_fallible_jacobian(move |x| Ok(f(x)))
    }

    /// [`with_jacobian`](Self::with_jacobian) for a closure that can fail.
    pub fn with_fallible_jacobian<J: Operator<T> + 'a>(
        self,
        mut f: impl FnMut(&[T]) -> CallbackResult<J> + 'a,
    ) -> Self {
        let jacobian = move |x: &[T]| Ok(Box::new(f(x)?) as AnyOperator<'a, T>);
        Self { jacobian: Some(Box::new(jacobian)), current_jacobian: None, ..self }
    }

    /// `|x|` learns the point of the derivatives that follow: see [`Problem::linearize`].
    pub fn with_linearize<R: Outcome<()>>(self, mut f: impl FnMut(&[T]) -> R + 'a) -> Self {
        Self { linearize: Some(Box::new(move |x| f(x).into_result())), ..self }
    }

    /// `|x, y, v, out|` writes ∇²ₓₓL(x, y)·v, for L = f + yᵀc.
    pub fn with_hessian_product<R: Outcome<()>>(
        self,
        mut f: impl FnMut(&[T], &[T], &[T], &mut [T]) -> R + 'a,
    ) -> Self {
        let product = move |x: &[T], y: &[T], v: &[T], out: &mut [T]| f(x, y, v, out).into_result();
        Self { hessian_product: Some(Box::new(product)), ..self }
    }

    /// `lower` ≤ x ≤ `upper`, with infinities where there is no bound.
    pub fn with_variable_bounds(self, lower: impl Into<Vec<T>>, upper: impl Into<Vec<T>>) -> Self {
        Self { variable_bounds: Some((lower.into(), upper.into())), ..self }
    }

    /// `lower` ≤ c(x) ≤ `upper` in place of c(x) = 0, with infinities where there is no bound.
    pub fn with_constraint_bounds(
        self,
        lower: impl Into<Vec<T>>,
        upper: impl Into<Vec<T>>,
    ) -> Self {
        Self { constraint_bounds: Some((lower.into(), upper.into())), ..self }
    }

    /// See [`Problem::variable_weights`].
    pub fn with_variable_weights(self, weights: impl Into<Vec<T>>) -> Self {
        Self { variable_weights: Some(weights.into()), ..self }
    }

    /// See [`Problem::constraint_weights`].
    pub fn with_constraint_weights(self, weights: impl Into<Vec<T>>) -> Self {
        Self { constraint_weights: Some(weights.into()), ..self }
    }

    /// See [`Problem::variable_scales`].
    pub fn with_variable_scales(self, scales: impl Into<Vec<T>>) -> Self {
        Self { variable_scales: Some(scales.into()), ..self }
    }

    /// See [`Problem::constraint_scales`].
    pub fn with_constraint_scales(self, scales: impl Into<Vec<T>>) -> Self {
        Self { constraint_scales: Some(scales.into()), ..self }
    }

    /// See [`Problem::objective_scale`].
    pub fn with_objective_scale(self, scale: f64) -> Self {
        Self { objective_scale: Some(scale), ..self }
    }

    /// The places in x of the [`states`](Problem::states), and closures `|x, r, out|` that write
    /// A(x)⁻¹·r and A(x)⁻ᵀ·r.
    pub fn with_states<R: Outcome<()>, S: Outcome<()>>(
        self,
        states: impl IntoIterator<Item = usize>,
        state_solve: impl FnMut(&[T], &[T], &mut [T]) -> R + 'a,
        adjoint_solve: impl FnMut(&[T], &[T], &mut [T]) -> S + 'a,
    ) -> Self {
        Self {
            states: Some(states.into_iter().collect()),
            state_solve: Some(map_at(state_solve)),
            adjoint_solve: Some(map_at(adjoint_solve)),
            ..self
        }
    }

    /// The places in x of the [`states`](Problem::states), for the option `automatic_solves`.
    pub fn with_states_alone(self, states: impl IntoIterator<Item = usize>) -> Self {
        Self {
            states: Some(states.into_iter().collect()),
            state_solve: None,
            adjoint_solve: None,
            ..self
        }
    }

    /// See [`Problem::state_equations`].
    pub fn with_state_equations(self, rows: impl IntoIterator<Item = usize>) -> Self {
        Self { state_equations: Some(rows.into_iter().collect()), ..self }
    }

    /// Closures `|v, out|` that write M·v and M⁻¹·v: see [`Problem::metric_product`].
    pub fn with_metric<R: Outcome<()>, S: Outcome<()>>(
        self,
        product: impl FnMut(&[T], &mut [T]) -> R + 'a,
        solve: impl FnMut(&[T], &mut [T]) -> S + 'a,
    ) -> Self {
        Self { metric_product: Some(map(product)), metric_solve: Some(map(solve)), ..self }
    }

    /// The problem's own approximation of (J D Jᵀ + E)⁻¹.
    pub fn with_preconditioner(self, preconditioner: impl Preconditioner<T> + 'a) -> Self {
        Self { preconditioner: Some(Box::new(preconditioner)), ..self }
    }

    /// The nonsmooth term r of the objective.
    pub fn with_regularizer(self, regularizer: impl Regularizer<T> + 'a) -> Self {
        Self { regularizer: Some(Box::new(regularizer)), ..self }
    }

    /// See [`Problem::jacobian_pattern`].
    pub fn with_jacobian_pattern(self, pattern: Pattern) -> Self {
        Self { jacobian_pattern: Some(pattern), ..self }
    }

    /// `|x, values|` writes the entries of J(x), in the order of its pattern.
    pub fn with_jacobian_values<R: Outcome<()>>(
        self,
        f: impl FnMut(&[T], &mut [T]) -> R + 'a,
    ) -> Self {
        Self { jacobian_values: Some(map(f)), ..self }
    }

    /// See [`Problem::hessian_pattern`].
    pub fn with_hessian_pattern(self, pattern: Pattern) -> Self {
        Self { hessian_pattern: Some(pattern), ..self }
    }

    /// `|x, y, values|` writes the entries of ∇²ₓₓL(x, y), in the order of its pattern.
    pub fn with_hessian_values<R: Outcome<()>>(
        self,
        f: impl FnMut(&[T], &[T], &mut [T]) -> R + 'a,
    ) -> Self {
        Self { hessian_values: Some(map_at(f)), ..self }
    }

    fn jacobian_at(&mut self, x: &[T]) -> CallbackResult<&mut AnyOperator<'a, T>> {
        if self.current_jacobian.is_none() {
            let jacobian = given(&mut self.jacobian)?(x)?;
            let (rows, columns) = (jacobian.rows(), jacobian.columns());
            let (m, n) = (self.constraint_count, self.variable_count);
            if (rows, columns) != (m, n) {
                Err(format!("the Jacobian is {rows} × {columns}, but {m} × {n} is needed"))?;
            }
            self.current_jacobian = Some(jacobian);
        }
        given(&mut self.current_jacobian)
    }
}

impl<T: Scalar> Problem<T> for FnProblem<'_, T> {
    fn variable_count(&self) -> usize {
        self.variable_count
    }

    fn constraint_count(&self) -> usize {
        self.constraint_count
    }

    fn objective(&mut self, x: &[T]) -> CallbackResult<T> {
        given(&mut self.objective)?(x)
    }

    fn constraints(&mut self, x: &[T], c: &mut [T]) -> CallbackResult {
        match &mut self.constraints {
            None if self.constraint_count == 0 => Ok(()),
            constraints => given(constraints)?(x, c),
        }
    }

    fn gradient(&mut self, x: &[T], gradient: &mut [T]) -> CallbackResult {
        given(&mut self.gradient)?(x, gradient)
    }

    fn jacobian_product(&mut self, x: &[T], v: &[T], out: &mut [T]) -> CallbackResult {
        match &mut self.jacobian_product {
            Some(product) => product(x, v, out),
            None if self.constraint_count == 0 => Ok(()),
            None => self.jacobian_at(x)?.apply(v, out),
        }
    }

    fn jacobian_transpose_product(&mut self, x: &[T], w: &[T], out: &mut [T]) -> CallbackResult {
        match &mut self.jacobian_transpose_product {
            Some(product) => product(x, w, out),
            None if self.constraint_count == 0 => {
                out.fill(T::zero());
                Ok(())
            }
            None => self.jacobian_at(x)?.apply_transpose(w, out),
        }
    }

    fn linearize(&mut self, x: &[T]) -> CallbackResult {
        self.current_jacobian = None;
        self.linearize.as_mut().map_or(Ok(()), |linearize| linearize(x))
    }

    fn hessian_product(&mut self, x: &[T], y: &[T], v: &[T], out: &mut [T]) -> CallbackResult {
        given(&mut self.hessian_product)?(x, y, v, out)
    }

    fn variable_bounds(&self) -> Option<(&[T], &[T])> {
        self.variable_bounds.as_ref().map(|(lower, upper)| (&lower[..], &upper[..]))
    }

    fn constraint_bounds(&self) -> Option<(&[T], &[T])> {
        self.constraint_bounds.as_ref().map(|(lower, upper)| (&lower[..], &upper[..]))
    }

    fn variable_weights(&self) -> Option<&[T]> {
        self.variable_weights.as_deref()
    }

    fn constraint_weights(&self) -> Option<&[T]> {
        self.constraint_weights.as_deref()
    }

    fn variable_scales(&self) -> Option<&[T]> {
        self.variable_scales.as_deref()
    }

    fn constraint_scales(&self) -> Option<&[T]> {
        self.constraint_scales.as_deref()
    }

    fn objective_scale(&self) -> Option<f64> {
        self.objective_scale
    }

    fn states(&self) -> Option<&[usize]> {
        self.states.as_deref()
    }

    fn state_equations(&self) -> Option<&[usize]> {
        self.state_equations.as_deref()
    }

    fn state_solve(&mut self, x: &[T], r: &[T], out: &mut [T]) -> CallbackResult {
        given(&mut self.state_solve)?(x, r, out)
    }

    fn adjoint_solve(&mut self, x: &[T], r: &[T], out: &mut [T]) -> CallbackResult {
        given(&mut self.adjoint_solve)?(x, r, out)
    }

    fn metric_product(&mut self, v: &[T], out: &mut [T]) -> CallbackResult {
        given(&mut self.metric_product)?(v, out)
    }

    fn metric_solve(&mut self, g: &[T], out: &mut [T]) -> CallbackResult {
        given(&mut self.metric_solve)?(g, out)
    }

    fn preconditioner(&mut self) -> Option<&mut dyn Preconditioner<T>> {
        self.preconditioner.as_deref_mut().map(|own| own as _)
    }

    fn regularizer(&mut self) -> Option<&mut dyn Regularizer<T>> {
        self.regularizer.as_deref_mut().map(|own| own as _)
    }

    fn jacobian_pattern(&mut self) -> Option<&Pattern> {
        self.jacobian_pattern.as_ref()
    }

    fn jacobian_values(&mut self, x: &[T], values: &mut [T]) -> CallbackResult {
        given(&mut self.jacobian_values)?(x, values)
    }

    fn hessian_pattern(&mut self) -> Option<&Pattern> {
        self.hessian_pattern.as_ref()
    }

    fn hessian_values(&mut self, x: &[T], y: &[T], values: &mut [T]) -> CallbackResult {
        given(&mut self.hessian_values)?(x, y, values)
    }
}
