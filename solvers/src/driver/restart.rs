//! Starting a method afresh after a dead end: near the best point, or anywhere within the bounds.

use exapen_core::internal::Random;
use exapen_core::{Error, Scalar};

use super::Run;
use crate::engine::verdict::DeadEnd;
use crate::model::{Context, Residuals, START_MARGIN, scale_of};
use crate::{Preset, Status};

/// A perturbation begins at this share of each entry's size.
const RADIUS: f64 = 0.1;

/// Near a solution it is this multiple of the dual residual instead.
const NEAR_SHARE: f64 = 0.01;

/// It shrinks until it multiplies the violation by at most this.
const FARTHEST: f64 = 10.0;

/// A redrawn start is refused if it multiplies the violation by more: such bounds only stand for
/// infinity.
const FARTHEST_DRAW: f64 = 1e3;

impl<T: Scalar> Run<T> {
    /// Tries to get out of a dead end. Returns the status if there is no way out.
    pub(super) fn recover(
        &mut self,
        cx: &mut Context<'_, T>,
        residuals: &Residuals,
        dead_end: DeadEnd,
    ) -> Result<Option<Status>, Error> {
        if cx.is_reduced() {
            return self.leave_null_space(cx, residuals).map(|()| None);
        }
        if self.method.change_way() {
            return self.restart_here(cx, residuals).map(|()| None);
        }
        // The method's regularization may be all that keeps the violation where it is.
        // A paper's method gets that help only where the alternative is a verdict.
        let own = cx.options.preset != Preset::Paper;
        let infeasible = own && residuals.primal > cx.target.sqrt() || dead_end.stationary;
        if infeasible && self.judge.may_restore() && self.restore(cx)? {
            if self.judge.note_restoration(cx)? {
                self.restart_cold(cx)?;
                return Ok(None);
            }
            return Ok(Some(Status::Stalled));
        }
        let (status, retries) = self.judge.assess(cx, (residuals, self.iteration), dead_end);
        let report = &self.judge.best.report;
        let near = own && !dead_end.stationary && report.primal_residual <= cx.target.sqrt();
        // Near a solution, a restart must not undo more than the error that is left.
        let radius = if near {
            (NEAR_SHARE * report.dual_residual).clamp(10.0 * T::EPSILON.sqrt(), RADIUS)
        } else {
            RADIUS
        };
        if !(retries && self.perturb(cx, residuals, radius)?) {
            return Ok(Some(self.judge.end(cx, residuals, status)));
        }
        if near {
            cx.kernels.copy(&mut cx.model.at.multipliers, &self.judge.best.report.multipliers);
            cx.advance()?;
            self.rescale(cx)?;
            return self.restart_method(cx, true).map(|()| None);
        }
        cx.kernels.fill(&mut cx.model.at.multipliers, 0.0);
        cx.advance()?;
        if dead_end.stationary {
            self.restore(cx)?;
        }
        self.restart_cold(cx).map(|()| None)
    }

    /// Helps a method whose penalty no longer lowers the violation.
    pub(super) fn relieve(
        &mut self,
        cx: &mut Context<'_, T>,
        residuals: &Residuals,
    ) -> Result<(), Error> {
        if cx.is_reduced() {
            return self.leave_null_space(cx, residuals);
        }
        if self.restore(cx)? { self.restart_cold(cx) } else { Ok(()) }
    }

    /// Moves to the trial point, which has been evaluated, and starts the method there with the
    /// present multipliers.
    pub(super) fn restart_warm(&mut self, cx: &mut Context<'_, T>) -> Result<(), Error> {
        cx.advance()?;
        self.restart_method(cx, true)
    }

    /// Answers an `error` in a step. If a derivative was undefined on a bound, the method starts again
    /// just inside.
    pub(super) fn retreat(&mut self, cx: &mut Context<'_, T>, error: Error) -> Result<(), Error> {
        cx.retreat(error, START_MARGIN)?;
        self.renew_method(cx, true)
    }

    /// Starts another kind of step at the current point, whose multipliers stay if it is nearly feasible.
    pub(super) fn restart_here(
        &mut self,
        cx: &mut Context<'_, T>,
        residuals: &Residuals,
    ) -> Result<(), Error> {
        let warm = residuals.primal <= cx.target.sqrt();
        if !warm {
            cx.kernels.fill(&mut cx.model.at.multipliers, 0.0);
            cx.refresh_lagrangian()?;
            self.move_inside(cx)?;
        }
        self.restart_method(cx, warm)
    }

    /// Starts the method at the current point without multipliers.
    fn restart_cold(&mut self, cx: &mut Context<'_, T>) -> Result<(), Error> {
        cx.kernels.fill(&mut cx.model.at.multipliers, 0.0);
        cx.refresh_lagrangian()?;
        self.rescale(cx)?;
        self.move_inside(cx)?;
        self.restart_method(cx, false)
    }

    /// Moves off the bounds as a start would, if the method needs that.
    fn move_inside(&mut self, cx: &mut Context<'_, T>) -> Result<(), Error> {
        if !(self.method.needs_interior() && cx.model.variables.any_finite) {
            return Ok(());
        }
        cx.kernels.copy(&mut cx.model.trial.x, &cx.model.at.x);
        if try_inside(cx, START_MARGIN)? { cx.advance() } else { Ok(()) }
    }

    pub(super) fn restart_method(
        &mut self,
        cx: &mut Context<'_, T>,
        warm: bool,
    ) -> Result<(), Error> {
        self.judge.restart();
        self.renew_method(cx, warm)
    }

    /// Starts the method at the current point. The run is judged as before, so that this cannot
    /// put off a verdict for ever.
    pub(super) fn renew_method(
        &mut self,
        cx: &mut Context<'_, T>,
        warm: bool,
    ) -> Result<(), Error> {
        self.solver.restart(cx);
        self.solver.start(cx)?;
        self.method.reset(cx);
        let residuals = Residuals::measure(cx)?;
        self.method.start(cx, &mut self.solver, warm.then_some(&residuals))
    }

    /// Evaluates a trial point within this share of each entry's size from the best point. Returns
    /// `false` if no point there will do.
    fn perturb(
        &mut self,
        cx: &mut Context<'_, T>,
        residuals: &Residuals,
        mut radius: f64,
    ) -> Result<bool, Error> {
        let kernels = cx.kernels;
        let mut random = Random::new(((self.judge.restarts as u64) << 32) + kernels.rank() as u64);
        let limit = FARTHEST
            * cx.violation_norm(&cx.model.at.constraints, None)?.max(residuals.violation).max(1.0);
        while radius > T::EPSILON.sqrt() {
            let model = &mut *cx.model;
            let [w, masses] = model.metric.parts();
            model.trial.x.fill_with(|| T::narrow(radius * random.probe()));
            kernels.map(
                [&mut model.trial.x],
                [&self.judge.best.report.x, w, masses],
                |[noise], [x, w, mass]| {
                    [x + noise * (x.abs() + scale_of(w, mass) * radius / RADIUS)]
                },
            );
            model.variables.push_inside(
                kernels,
                &mut model.trial.x,
                radius.min(START_MARGIN),
                [w, masses],
            );
            cx.admit_trial()?;
            if is_within(cx, limit)? {
                return Ok(true);
            }
            radius /= 10.0;
        }
        Ok(false)
    }

    /// Restarts with the variables that have both bounds drawn at random between them, if there are
    /// any and the point will do.
    pub(super) fn redraw(&mut self, cx: &mut Context<'_, T>) -> Result<(), Error> {
        let (kernels, model) = (cx.kernels, &mut *cx.model);
        self.redraws += 1;
        let mut drawn = 0.0;
        if let Some((lower, upper)) = model.variables.get() {
            // x is part of the seed, so that solves from many starts do not all draw alike.
            let [seed] = kernels.sum([&model.at.x], |[x]| [x])?;
            let mut random = Random::new(
                seed.to_bits() ^ (((self.redraws as u64) << 32) + kernels.rank() as u64),
            );
            model.trial.x.fill_with(|| T::narrow(random.uniform(0.0, 1.0)));
            let inputs = [&model.at.x[..], lower, upper];
            [drawn] =
                kernels.map_sum([&mut model.trial.x], inputs, |[share], [x, low, high]| {
                    let boxed = low < high && (high - low).is_finite();
                    (
                        [if boxed { (low + share * (high - low)).min(high) } else { x }],
                        [f64::from(boxed)],
                    )
                })?;
        }
        if drawn == 0.0 {
            self.redraws = cx.options.max_redraws;
            return Ok(());
        }
        if is_within(
            cx,
            FARTHEST_DRAW * cx.violation_norm(&cx.model.at.constraints, None)?.max(1.0),
        )? {
            cx.kernels.fill(&mut cx.model.at.multipliers, 0.0);
            cx.advance()?;
            self.restart_method(cx, false)?;
        }
        Ok(())
    }
}

/// Evaluates the trial point, and returns whether it is defined with a violation within `limit`.
fn is_within<T: Scalar>(cx: &mut Context<'_, T>, limit: f64) -> Result<bool, Error> {
    Ok(cx.try_evaluate()?.is_none()
        && cx.violation_norm(&cx.model.trial.constraints, None)? <= limit)
}

/// Moves the trial point off its bounds by this `margin`. Returns whether that is a new point, at which
/// the problem has been evaluated.
pub(super) fn try_inside<T: Scalar>(cx: &mut Context<'_, T>, margin: f64) -> Result<bool, Error> {
    let model = &mut *cx.model;
    model.variables.push_inside(cx.kernels, &mut model.trial.x, margin, model.metric.parts());
    Ok(differ(cx, &cx.model.trial.x)? && cx.try_evaluate()?.is_none())
}

/// Whether `x` is another point than the current one.
pub(super) fn differ<T: Scalar>(cx: &Context<'_, T>, x: &[T]) -> Result<bool, Error> {
    Ok(cx.kernels.sum([x, &cx.model.at.x], |[x, at]| [f64::from(x != at)])?[0] > 0.0)
}
