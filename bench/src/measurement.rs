//! What one solve cost.

use std::fmt;

use exapen::{Error, Options, Problem, Report, Solver, Status};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// The result and the cost of a solve, as one flat record.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Measurement {
    /// The name of the solve's [`Status`].
    pub status: String,
    /// The objective at the returned point.
    pub objective: f64,
    /// The largest violation of a constraint.
    pub primal_residual: f64,
    /// The largest error in stationarity or complementarity.
    pub dual_residual: f64,
    /// n.
    pub variables: usize,
    /// m.
    pub constraints: usize,
    /// Steps taken.
    pub iterations: usize,
    /// Points at which f and c were evaluated.
    pub evaluations: usize,
    /// Evaluations of ∇f.
    pub gradients: usize,
    /// Products J·v and Jᵀ·w together.
    pub products: usize,
    /// Hessian products.
    pub hessian_products: usize,
    /// Iterations of CG and MINRES-QLP.
    pub krylov_iterations: usize,
    /// The preconditioner that was in use at the end.
    pub preconditioner_used: String,
    /// Wall-clock time of the solve, without building the problem.
    pub seconds: f64,
    /// The part of it outside the problem's callbacks.
    pub solver_seconds: f64,
    /// The part of it inside them.
    pub callback_seconds: f64,
    /// The part of the callbacks' time in products.
    pub product_seconds: f64,
    /// The part of the callbacks' time in the problem's own preconditioner.
    pub preconditioner_seconds: f64,
    /// The most memory that the whole process has ever held, where the system tells (Linux).
    pub peak_memory_bytes: Option<u64>,
}

/// Solves `problem` from `start` on the current `rayon` pool, and records the cost.
///
/// ```no_run
/// use exapen_bench::{measure, problems::Chain};
///
/// let measurement = measure(&mut Chain::new(100, 1.0)?, &[0.0; 300], exapen::Options::default())?;
/// assert!(measurement.solved());
/// # Ok::<(), exapen::Error>(())
/// ```
pub fn measure(
    problem: &mut impl Problem,
    start: &[f64],
    options: Options,
) -> Result<Measurement, Error> {
    Ok(Solver::new(options)?.solve(problem, start)?.into())
}

/// Runs `work` on a pool of its own with this many threads, or one for each core if that is 0.
pub fn on_threads<V: Send, E: From<Error> + Send>(
    threads: usize,
    work: impl FnOnce() -> Result<V, E> + Send,
) -> Result<V, E> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|error| Error::InvalidInput(format!("cannot start {threads} threads: {error}")))?
        .install(work)
}

/// Nothing measured: no status, counts of 0, and NaN for every real number.
impl Default for Measurement {
    fn default() -> Self {
        Self {
            status: String::new(),
            objective: f64::NAN,
            primal_residual: f64::NAN,
            dual_residual: f64::NAN,
            variables: 0,
            constraints: 0,
            iterations: 0,
            evaluations: 0,
            gradients: 0,
            products: 0,
            hessian_products: 0,
            krylov_iterations: 0,
            preconditioner_used: String::new(),
            seconds: f64::NAN,
            solver_seconds: f64::NAN,
            callback_seconds: f64::NAN,
            product_seconds: f64::NAN,
            preconditioner_seconds: f64::NAN,
            peak_memory_bytes: None,
        }
    }
}

impl Measurement {
    /// Reads a record that has at least a status and a time. JSON writes NaN as null.
    pub(crate) fn from_json(line: &str) -> Option<Self> {
        let mut record: Map<String, Value> = serde_json::from_str(line).ok()?;
        record.retain(|_, value| !value.is_null());
        let measurement: Self = serde_json::from_value(record.into()).ok()?;
        (!measurement.status.is_empty() && measurement.seconds >= 0.0).then_some(measurement)
    }

    /// Whether the problem was solved.
    pub fn solved(&self) -> bool {
        self.status == Status::Solved.name()
    }
}

impl From<&Report> for Measurement {
    fn from(report: &Report) -> Self {
        let (counts, times) = (&report.counts, &report.times);
        Self {
            status: report.status.name().into(),
            objective: report.objective,
            primal_residual: report.primal_residual,
            dual_residual: report.dual_residual,
            variables: report.x.len(),
            constraints: report.multipliers.len(),
            iterations: report.iterations,
            evaluations: counts.evaluations,
            gradients: counts.gradients,
            products: counts.products,
            hessian_products: counts.hessian_products,
            krylov_iterations: counts.krylov_iterations,
            preconditioner_used: report.preconditioner.into(),
            seconds: times.total.as_secs_f64(),
            solver_seconds: times.solver().as_secs_f64(),
            callback_seconds: times.callbacks().as_secs_f64(),
            product_seconds: times.products.as_secs_f64(),
            preconditioner_seconds: times.preconditioner.as_secs_f64(),
            peak_memory_bytes: peak_memory(),
        }
    }
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { variables, constraints, status, iterations, products, gradients, .. } = self;
        let Self { primal_residual, dual_residual, seconds, solver_seconds, .. } = self;
        writeln!(f, "problem         {variables} variables, {constraints} constraints")?;
        writeln!(f, "status          {status} after {iterations} iterations")?;
        writeln!(f, "objective       {:.9}", self.objective)?;
        writeln!(f, "residuals       primal {primal_residual:.1e}, dual {dual_residual:.1e}")?;
        writeln!(f, "work            {gradients} gradients, {products} products")?;
        writeln!(f, "preconditioner  {}", self.preconditioner_used)?;
        write!(f, "time            {seconds:.3} s, of which {solver_seconds:.3} s in the solver")?;
        match self.peak_memory_bytes {
            Some(bytes) => write!(f, "\npeak memory     {:.0} MB", bytes as f64 / 1e6),
            None => Ok(()),
        }
    }
}

fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(1024 * line.split_whitespace().next()?.parse::<u64>().ok()?)
}
