//! Solving, options and the derivative checker. Results leave as dictionaries of fields.

use std::cell::Cell;
use std::rc::Rc;

use exapen::internal::as_library;
use exapen::{
    CallbackError, Control, Counts, Error, Kernels, OptionKind, Options, Progress, Report, Solver,
    Start, Table,
};
use pyo3::exceptions::PyBrokenPipeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::bridge::{Ranks, Vector, array, attach, callback_error, detach, exception};
use crate::problem::{Definition, PythonProblem};

pub type Fields<'py> = PyResult<Bound<'py, PyDict>>;

/// A dictionary of `name = value` pairs.
macro_rules! fields {
    ($py:expr, $($name:ident = $value:expr),+ $(,)?) => {{
        let fields = pyo3::types::PyDict::new($py);
        $(fields.set_item(stringify!($name), $value)?;)+
        PyResult::Ok(fields)
    }};
}
pub(crate) use fields;

/// Options as text. One without a value keeps its default.
pub type Settings = Vec<(String, Option<String>)>;

pub fn options(settings: &Settings) -> Result<Options, Error> {
    let mut options = Options::default();
    for (key, value) in settings {
        let default = options.get(key)?;
        options.set(key, value.as_ref().unwrap_or(&default))?;
    }
    Ok(options)
}

#[pyfunction]
pub fn check_options(settings: Settings) -> PyResult<()> {
    as_library(|| options(&settings)).map(drop).map_err(exception)
}

#[pyfunction]
pub fn describe_options(py: Python<'_>) -> PyResult<Vec<Bound<'_, PyDict>>> {
    let describe = |option: exapen::OptionInfo| {
        let choices = if let OptionKind::Choice(words) = option.kind { words } else { &[] };
        fields!(
            py,
            name = option.name,
            doc = option.doc,
            default = option.default,
            kind = option.kind.to_string(),
            choices = pyo3::types::PyTuple::new(py, choices)?,
        )
    };
    as_library(Options::describe).into_iter().map(describe).collect()
}

/// `make_report` turns a report's fields into the result, which an exception carries too.
#[pyfunction]
pub fn solve<'py>(
    make_report: Bound<'py, PyAny>,
    problem: Definition,
    x: Vector,
    multipliers: Option<Vector>,
    settings: Settings,
    observer: Option<Py<PyAny>>,
    ranks: Option<Ranks>,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, mut best) = (make_report.py(), None);
    let ending = detach(py, || {
        let (options, ranks) = (options(&settings)?, ranks.map(Rc::new));
        let (mut solver, group) = match ranks {
            Some(ranks) => {
                let group = Kernels::default().distributed(ranks.clone());
                (Solver::distributed(options, ranks)?, group)
            }
            None => (Solver::new(options)?, Kernels::default()),
        };
        let start = multipliers.iter().fold(Start::new(&x), |start, y| start.multipliers(y));
        let mut built = None;
        group.agree(problem.build().map(|problem| built = Some(problem)))?;
        let mut problem = built.ok_or(Error::OtherRank)?;
        let ending = solve_observed(&mut solver, &group, &mut problem, start, observer.as_ref());
        best = solver.report().cloned();
        ending
    });
    let report = best.map(|best| make_report.call1((report_fields(py, &best)?,))).transpose();
    let Err(error) = ending else { return Ok(report?.into_pyobject(py)?) };
    let error = exception(error);
    if let Ok(Some(report)) = report {
        // Through `__dict__`, as the class may be frozen. Nothing may hide the exception itself.
        let attributes = error.value(py).getattr("__dict__");
        let _ = attributes.and_then(|attributes| attributes.set_item("exapen_report", report));
    }
    Err(error)
}

/// Solves with Python's observer and output. `group` has the solver's communicator.
pub fn solve_observed(
    solver: &mut Solver,
    group: &Kernels,
    problem: &mut PythonProblem,
    start: Start<'_>,
    observer: Option<&Py<PyAny>>,
) -> Result<(), Error> {
    let (mut observed, unprinted) = (Ok(()), Rc::new(Cell::new(None)));
    let watch = |progress: &Progress<'_>| {
        let observe = || observer.map(|observer| observe(observer, progress));
        match unprinted.take().map(Err).or_else(observe) {
            None => Control::Continue,
            Some(Ok(control)) => control,
            Some(Err(CallbackError::Stop)) => Control::Stop,
            Some(Err(error)) => {
                observed = Err(error.into_error("observer"));
                Control::Stop
            }
        }
    };
    let ending = table(Rc::clone(&unprinted))
        .during(|| solver.solve_observed(problem, start, watch).map(drop));
    match ending {
        // To the solver, an observer's exception was a mere request to stop.
        Ok(()) => group.agree(observed),
        Err(error) => observed.and(Err(error)),
    }
}

/// Prints through `sys.stdout`. An exception from there, such as Ctrl-C's, is left in `unprinted`.
fn table(unprinted: Rc<Cell<Option<CallbackError>>>) -> Table {
    let sink = move |line: &str| {
        attach(|py| {
            let print = || {
                let keywords = fields!(py, flush = true)?;
                py.import("builtins")?.call_method("print", (line,), Some(&keywords))
            };
            match print() {
                Err(error) if !error.is_instance_of::<PyBrokenPipeError>(py) => {
                    unprinted.set(Some(callback_error(py, error)));
                }
                _ => {}
            }
        });
    };
    Table { sink: Some(Rc::new(sink)), ..Table::default() }
}

fn observe(observer: &Py<PyAny>, progress: &Progress<'_>) -> Result<Control, CallbackError> {
    attach(|py| {
        let answer = progress_fields(py, progress)
            .and_then(|fields| observer.bind(py).call1((fields,))?.extract::<String>());
        Ok(match answer.map_err(|error| callback_error(py, error))?.as_str() {
            "stop" => Control::Stop,
            "checkpoint" => Control::Checkpoint,
            _ => Control::Continue,
        })
    })
}

fn progress_fields<'py>(py: Python<'py>, progress: &Progress<'_>) -> Fields<'py> {
    fields!(
        py,
        iteration = progress.iteration,
        x = array(py, progress.x)?,
        multipliers = array(py, progress.multipliers)?,
        objective = progress.objective,
        primal_residual = progress.primal_residual,
        dual_residual = progress.dual_residual,
        penalty = progress.parameters.penalty,
        regularization = progress.parameters.regularization,
        barrier = progress.parameters.barrier,
        step_length = progress.parameters.step_length,
        counts = count_fields(py, &progress.counts)?,
        seconds = progress.elapsed.as_secs_f64(),
    )
}

pub fn report_fields<'py>(py: Python<'py>, report: &Report) -> Fields<'py> {
    fields!(
        py,
        status = report.status.name(),
        x = array(py, &report.x)?,
        multipliers = array(py, &report.multipliers)?,
        bound_multipliers = array(py, &report.bound_multipliers)?,
        objective = report.objective,
        primal_residual = report.primal_residual,
        dual_residual = report.dual_residual,
        iterations = report.iterations,
        counts = count_fields(py, &report.counts)?,
        seconds = report.times.total.as_secs_f64(),
        callback_seconds = report.times.callbacks().as_secs_f64(),
        preconditioner = report.preconditioner,
        steps = report.steps,
        summary = as_library(|| report.to_string()),
    )
}

fn count_fields<'py>(py: Python<'py>, counts: &Counts) -> Fields<'py> {
    fields!(
        py,
        evaluations = counts.evaluations,
        gradients = counts.gradients,
        products = counts.products,
        hessian_products = counts.hessian_products,
        krylov_iterations = counts.krylov_iterations,
        factorizations = counts.factorizations,
        state_solves = counts.state_solves,
        metric_solves = counts.metric_solves,
        preconditioner_applications = counts.preconditioner_applications,
    )
}

#[pyfunction]
pub fn check_derivatives(py: Python<'_>, problem: Definition, x: Vector) -> Fields<'_> {
    let report =
        detach(py, || exapen::check_derivatives(&mut problem.build()?, &x)).map_err(exception)?;
    let wrong =
        report.mismatches.iter().map(|m| (m.callback, m.row, m.column, m.found, m.expected));
    fields!(
        py,
        checked = &report.checked,
        mismatches = Vec::from_iter(wrong),
        summary = as_library(|| report.to_string())
    )
}
