//! What a solve returns.

use std::fmt;
use std::time::Duration;

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// Both residuals are at most `tol` at the returned x and y, no error matters on its own scale,
    /// the objective is accurate, and Hessian products, if there are any, show no way down.
    Solved,
    /// The violation is above `tol`, no step of the linearized constraints lowers it, and a restart
    /// from a perturbed point found no smaller one. The verdict is local.
    Infeasible,
    /// The objective falls without limit along feasible points, with no bound in the way.
    Unbounded,
    /// No more progress was possible, and no verdict was reached. The residuals give the accuracy reached.
    Stalled,
    /// `max_iterations` was reached.
    IterationLimit,
    /// `max_evaluations` or `max_products` was reached.
    EvaluationLimit,
    /// `max_seconds` passed.
    TimeLimit,
    /// An observer, a callback or the stop flag asked for the end.
    Stopped,
    /// The solve returned an error. Seen only through [`Solver::report`](crate::Solver::report).
    Failed,
    /// The point is a solution as far as the functions can tell: every error that is left is within
    /// `tol` on its own scale, or within their `precision`. A residual is still above `tol`.
    PrecisionLimit,
}

impl Status {
    /// A short name in lower case, such as `solved` or `iteration-limit`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Solved => "solved",
            Self::Infeasible => "infeasible",
            Self::Unbounded => "unbounded",
            Self::Stalled => "stalled",
            Self::IterationLimit => "iteration-limit",
            Self::EvaluationLimit => "evaluation-limit",
            Self::TimeLimit => "time-limit",
            Self::Stopped => "stopped",
            Self::Failed => "failed",
            Self::PrecisionLimit => "precision-limit",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// How often each kind of work was done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Points at which f and c were evaluated.
    pub evaluations: usize,
    /// Evaluations of ∇f.
    pub gradients: usize,
    /// Products J·v and Jᵀ·w together, probing included.
    pub products: usize,
    /// Calls of the problem's Hessian product.
    pub hessian_products: usize,
    /// Iterations of CG and MINRES-QLP.
    pub krylov_iterations: usize,
    /// Krylov solves that `max_krylov_iterations` cut short.
    pub capped_krylov_solves: usize,
    /// Factorizations by the automatic preconditioner.
    pub factorizations: usize,
    /// Calls of the problem's state solve and adjoint solve together.
    pub state_solves: usize,
    /// Calls of the problem's metric solve.
    pub metric_solves: usize,
    /// Applications of the problem's own preconditioner, or of the automatic one.
    pub preconditioner_applications: usize,
}

/// Where the wall-clock time went.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Times {
    /// The whole solve.
    pub total: Duration,
    /// In the problem's f, c, ∇f, `linearize`, matrix values and regularizer.
    pub functions: Duration,
    /// In the problem's Jacobian and Hessian products.
    pub products: Duration,
    /// In the problem's own preconditioner, solves and metric.
    pub preconditioner: Duration,
    /// In the problem's state solves, adjoint solves and metric. It is part of
    /// [`preconditioner`](Self::preconditioner).
    pub solves: Duration,
    /// In the automatic preconditioner's factorizations. It is part of [`solver`](Self::solver).
    pub factorizations: Duration,
}

impl Times {
    /// All time spent in the problem's callbacks.
    pub fn callbacks(&self) -> Duration {
        self.functions + self.products + self.preconditioner
    }

    /// All time spent outside them.
    pub fn solver(&self) -> Duration {
        self.total.saturating_sub(self.callbacks())
    }
}

/// The result of a solve: the solution, or else the best point that was found.
///
/// The objective, the multipliers and the residuals all belong to `x`. In a distributed solve the
/// vectors are this process's slices. Printing a report gives a summary.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report<T = f64> {
    /// How the solve ended.
    pub status: Status,
    /// The point.
    pub x: Vec<T>,
    /// y, with L = f + yᵀc: at most 0 at an active c_lo, and at least 0 at an active c_hi.
    pub multipliers: Vec<T>,
    /// z, with ∇f + Jᵀy + z ≈ 0: at most 0 at an active x_lo, and at least 0 at an active x_hi.
    pub bound_multipliers: Vec<T>,
    /// f(x) + r(x); NaN if the solve ended before the first evaluation.
    pub objective: f64,
    /// The largest violation of a constraint, as it is compared with `tol`.
    pub primal_residual: f64,
    /// The largest error in stationarity or complementarity, as it is compared with `tol`.
    pub dual_residual: f64,
    /// Steps taken.
    pub iterations: usize,
    /// Evaluations and products.
    pub counts: Counts,
    /// The breakdown of the time.
    pub times: Times,
    /// The preconditioner that was in use at the end, and why if it is a fallback. For people to
    /// read: the wording may change.
    pub preconditioner: &'static str,
    /// The kind of step that was taken at the end, and why if it is a fallback. Likewise for people.
    pub steps: &'static str,
    /// Checkpoints that could not be written, as on a full disk, and did not end the solve.
    pub failed_checkpoints: usize,
}

impl<T> Report<T> {
    pub(crate) fn empty() -> Self {
        Self {
            status: Status::Failed,
            x: Vec::new(),
            multipliers: Vec::new(),
            bound_multipliers: Vec::new(),
            objective: f64::NAN,
            primal_residual: f64::INFINITY,
            dual_residual: f64::INFINITY,
            iterations: 0,
            counts: Counts::default(),
            times: Times::default(),
            preconditioner: "none",
            steps: "none",
            failed_checkpoints: 0,
        }
    }
}

/// What the table and the report say of so many Krylov solves that reached their cap.
pub(crate) struct CappedSolves(pub usize);

impl fmt::Display for CappedSolves {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Krylov solves cut short by max_krylov_iterations: {}; give a better preconditioner, or raise it",
            self.0
        )
    }
}

impl<T> fmt::Display for Report<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (counts, times) = (&self.counts, &self.times);
        writeln!(f, "status          {} after {} iterations", self.status, self.iterations)?;
        writeln!(f, "objective       {:.9e}", self.objective)?;
        writeln!(
            f,
            "residuals       primal {:.1e}, dual {:.1e}",
            self.primal_residual, self.dual_residual
        )?;
        writeln!(
            f,
            "work            {} evaluations, {} gradients, {} products, {} Hessian products",
            counts.evaluations, counts.gradients, counts.products, counts.hessian_products
        )?;
        if counts.state_solves + counts.metric_solves > 0 {
            writeln!(
                f,
                "solves          {} state and adjoint, {} metric, in {:.3?}",
                counts.state_solves, counts.metric_solves, times.solves
            )?;
        }
        writeln!(f, "steps           {}", self.steps)?;
        write!(f, "preconditioner  {}", self.preconditioner)?;
        match counts.preconditioner_applications {
            0 => writeln!(f)?,
            count => writeln!(f, "; {count} applications")?,
        }
        if counts.capped_krylov_solves > 0 {
            writeln!(f, "warning         {}", CappedSolves(counts.capped_krylov_solves))?;
        }
        if self.failed_checkpoints > 0 {
            writeln!(f, "warning         checkpoints not written: {}", self.failed_checkpoints)?;
        }
        write!(
            f,
            "time            {:.3?}: functions {:.3?}, products {:.3?}, preconditioner {:.3?}, solver {:.3?}",
            times.total,
            times.functions,
            times.products,
            times.preconditioner,
            times.solver()
        )
    }
}
