//! The best point so far, kept in the report so that any ending can return it.

use exapen_core::internal::{Archive, occupy, reset};
use exapen_core::{Error, Scalar};

use crate::Report;
use crate::model::{Context, Residuals};

const MUCH_SMALLER: f64 = 0.1;

/// An exact penalty is this multiple of ‖y‖.
const PENALTY_MARGIN: f64 = 2.0;

pub(crate) struct Best<T> {
    pub report: Report<T>,
    /// Lower is better, in lexicographic order.
    rank: [f64; 3],
    /// The point's violation, without automatic scaling.
    pub violation: f64,
    /// The least such violation of any point.
    pub least_violation: f64,
    /// The point's weighted violation, and the norm of its multipliers.
    merit: [f64; 2],
    /// Iterations since there was a better point.
    pub age: usize,
    /// Some point so far was feasible, which disproves infeasibility.
    pub feasible: bool,
}

impl<T> Default for Best<T> {
    fn default() -> Self {
        Self {
            report: Report::empty(),
            rank: [f64::INFINITY; 3],
            violation: f64::INFINITY,
            least_violation: f64::INFINITY,
            merit: [0.0; 2],
            age: 0,
            feasible: false,
        }
    }
}

impl<T: Scalar> Best<T> {
    /// Makes the report hold the start, of which nothing is known yet.
    pub fn clear(&mut self, cx: &Context<'_, T>) {
        let (report, (n, m)) = (&mut self.report, cx.lengths());
        occupy(&mut report.x, n);
        reset(&mut report.bound_multipliers, n);
        occupy(&mut report.multipliers, m);
        cx.kernels.copy(&mut report.x, &cx.model.trial.x);
        (report.objective, report.primal_residual, report.dual_residual) =
            (f64::NAN, f64::INFINITY, f64::INFINITY);
        (self.least_violation, self.merit, self.age) = (f64::INFINITY, [0.0; 2], 0);
        (self.rank, self.violation, self.feasible) = ([f64::INFINITY; 3], f64::INFINITY, false);
    }

    /// Adds the start's f and violation, in case no derivative can be had.
    pub fn record_start(&mut self, cx: &Context<'_, T>) -> Result<(), Error> {
        let (report, model) = (&mut self.report, &cx.model);
        report.objective = model.trial.objective;
        let violations = &mut report.multipliers;
        model.rows.violation(cx.kernels, &model.trial.constraints, violations);
        let largest =
            cx.kernels.max([violations, &model.scales.row_test], |[v, test]| [v.abs() * test]);
        cx.kernels.fill(violations, 0.0);
        report.primal_residual = largest?[0].max(0.0);
        Ok(())
    }

    /// Keeps the current point if it is better. Its `inaccuracy` is that of the close look, if its
    /// residuals are small enough for one.
    ///
    /// Near a solution (residuals below √tol) the smaller errors are better. Elsewhere a nearly
    /// feasible point is better for a lower objective, and an infeasible one for a smaller violation.
    /// But a feasible start must not outrank all the work done since: a point also wins if it is
    /// nearer to stationarity, and lower on an exact penalty function.
    pub fn offer(
        &mut self,
        cx: &Context<'_, T>,
        residuals: &Residuals,
        inaccuracy: Option<f64>,
    ) -> Result<(), Error> {
        let (near, error, objective) = (cx.target.sqrt(), residuals.error(), cx.model.at.objective);
        let rank = match inaccuracy {
            Some(inaccuracy) => [-1.0, inaccuracy, error],
            None if error <= near => [0.0, error, 0.0],
            None if residuals.primal <= near => [1.0, objective, error],
            None => [2.0, residuals.plain_violation, residuals.dual],
        };
        let merit = [residuals.violation, cx.multiplier_norm(&cx.model.at.multipliers, None)?];
        let best_error = self.report.primal_residual.max(self.report.dual_residual);
        let penalty = PENALTY_MARGIN * merit[1].max(self.merit[1]);
        let fall = self.report.objective - objective + penalty * (self.merit[0] - merit[0]);
        let lower = merit[1] > 0.0 && fall > 0.0 && residuals.dual < self.report.dual_residual;
        let better = match [rank[0], self.rank[0]] {
            [2.0, 1.0] => lower || error < MUCH_SMALLER * best_error.min(1.0),
            [1.0, 2.0] => best_error >= MUCH_SMALLER * error.min(1.0),
            [2.0, 2.0] => lower || rank < self.rank,
            _ => rank < self.rank || self.rank[0].is_infinite(),
        };
        self.feasible |= residuals.primal <= cx.target;
        self.least_violation = self.least_violation.min(residuals.plain_violation);
        if better {
            (self.rank, self.merit, self.age) = (rank, merit, 0);
            self.record(cx, residuals);
            self.report.dual_residual =
                residuals.dual.max(inaccuracy.filter(|&error| error > cx.target).unwrap_or(0.0));
        }
        Ok(())
    }

    /// Makes the point, which has proved to be no minimizer, a merely feasible one.
    pub fn demote(&mut self) {
        self.rank = [1.0, self.report.objective, 0.0];
    }

    /// Makes the current point the report's, unless that has the same objective, to the tolerance,
    /// and smaller residuals.
    pub fn record_unless_better(&mut self, cx: &Context<'_, T>, residuals: &Residuals) {
        let (report, objective) = (&self.report, cx.model.at.objective);
        let same = (report.objective - objective).abs()
            <= cx.target * objective.abs().max(cx.model.scales.floor);
        if !(same && report.primal_residual.max(report.dual_residual) < residuals.error()) {
            self.record(cx, residuals);
        }
    }

    /// Makes the current point the report's.
    pub fn record(&mut self, cx: &Context<'_, T>, residuals: &Residuals) {
        let (report, at) = (&mut self.report, &cx.model.at);
        cx.kernels.copy(&mut report.x, &at.x);
        cx.kernels.copy(&mut report.multipliers, &at.multipliers);
        if cx.model.proximal.present && cx.model.variables.any_finite {
            cx.kernels
                .copy(&mut report.bound_multipliers, &cx.model.proximal.bound_multipliers.borrow());
        } else if let Some((lower, upper)) = cx.model.variables.get() {
            cx.kernels.map(
                [&mut report.bound_multipliers],
                [&at.lagrangian, lower, upper],
                |_, [r, low, high]| {
                    [if if r > 0.0 { low } else { high }.is_finite() { -r } else { 0.0 }]
                },
            );
        }
        (report.objective, report.primal_residual, report.dual_residual) =
            (at.objective, residuals.primal, residuals.dual);
        self.violation = residuals.plain_violation;
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.numbers("best.rank", &mut self.rank);
        archive.number("best.violation", &mut self.violation);
        // A file without this record knows only of the best point.
        self.least_violation = self.least_violation.min(self.violation);
        archive.number("best.least_violation", &mut self.least_violation);
        archive.numbers("best.merit", &mut self.merit);
        archive.count("best.age", &mut self.age);
        archive.flag("best.feasible", &mut self.feasible);
        archive.vector("best.x", &mut self.report.x);
        archive.vector("best.multipliers", &mut self.report.multipliers);
        archive.vector("best.bound_multipliers", &mut self.report.bound_multipliers);
        archive.number("best.objective", &mut self.report.objective);
        archive.number("best.primal", &mut self.report.primal_residual);
        archive.number("best.dual", &mut self.report.dual_residual);
    }
}
