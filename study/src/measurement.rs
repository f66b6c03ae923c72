//! What one solve cost.

use std::fmt;

use exapen::{Error, Kernels, Options, Problem, Report, Solver, Status};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// In `inversion`, the target is a reduced objective within this share of the best one.
pub const TARGET_GAP: f64 = 1e-6;

const FIELDS_AGREE: &str = "the solver's record has the fields of a measurement";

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
    /// State and adjoint solves together.
    pub state_solves: usize,
    /// The V-cycles in them, in `inversion`.
    pub v_cycles: usize,
    /// Solves with the metric.
    pub metric_solves: usize,
    /// Applications of the preconditioner.
    pub preconditioner_applications: usize,
    /// In `inversion`, the objective at the returned control and its own, accurate state.
    pub reduced_objective: Option<f64>,
    /// The state solves after which the reduced objective stayed within a relative 10⁻⁶ of the
    /// best final one.
    pub solves_to_target: Option<usize>,
    /// The time at that point.
    pub seconds_to_target: Option<f64>,
    /// `solves_to_target` as a multiple of the baseline's.
    pub solves_ratio: Option<f64>,
    /// `seconds_to_target` as a multiple of the baseline's.
    pub seconds_ratio: Option<f64>,
    /// The run of Gauss-Newton-CG that this one is compared with.
    pub baseline_run: Option<Box<Measurement>>,
}

/// Solves `problem` from `start` on the current `rayon` pool, and records the cost.
///
/// ```no_run
/// # use exapen_study as exapen_bench;
/// let mut problem = exapen::FnProblem::new(1, 0)
///     .with_objective(|x: &[f64]| x[0].cosh())
///     .with_gradient(|x, g| g[0] = x[0].sinh());
/// let measurement = exapen_bench::measure(&mut problem, &[1.0], exapen::Options::default())?;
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
            state_solves: 0,
            v_cycles: 0,
            metric_solves: 0,
            preconditioner_applications: 0,
            reduced_objective: None,
            solves_to_target: None,
            seconds_to_target: None,
            solves_ratio: None,
            seconds_ratio: None,
            baseline_run: None,
        }
    }
}

impl Measurement {
    /// Reads a record that has at least a status and a time. JSON writes NaN as null.
    pub(crate) fn from_json(line: &str) -> Option<Self> {
        let measurement = Self::from_record(serde_json::from_str(line).ok()?).ok()?;
        (!measurement.status.is_empty() && measurement.seconds >= 0.0).then_some(measurement)
    }

    fn from_record(record: Value) -> serde_json::Result<Self> {
        serde_json::from_value(without_nulls(record))
    }

    /// Whether the problem was solved.
    pub fn solved(&self) -> bool {
        self.status == Status::Solved.name()
    }

    /// With the sizes and the memory added over the processes, which all call this together.
    #[doc(hidden)]
    pub fn summed(self, kernels: &Kernels) -> Result<Self, Error> {
        let sums = Self::from_record(exapen::summed_record(json!(self), kernels)?);
        let Self { variables, constraints, peak_memory_bytes, .. } = sums.expect(FIELDS_AGREE);
        Ok(Self { variables, constraints, peak_memory_bytes, ..self })
    }

    /// The lines on the state solves of `inversion`.
    fn write_solves(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { state_solves, v_cycles, metric_solves, .. } = self;
        writeln!(
            f,
            "solves          {state_solves} PDE with {v_cycles} V-cycles, {metric_solves} metric"
        )?;
        write!(f, "gap of {TARGET_GAP:.0e}     ")?;
        match self.solves_to_target.zip(self.seconds_to_target) {
            Some((solves, seconds)) => writeln!(f, "after {solves} PDE solves and {seconds:.3} s"),
            None => writeln!(f, "not reached"),
        }
    }

    /// The baseline's own lines, and the ratios.
    fn write_comparison(&self, baseline: &Self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n\nGauss-Newton-CG\n{baseline}\n\nExapen / Gauss-Newton-CG")?;
        if let Some((solves, seconds)) = self.solves_ratio.zip(self.seconds_ratio) {
            write!(f, "\nto the gap      PDE solves {solves:.2}, time {seconds:.2}")?;
        }
        let solves = self.state_solves as f64 / baseline.state_solves as f64;
        write!(
            f,
            "\nto the end      PDE solves {solves:.2}, time {:.2}",
            self.seconds / baseline.seconds
        )
    }
}

fn without_nulls(value: Value) -> Value {
    let Value::Object(record) = value else { return value };
    let fields = record.into_iter().filter(|(_, value)| !value.is_null());
    fields.map(|(key, value)| (key, without_nulls(value))).collect()
}

impl From<&Report> for Measurement {
    fn from(report: &Report) -> Self {
        let record = Self::from_record(exapen::local_record(report)).expect(FIELDS_AGREE);
        // These may be infinite, which JSON cannot say.
        let &Report { objective, primal_residual, dual_residual, .. } = report;
        Self { objective, primal_residual, dual_residual, ..record }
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
        if self.reduced_objective.is_some() {
            self.write_solves(f)?;
        }
        writeln!(f, "preconditioner  {}", self.preconditioner_used)?;
        write!(f, "time            {seconds:.3} s")?;
        if !solver_seconds.is_nan() {
            write!(f, ", of which {solver_seconds:.3} s in the solver")?;
        }
        if let Some(bytes) = self.peak_memory_bytes.map(|bytes| bytes as f64) {
            let each = bytes / *variables as f64;
            write!(f, "\npeak memory     {:.0} MB, {each:.0} bytes a variable", bytes / 1e6)?;
        }
        self.baseline_run.as_ref().map_or(Ok(()), |baseline| self.write_comparison(baseline, f))
    }
}

#[cfg(test)]
mod tests {
    use exapen::{CallbackResult, Communicator, Reduction};

    use super::*;

    /// One of two processes that have the same numbers.
    struct Twin;

    impl Communicator for Twin {
        fn rank(&self) -> usize {
            0
        }

        fn size(&self) -> usize {
            2
        }

        fn all_reduce(&self, values: &mut [f64], reduction: Reduction) -> CallbackResult {
            let copies = if reduction == Reduction::Sum { 2.0 } else { 1.0 };
            values.iter_mut().for_each(|value| *value *= copies);
            Ok(())
        }
    }

    #[test]
    fn sizes_and_known_memory_are_added_and_the_rest_is_kept() {
        let kernels = Kernels::default().distributed(std::rc::Rc::new(Twin));
        for (own, all) in [(Some(7), Some(14)), (None, None)] {
            let mut one = Measurement { variables: 3, constraints: 2, ..Default::default() };
            (one.peak_memory_bytes, one.products, one.objective) = (own, 5, f64::INFINITY);
            let sum = one.summed(&kernels).unwrap();
            assert_eq!((sum.variables, sum.constraints, sum.peak_memory_bytes), (6, 4, all));
            assert_eq!((sum.products, sum.objective), (5, f64::INFINITY));
        }
    }
}
