//! CG and MINRES-QLP on their own.

use std::rc::Rc;

use exapen::krylov::{Cg, Ending, MinresQlp, Settings, System};
use exapen::{FnOperator, Kernels};
use pyo3::prelude::*;

use crate::bridge::{Callback, Ranks, Vector, array, detach, exception};
use crate::solve::{Fields, fields};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Task {
    operator: Callback,
    b: Vector,
    x0: Option<Vector>,
    preconditioner: Option<Callback>,
    shift: f64,
    weights: Option<Vector>,
    relative_tolerance: Option<f64>,
    absolute_tolerance: f64,
    max_iterations: Option<usize>,
    max_solution_norm: f64,
    stop_on_nonpositive_curvature: bool,
    verify: bool,
}

#[pyfunction]
pub fn krylov(py: Python<'_>, definite: bool, task: Task, ranks: Option<Ranks>) -> Fields<'_> {
    let mut settings = Settings::default()
        .absolute_tolerance(task.absolute_tolerance)
        .warm_start(task.x0.is_some())
        .max_solution_norm(task.max_solution_norm)
        .stop_on_nonpositive_curvature(task.stop_on_nonpositive_curvature)
        .verify(task.verify);
    settings.relative_tolerance = task.relative_tolerance;
    settings.max_iterations = task.max_iterations;
    let length = task.b.len();
    let mut x = task.x0.map_or_else(|| vec![0.0; length], |start| start.0);
    let outcome = detach(py, || {
        let operator = |callback: Callback| {
            FnOperator::symmetric(length, move |v: &[f64], out: &mut [f64]| {
                callback.fill(&[v], out)
            })
        };
        let (mut a, mut inverse) = (operator(task.operator), task.preconditioner.map(operator));
        let mut system = System::new(&mut a).shift(task.shift);
        system = inverse.iter_mut().fold(system, |system, p| system.preconditioner(p));
        system = task.weights.iter().fold(system, |system, weights| system.weights(weights));
        let kernels = ranks
            .map_or_else(Kernels::default, |ranks| Kernels::default().distributed(Rc::new(ranks)));
        match definite {
            true => Cg::new(kernels).solve(system, &task.b, &mut x, &settings),
            false => MinresQlp::new(kernels).solve(system, &task.b, &mut x, &settings),
        }
    });
    let outcome = outcome.map_err(exception)?;
    fields!(
        py,
        x = array(py, &x)?,
        ending = name(outcome.ending),
        iterations = outcome.iterations,
        residual_norm = outcome.residual_norm,
        solution_norm = outcome.solution_norm,
        nonpositive_curvature = outcome.nonpositive_curvature,
    )
}

fn name(ending: Ending) -> &'static str {
    match ending {
        Ending::Converged => "converged",
        Ending::LeastSquares => "least-squares",
        Ending::NonPositiveCurvature => "nonpositive-curvature",
        Ending::SolutionNormLimit => "solution-norm-limit",
        Ending::IterationLimit => "iteration-limit",
        _ => "stagnated",
    }
}
