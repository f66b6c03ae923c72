//! Multipliers that do not come straight from the subproblem.

use exapen_core::{Error, Scalar};

use super::{ExactPenalty, Here};
use crate::methods::common::{FORCING, estimate_limit};
use crate::model::{Context, Residuals};
use crate::prox::{Search, Subproblem};
use crate::saddle::{Accuracy, Saddle};

/// Least squares is tried when the dual residual is within this factor of the tolerance.
const WITHIN_REACH: f64 = 1e3;

/// Multipliers are suspect when they balance a force this many times the gradient.
const SUSPECT: f64 = 3.0;

impl<T: Scalar> ExactPenalty<T> {
    /// Gives a cold start its least-squares multipliers.
    pub(super) fn estimate_multipliers(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
    ) -> Result<(), Error> {
        if cx.sizes[1] == 0
            || self.interior.mu == 0.0 && cx.kernels.norm_max(&cx.model.at.gradient)? == 0.0
        {
            return Ok(());
        }
        self.fit_multipliers(cx, saddle, estimate_limit(cx))
    }

    /// A quasi-Newton step's multipliers lag behind its point. Where a factor makes them cheap,
    /// least-squares ones can show that a feasible point is already a solution.
    pub(super) fn polish_multipliers(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
    ) -> Result<(), Error> {
        if self.interior.mu > 0.0
            || cx.sizes[1] == 0
            || !saddle.is_factorized()
            || saddle.curvature.is_operator()
        {
            return Ok(());
        }
        let Residuals { primal, dual, .. } = Residuals::measure(cx)?;
        if primal <= cx.tolerance && cx.tolerance < dual && dual <= WITHIN_REACH * cx.tolerance {
            self.fit_multipliers(cx, saddle, f64::INFINITY)?;
        }
        Ok(())
    }

    /// Far from feasibility, most of dy may be the price of the long step back to it. Such
    /// multipliers inflate the Hessian, which inflates the next ones. This removes that part.
    pub(super) fn purify_multipliers(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        here: &Here,
    ) -> Result<(), Error> {
        if here.merit.violation <= here.tolerable {
            return Ok(());
        }
        let (kernels, at) = (cx.kernels, &cx.model.at);
        let problem = self.interior.subproblem(cx, self.regularization.value, self.penalty.value);
        let inputs = [problem.top, &self.step.jt_dy, &at.gradient, &at.lagrangian];
        let [force, gradient] =
            kernels.max(inputs, |[top, jt_dy, g, r]| [(top + jt_dy).abs(), (g + top - r).abs()])?;
        let (excess, accuracy) = (&self.interior.excess, Accuracy::relative(FORCING));
        if force > SUSPECT * gradient
            && self.secular.solve_again(cx, saddle, &problem, excess, &accuracy)?.reliable
        {
            kernels.axpy(&mut self.step.dy, -1.0, &self.secular.spare.dy);
            kernels.axpy(&mut self.step.jt_dy, -1.0, &self.secular.spare.jt_dy);
        }
        Ok(())
    }

    /// Sets y to the least-squares multipliers, unless their norm is above `limit`.
    fn fit_multipliers(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        limit: f64,
    ) -> Result<(), Error> {
        self.interior.linearize(cx, false);
        let problem = Subproblem {
            curvature: false,
            ..self.interior.subproblem(cx, cx.model.scales.unit, limit)
        };
        let how = (&Search::AT_ZERO, &Accuracy::relative(FORCING));
        if self
            .secular
            .solve(cx, saddle, &problem, how, &mut self.step)?
            .is_some_and(|root| root.converged)
        {
            cx.kernels.axpy(&mut cx.model.at.multipliers, 1.0, &self.step.dy);
            cx.refresh_lagrangian()?;
        }
        Ok(())
    }
}
