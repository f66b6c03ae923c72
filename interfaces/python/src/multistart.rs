//! Many solves of one problem from seeded random starts.

use std::sync::Arc;

use exapen::{Error, Kernels, Multistart, Solver, Start};
use pyo3::prelude::*;

use crate::bridge::{Callback, Vector, array, detach, exception};
use crate::problem::Definition;
use crate::solve::{Fields, Settings, fields, options, report_fields, solve_observed};

/// `make_problem` translates a fresh problem for a start. A run is a report's fields, or an exception.
#[pyfunction]
pub fn multistart(
    py: Python<'_>,
    make_problem: Callback,
    starts: usize,
    corners: (Vector, Vector),
    seed: u64,
    settings: Settings,
) -> Fields<'_> {
    let run = |solver: &mut Solver, x: &[f64]| {
        let made = make_problem.call(&[x], |fields| fields.extract::<Definition>());
        let mut problem = made.map_err(|error| error.into_error("problem"))?.build()?;
        solve_observed(solver, &Kernels::default(), &mut problem, Start::new(x), None)?;
        Ok(solver.report().cloned())
    };
    let outcome = detach(py, || -> Result<_, Error> {
        let multistart = Multistart::new(starts, corners.0.0, corners.1.0).seed(seed);
        let found = multistart.solve_hosted(&options(&settings)?, &Arc::default(), run)?;
        let points = Vec::from_iter((0..starts).map(|index| multistart.start(index)));
        Ok((points, found.best_index(), found.runs))
    });
    let (points, best, runs) = outcome.map_err(exception)?;
    let runs = runs.into_iter().map(|run| match run {
        Ok(report) => Ok(report_fields(py, &report)?.into_any()),
        Err(error) => Ok(exception(error).into_value(py).into_bound(py).into_any()),
    });
    let runs: Vec<_> = runs.collect::<PyResult<_>>()?;
    fields!(py, starts = array(py, &points.concat())?, runs = runs, best = best)
}
