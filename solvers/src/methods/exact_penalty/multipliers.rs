//! The multipliers with which the next iteration begins.

use exapen_core::{Error, Scalar};

use super::{ExactPenalty, Workspace};
use crate::engine::step::{Accuracy, StepSolver};
use crate::model::Context;

/// Multipliers are suspect when they balance a force this many times the gradient.
const SUSPECT: f64 = 3.0;

impl<T: Scalar> ExactPenalty<T> {
    /// Far from feasibility, most of dy may belong to the normal step, the long way back to it. Such
    /// multipliers inflate the Hessian, which inflates the next ones. This removes that part.
    pub(super) fn keep_tangential_multipliers(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
    ) -> Result<(), Error> {
        if self.search.current.violation <= self.search.tolerable {
            return Ok(());
        }
        let (kernels, at, Workspace { interior, secular, step, .. }) =
            (cx.kernels, &cx.model.at, &mut self.work);
        let problem = interior.subproblem(cx, self.regularization.value, self.penalty.value);
        let inputs = [problem.top, &step.jt_dy, &at.gradient, &at.lagrangian];
        let [force, gradient] =
            kernels.max(inputs, |[top, jt_dy, g, r]| [(top + jt_dy).abs(), (g + top - r).abs()])?;
        let accuracy = Accuracy::ROUGH;
        if force > SUSPECT * gradient
            && secular.correct(cx, solver, &problem, interior.excess(cx), &accuracy)?.reliable
        {
            kernels.axpy(&mut step.dy, -1.0, &secular.spare.dy);
            kernels.axpy(&mut step.jt_dy, -1.0, &secular.spare.jt_dy);
        }
        Ok(())
    }
}
