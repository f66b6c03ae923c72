//! Results and progress, read by name so that new ones need no new function.

use std::cell::RefCell;
use std::ffi::c_char;

use exapen::internal::Interruption;
use exapen::krylov::{Ending, Outcome};
use exapen::{Counts, Error, Progress, ProxPoint, Report, Status};

use crate::arguments::{expect, give_text, output, required, text};
use crate::errors::{boundary, invalid};

/// There is no result: nothing has been solved, or the input was refused.
pub const EXAPEN_STATUS_NONE: i32 = 0;
/// The residuals meet the tolerance.
pub const EXAPEN_STATUS_SOLVED: i32 = 1;
/// The violation is stationary and above the tolerance. The verdict is local.
pub const EXAPEN_STATUS_INFEASIBLE: i32 = 2;
/// The objective falls without limit along nearly feasible points.
pub const EXAPEN_STATUS_UNBOUNDED: i32 = 3;
/// No more progress was possible. The residuals give the accuracy reached.
pub const EXAPEN_STATUS_STALLED: i32 = 4;
/// `max_iterations` was reached.
pub const EXAPEN_STATUS_ITERATION_LIMIT: i32 = 5;
/// `max_evaluations` or `max_products` was reached.
pub const EXAPEN_STATUS_EVALUATION_LIMIT: i32 = 6;
/// `max_seconds` passed.
pub const EXAPEN_STATUS_TIME_LIMIT: i32 = 7;
/// A callback or exapen_solver_stop() asked for the end.
pub const EXAPEN_STATUS_STOPPED: i32 = 8;
/// The solve returned an error. The report has the best point that was reached.
pub const EXAPEN_STATUS_FAILED: i32 = 9;
/// The solve is going on, and the report has its last iteration.
pub const EXAPEN_STATUS_RUNNING: i32 = 10;
/// Krylov: the system has no solution, and x is the shortest best fit.
pub const EXAPEN_STATUS_LEAST_SQUARES: i32 = 11;
/// Krylov: the matrix is not positive definite.
pub const EXAPEN_STATUS_NONPOSITIVE_CURVATURE: i32 = 12;
/// Krylov: the norm of x passed `max_solution_norm`.
pub const EXAPEN_STATUS_SOLUTION_NORM_LIMIT: i32 = 13;
/// The point is as accurate as the functions allow, but short of the tolerance.
pub const EXAPEN_STATUS_PRECISION_LIMIT: i32 = 14;

/// A solve's result or progress. It belongs to its solver, and changes with the next solve.
#[derive(Default)]
pub struct exapen_report(RefCell<Contents>);

#[derive(Default)]
struct Contents {
    status: i32,
    numbers: Vec<(&'static str, f64)>,
    vectors: Vec<(&'static str, Vec<f64>)>,
    texts: Vec<(&'static str, String)>,
}

impl Contents {
    fn of_iterate(
        status: (i32, &str),
        iterations: usize,
        values: [f64; 4],
        counts: Counts,
    ) -> Self {
        let names = ["objective", "primal_residual", "dual_residual", "seconds"];
        let counts = [
            ("iterations", iterations),
            ("evaluations", counts.evaluations),
            ("gradients", counts.gradients),
            ("products", counts.products),
            ("hessian_products", counts.hessian_products),
            ("krylov_iterations", counts.krylov_iterations),
            ("factorizations", counts.factorizations),
            ("state_solves", counts.state_solves),
            ("metric_solves", counts.metric_solves),
            ("preconditioner_applications", counts.preconditioner_applications),
        ];
        let counts = counts.map(|(name, count)| (name, count as f64));
        Self {
            numbers: names.into_iter().zip(values).chain(counts).collect(),
            ..Self::of_status(status)
        }
    }

    fn of_status((status, name): (i32, &str)) -> Self {
        Self { status, texts: vec![("status", name.into())], ..Self::default() }
    }
}

/// A status as its code and its name.
fn coded(status: Status) -> (i32, &'static str) {
    let code = match status {
        Status::Solved => EXAPEN_STATUS_SOLVED,
        Status::Infeasible => EXAPEN_STATUS_INFEASIBLE,
        Status::Unbounded => EXAPEN_STATUS_UNBOUNDED,
        Status::Stalled => EXAPEN_STATUS_STALLED,
        Status::IterationLimit => EXAPEN_STATUS_ITERATION_LIMIT,
        Status::EvaluationLimit => EXAPEN_STATUS_EVALUATION_LIMIT,
        Status::TimeLimit => EXAPEN_STATUS_TIME_LIMIT,
        Status::Stopped => EXAPEN_STATUS_STOPPED,
        Status::PrecisionLimit => EXAPEN_STATUS_PRECISION_LIMIT,
        _ => EXAPEN_STATUS_FAILED,
    };
    (code, status.name())
}

impl exapen_report {
    pub(crate) fn clear(&self) {
        self.0.take();
    }

    pub(crate) fn show_progress(&self, now: &Progress<'_>) {
        let values =
            [now.objective, now.primal_residual, now.dual_residual, now.elapsed.as_secs_f64()];
        let status = (EXAPEN_STATUS_RUNNING, "running");
        let mut contents = Contents::of_iterate(status, now.iteration, values, now.counts);
        contents.numbers.extend([
            ("penalty", now.parameters.penalty),
            ("regularization", now.parameters.regularization),
            ("barrier", now.parameters.barrier),
            ("step_length", now.parameters.step_length),
        ]);
        // The last iteration's vectors lend their memory.
        let mut spare = self.0.take().vectors.into_iter().map(|(_, vector)| vector);
        for (name, values) in [("x", now.x), ("multipliers", now.multipliers)] {
            let mut vector = spare.next().unwrap_or_default();
            values.clone_into(&mut vector);
            contents.vectors.push((name, vector));
        }
        self.0.replace(contents);
    }

    pub(crate) fn show_result(&self, report: Option<Report>) {
        let Some(end) = report else { return self.clear() };
        let values =
            [end.objective, end.primal_residual, end.dual_residual, end.times.total.as_secs_f64()];
        let mut contents =
            Contents::of_iterate(coded(end.status), end.iterations, values, end.counts);
        let times = [
            ("function_seconds", end.times.functions),
            ("product_seconds", end.times.products),
            ("preconditioner_seconds", end.times.preconditioner),
            ("factorization_seconds", end.times.factorizations),
            ("solve_seconds", end.times.solves),
        ];
        contents.numbers.extend(times.map(|(name, time)| (name, time.as_secs_f64())));
        contents.texts.extend([
            ("summary", end.to_string()),
            ("preconditioner", end.preconditioner.into()),
            ("steps", end.steps.into()),
        ]);
        contents.vectors = vec![
            ("x", end.x),
            ("multipliers", end.multipliers),
            ("bound_multipliers", end.bound_multipliers),
        ];
        self.0.replace(contents);
    }

    /// Shows a run of a multistart that gave no result.
    pub(crate) fn show_error(&self, error: &Error) {
        let mut contents = Contents::of_status(coded(Status::Failed));
        contents.texts.push(("error", error.to_string()));
        self.0.replace(contents);
    }

    /// Shows the value of a prox. A limit or a stop is a status, and any other error is passed on.
    pub(crate) fn show_prox(&self, point: Result<&ProxPoint, Error>) -> Result<(), Error> {
        let status = match &point {
            Ok(point) if point.converged => Status::Solved,
            Ok(_) => Status::Stalled,
            Err(Error::Interrupted(Interruption::Requested)) => Status::Stopped,
            Err(Error::Interrupted(Interruption::Time)) => Status::TimeLimit,
            Err(Error::Interrupted(_)) => Status::EvaluationLimit,
            Err(_) => return point.map(drop),
        };
        let mut contents = Contents::of_status(coded(status));
        if let Ok(point) = point {
            contents.numbers = vec![("alpha", point.alpha), ("products", point.products as f64)];
            contents.vectors =
                vec![("u", point.u.clone()), ("multipliers", point.multipliers.clone())];
        }
        self.0.replace(contents);
        Ok(())
    }

    /// Shows how a Krylov solve ended. A stop is a status, and any other error is passed on.
    pub(crate) fn show_outcome(&self, outcome: Result<Outcome, Error>) -> Result<(), Error> {
        let end = match outcome {
            Err(Error::Interrupted(_)) => {
                self.0.replace(Contents::of_status((EXAPEN_STATUS_STOPPED, "stopped")));
                return Ok(());
            }
            other => other?,
        };
        let status = match end.ending {
            Ending::Converged => (EXAPEN_STATUS_SOLVED, "solved"),
            Ending::LeastSquares => (EXAPEN_STATUS_LEAST_SQUARES, "least-squares"),
            Ending::NonPositiveCurvature => {
                (EXAPEN_STATUS_NONPOSITIVE_CURVATURE, "nonpositive-curvature")
            }
            Ending::SolutionNormLimit => (EXAPEN_STATUS_SOLUTION_NORM_LIMIT, "solution-norm-limit"),
            Ending::IterationLimit => (EXAPEN_STATUS_ITERATION_LIMIT, "iteration-limit"),
            _ => (EXAPEN_STATUS_STALLED, "stalled"),
        };
        let numbers = vec![
            ("iterations", end.iterations as f64),
            ("residual_norm", end.residual_norm),
            ("solution_norm", end.solution_norm),
            ("nonpositive_curvature", f64::from(end.nonpositive_curvature)),
        ];
        self.0.replace(Contents { numbers, ..Contents::of_status(status) });
        Ok(())
    }
}

/// Gives `take` the entry of this name in the list that `list` picks.
unsafe fn read<V>(
    report: Option<&exapen_report>,
    name: *const c_char,
    list: fn(&Contents) -> &[(&'static str, V)],
    take: impl FnOnce(&V) -> Result<(), Error>,
) -> i32 {
    boundary(|| {
        let contents = required("report", report)?.0.borrow();
        // SAFETY: by the contract.
        let (name, entries) = (unsafe { text("name", name) }?, list(&contents));
        if let Some((_, value)) = entries.iter().find(|entry| entry.0 == name) {
            return take(value);
        }
        let names: Vec<_> = entries.iter().map(|entry| entry.0).collect();
        let known = if names.is_empty() { "none".into() } else { names.join(", ") };
        Err(invalid(format!("the report has no `{name}`; of this kind it has {known}")))
    })
}

/// Returns the report's EXAPEN_STATUS_ code.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_report_status(report: Option<&exapen_report>) -> i32 {
    report.map_or(EXAPEN_STATUS_NONE, |report| report.0.borrow().status)
}

/// Reads a number: objective, primal_residual, dual_residual, seconds, iterations, evaluations,
/// gradients, products, hessian_products, krylov_iterations, factorizations, state_solves (with
/// the adjoint ones), metric_solves or preconditioner_applications.
/// A result also has function_seconds, product_seconds, preconditioner_seconds,
/// factorization_seconds and solve_seconds (in state solves, adjoint solves and the metric).
/// Progress also has penalty, regularization, barrier and step_length.
/// A Krylov solve has iterations, residual_norm, solution_norm and nonpositive_curvature (0 or 1).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_report_number(
    report: Option<&exapen_report>,
    name: *const c_char,
    value: Option<&mut f64>,
) -> i32 {
    let take = |number: &f64| required("value", value).map(|value| *value = *number);
    // SAFETY: by the contract.
    unsafe { read(report, name, |contents| &contents.numbers, take) }
}

/// Copies a vector: x (length n), multipliers (m) or, in a result, bound_multipliers (n).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_report_vector(
    report: Option<&exapen_report>,
    name: *const c_char,
    length: i64,
    out: *mut f64,
) -> i32 {
    // SAFETY: by the contract.
    unsafe {
        read(
            report,
            name,
            |contents| &contents.vectors,
            |vector| {
                output("out", out, expect("`out`", length, vector.len())?)?.copy_from_slice(vector);
                Ok(())
            },
        )
    }
}

/// Reads the length of a vector.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_report_length(
    report: Option<&exapen_report>,
    name: *const c_char,
    length: Option<&mut i64>,
) -> i32 {
    let take = |vector: &Vec<f64>| required("length", length).map(|to| *to = vector.len() as i64);
    // SAFETY: by the contract.
    unsafe { read(report, name, |contents| &contents.vectors, take) }
}

/// Copies a text: status or, in a result, summary, preconditioner or steps. Unless `length` is null
/// it receives the length without the final 0, and a capacity of 0 asks for that alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_report_text(
    report: Option<&exapen_report>,
    name: *const c_char,
    buffer: *mut c_char,
    capacity: i64,
    length: Option<&mut i64>,
) -> i32 {
    // SAFETY: by the contract.
    unsafe {
        read(
            report,
            name,
            |contents| &contents.texts,
            |text| give_text(text, buffer, capacity, length),
        )
    }
}
