//! A problem whose callbacks are Python functions.

use exapen::{CallbackError, CallbackResult, Error, Pattern, Preconditioner, Problem, Regularizer};
use pyo3::prelude::*;

use crate::bridge::{Callback, CompressedRows, Indices, Vector, fill_if_offered};
use crate::preconditioner::Described;
use crate::regularizer::AnyRegularizer;

/// A problem as Python describes it. The products take no x: the Python side has it from `linearize`,
/// which returns J's pattern if that has grown.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Definition {
    variable_count: usize,
    constraint_count: usize,
    objective: Callback,
    gradient: Callback,
    constraints: Callback,
    linearize: Callback,
    jacobian_product: Callback,
    jacobian_transpose_product: Callback,
    hessian_product: Option<Callback>,
    variable_bounds: Option<(Vector, Vector)>,
    constraint_bounds: Option<(Vector, Vector)>,
    variable_weights: Option<Vector>,
    constraint_weights: Option<Vector>,
    variable_scales: Option<Vector>,
    constraint_scales: Option<Vector>,
    objective_scale: Option<Vector>,
    states: Option<Indices>,
    state_equations: Option<Indices>,
    state_solve: Option<Callback>,
    adjoint_solve: Option<Callback>,
    metric_product: Option<Callback>,
    metric_solve: Option<Callback>,
    jacobian_pattern: Option<CompressedRows>,
    is_jacobian_pattern_inferred: bool,
    jacobian_values: Option<Callback>,
    hessian_pattern: Option<CompressedRows>,
    hessian_values: Option<Callback>,
    preconditioner: Option<Described>,
    regularizer: Option<AnyRegularizer>,
}

impl Definition {
    /// The problem, for use on this thread.
    pub fn build(mut self) -> Result<PythonProblem, Error> {
        let sizes = (self.variable_count, self.constraint_count);
        let preconditioner = self.preconditioner.take().map(|own| own.build(sizes)).transpose()?;
        Ok(PythonProblem { given: self, preconditioner })
    }
}

pub struct PythonProblem {
    given: Definition,
    preconditioner: Option<Box<dyn Preconditioner>>,
}

fn slices(bounds: &Option<(Vector, Vector)>) -> Option<(&[f64], &[f64])> {
    bounds.as_ref().map(|(lower, upper)| (&lower[..], &upper[..]))
}

impl Problem for PythonProblem {
    fn variable_count(&self) -> usize {
        self.given.variable_count
    }

    fn constraint_count(&self) -> usize {
        self.given.constraint_count
    }

    fn objective(&mut self, x: &[f64]) -> CallbackResult<f64> {
        self.given.objective.number(&[x])
    }

    fn constraints(&mut self, x: &[f64], c: &mut [f64]) -> CallbackResult {
        self.given.constraints.fill(&[x], c)
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> CallbackResult {
        self.given.gradient.fill(&[x], gradient)
    }

    fn jacobian_product(&mut self, _: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult {
        self.given.jacobian_product.fill(&[v], out)
    }

    fn jacobian_transpose_product(
        &mut self,
        _: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.given.jacobian_transpose_product.fill(&[w], out)
    }

    fn linearize(&mut self, x: &[f64]) -> CallbackResult {
        if let Some(grown) = self.given.linearize.call(&[x], |pattern| pattern.extract())? {
            self.given.jacobian_pattern = Some(grown);
        }
        Ok(())
    }

    fn hessian_product(
        &mut self,
        x: &[f64],
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        fill_if_offered(&self.given.hessian_product, &[x, y, v], out)
    }

    fn variable_bounds(&self) -> Option<(&[f64], &[f64])> {
        slices(&self.given.variable_bounds)
    }

    fn constraint_bounds(&self) -> Option<(&[f64], &[f64])> {
        slices(&self.given.constraint_bounds)
    }

    fn variable_weights(&self) -> Option<&[f64]> {
        self.given.variable_weights.as_deref()
    }

    fn constraint_weights(&self) -> Option<&[f64]> {
        self.given.constraint_weights.as_deref()
    }

    fn variable_scales(&self) -> Option<&[f64]> {
        self.given.variable_scales.as_deref()
    }

    fn constraint_scales(&self) -> Option<&[f64]> {
        self.given.constraint_scales.as_deref()
    }

    fn objective_scale(&self) -> Option<f64> {
        self.given.objective_scale.as_deref()?.first().copied()
    }

    fn states(&self) -> Option<&[usize]> {
        self.given.states.as_ref().map(|places| &places.0[..])
    }

    fn state_equations(&self) -> Option<&[usize]> {
        self.given.state_equations.as_ref().map(|places| &places.0[..])
    }

    fn state_solve(&mut self, x: &[f64], r: &[f64], out: &mut [f64]) -> CallbackResult {
        fill_if_offered(&self.given.state_solve, &[x, r], out)
    }

    fn adjoint_solve(&mut self, x: &[f64], r: &[f64], out: &mut [f64]) -> CallbackResult {
        fill_if_offered(&self.given.adjoint_solve, &[x, r], out)
    }

    fn metric_product(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        fill_if_offered(&self.given.metric_product, &[v], out)
    }

    fn metric_solve(&mut self, g: &[f64], out: &mut [f64]) -> CallbackResult {
        fill_if_offered(&self.given.metric_solve, &[g], out)
    }

    fn preconditioner(&mut self) -> Option<&mut dyn Preconditioner> {
        self.preconditioner.as_mut().map(|own| &mut **own as _)
    }

    fn regularizer(&mut self) -> Option<&mut dyn Regularizer> {
        self.given.regularizer.as_mut().map(|any| &mut *any.0 as _)
    }

    fn jacobian_pattern(&mut self) -> Option<&Pattern> {
        self.given.jacobian_pattern.as_ref().map(|pattern| &pattern.0)
    }

    fn is_jacobian_pattern_inferred(&self) -> bool {
        self.given.is_jacobian_pattern_inferred
    }

    fn jacobian_values(&mut self, x: &[f64], values: &mut [f64]) -> CallbackResult {
        let callback = self.given.jacobian_values.as_ref().ok_or(CallbackError::Unsupported)?;
        callback.fill_or_decline(&[x], values)
    }

    fn hessian_pattern(&mut self) -> Option<&Pattern> {
        self.given.hessian_pattern.as_ref().map(|pattern| &pattern.0)
    }

    fn hessian_values(&mut self, x: &[f64], y: &[f64], values: &mut [f64]) -> CallbackResult {
        fill_if_offered(&self.given.hessian_values, &[x, y], values)
    }
}
