//! The entry points.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use exapen_core::{Communicator, Error, Kernels, Problem, Scalar};

use crate::driver::{AnyDriver, driver};
use crate::{Control, Options, Progress, Report, Start};

/// Solves `problem` once. A [`Solver`] does the same, and also keeps its workspace, takes an
/// observer or a communicator, and still has the best point after an error.
///
/// ```
/// use exapen::{FnProblem, Options, solve};
///
/// // Minimize (x − 3)² on [0, 1].
/// let mut problem = FnProblem::new(1, 0)
///     .with_objective(|x| (x[0] - 3.0).powi(2))
///     .with_gradient(|x, g| g[0] = 2.0 * (x[0] - 3.0))
///     .with_variable_bounds([0.0], [1.0]);
/// let report = solve(&mut problem, &[0.5], &Options::default())?;
/// assert!((report.x[0] - 1.0).abs() < 1e-6 && (report.bound_multipliers[0] - 4.0).abs() < 1e-5);
/// # Ok::<(), exapen::Error>(())
/// ```
pub fn solve<'a, T: Scalar>(
    problem: &mut dyn Problem<T>,
    start: impl Into<Start<'a, T>>,
    options: &Options,
) -> Result<Report<T>, Error> {
    let mut solver = Solver::new(options.clone())?;
    solver.solve(problem, start)?;
    Ok(solver.driver.into_report())
}

/// Options and a workspace, for any number of solves of any problems.
///
/// A second solve of the same size on one thread of one process allocates nothing. With the
/// problem's own preconditioner or none, its result is bitwise that of a fresh solver. The automatic
/// one keeps the sparsity patterns that it has found, which can change the last digits and the counts.
///
/// ```
/// use exapen::{FnProblem, Options, Solver};
///
/// let mut solver = Solver::new(Options::default().tol(1e-8))?;
/// for target in [1.0, 2.0] {
///     let mut problem = FnProblem::new(1, 0)
///         .with_objective(|x| (x[0] - target).powi(2))
///         .with_gradient(|x, g| g[0] = 2.0 * (x[0] - target));
///     assert!((solver.solve(&mut problem, &[0.0])?.x[0] - target).abs() < 1e-8);
/// }
/// # Ok::<(), exapen::Error>(())
/// ```
pub struct Solver<T: Scalar = f64> {
    options: Options,
    kernels: Kernels,
    stop: Option<Arc<AtomicBool>>,
    driver: Box<dyn AnyDriver<T>>,
}

impl<T: Scalar> Solver<T> {
    /// A solver with these options, or an error that names the one that is wrong.
    pub fn new(options: Options) -> Result<Self, Error> {
        options.check()?;
        let kernels = Kernels::with_threads(options.threads)?;
        let driver = driver(&kernels, &options)?;
        Ok(Self { options, kernels, stop: None, driver })
    }

    /// A solver for problems whose vectors are spread over the communicator's processes, all of
    /// which call [`solve`](Self::solve) together.
    ///
    /// Their options must be the same, except for `max_seconds`, `threads`, `verbose` and the names
    /// of files. If they are not, or one is wrong, `solve` gives every process an error.
    pub fn distributed(
        options: Options,
        communicator: Rc<dyn Communicator>,
    ) -> Result<Self, Error> {
        let threads = match options.check() {
            Err(error) if communicator.size() == 1 => return Err(error),
            // To leave now would keep the others waiting.
            Err(_) => 0,
            Ok(()) => options.threads,
        };
        let kernels = Kernels::with_threads(threads)?.distributed(communicator);
        let driver = driver(&kernels, &options)?;
        Ok(Self { options, kernels, stop: None, driver })
    }

    /// Makes solves end with [`Status::Stopped`](crate::Status::Stopped) once `flag` is set, by a
    /// signal handler or another thread. They end before the next callback or, when they write
    /// checkpoints, after the current iteration, so that its state can be saved.
    pub fn stop_flag(&mut self, flag: Arc<AtomicBool>) {
        self.stop = Some(flag);
    }

    /// Solves `problem` from `start`.
    ///
    /// Bad input and failing callbacks are errors. Every other ending is a report with a status.
    pub fn solve<'a>(
        &mut self,
        problem: &mut dyn Problem<T>,
        start: impl Into<Start<'a, T>>,
    ) -> Result<&Report<T>, Error> {
        self.solve_observed(problem, start, |_| Control::Continue)
    }

    /// [`solve`](Self::solve), calling `observer` at the start and after every iteration.
    pub fn solve_observed<'a>(
        &mut self,
        problem: &mut dyn Problem<T>,
        start: impl Into<Start<'a, T>>,
        mut observer: impl FnMut(&Progress<'_, T>) -> Control,
    ) -> Result<&Report<T>, Error> {
        let report = self.driver.solve(
            &self.kernels,
            &self.options,
            self.stop.as_deref(),
            problem,
            start.into(),
            &mut observer,
        )?;
        if self.options.json {
            let record = crate::record::record(report, &self.kernels)?;
            if self.kernels.rank() == 0 {
                crate::table::print_line(format_args!("\n{record}"));
            }
        }
        Ok(report)
    }

    /// The last solve's report. After an error it holds the best point that was reached, with
    /// [`Status::Failed`](crate::Status::Failed); it is `None` if the input was refused.
    pub fn report(&self) -> Option<&Report<T>> {
        self.driver.report()
    }
}
