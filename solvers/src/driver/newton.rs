//! Newton's method, for a problem with as many equalities as free variables.
//!
//! Its solutions are isolated, so f, the barrier and the penalty have nothing to decide, and can only
//! hold Newton's steps back: on the way to a solution ‖c‖ may well rise. A step is judged instead by
//! the next one that the same matrix would give, which does not depend on the rows' scales
//! (Deuflhard, 2004). If that fails, the method itself begins at the start.

use exapen_core::internal::Archive;
use exapen_core::{Error, Scalar};

use super::Run;
use super::restart::{differ, try_inside};
use crate::engine::multipliers;
use crate::engine::step::Accuracy;
use crate::model::{Context, Residuals, Trial, scale_of};

/// Newton's method has failed if it needs a shorter step, or more steps.
const SHORTEST: f64 = 1e-3;
const STEPS: usize = 50;

/// A step leaves this share of each distance to a bound.
const MARGIN: f64 = 0.01;

/// Whether the equalities are as many as the variables that are not fixed.
pub(super) fn is_square<T: Scalar>(cx: &Context<'_, T>) -> Result<bool, Error> {
    let count = |bounds: Option<(&[T], &[T])>| match bounds {
        Some((lower, upper)) => {
            cx.kernels.sum([lower, upper], |[low, high]| [f64::from(low == high)])
        }
        None => Ok([0.0]),
    };
    let ([fixed], [equalities]) = (count(cx.model.variables.get())?, count(cx.model.rows.get())?);
    Ok(equalities > 0.0 && equalities + fixed == cx.sizes[0] as f64 && !cx.model.proximal.present)
}

impl<T: Scalar> Run<T> {
    /// Keeps the current point for the case that Newton's method fails, and goes back to the `start`
    /// if that was moved inside its bounds. These steps need no room, and a root should stay one.
    pub(super) fn begin_newton(
        &mut self,
        cx: &mut Context<'_, T>,
        start: &[T],
    ) -> Result<(), Error> {
        let (origin, at) = (&mut self.origin, &cx.model.at);
        origin.x.clone_from(&at.x);
        origin.constraints.clone_from(&at.constraints);
        origin.objective = at.objective;
        if !self.method.needs_interior() {
            return Ok(());
        }
        cx.kernels.copy(&mut cx.model.trial.x, start);
        if try_inside(cx, T::EPSILON.powf(0.75))? { self.advance_newton(cx) } else { Ok(()) }
    }

    /// Moves to the trial point, unless a derivative is undefined there.
    fn advance_newton(&mut self, cx: &mut Context<'_, T>) -> Result<(), Error> {
        match cx.advance() {
            Err(Error::Undefined { .. } | Error::OtherRank) => self.begin_again(cx),
            result => result,
        }
    }

    /// Takes a step, or else hands over to the method.
    pub(super) fn newton_step(
        &mut self,
        cx: &mut Context<'_, T>,
        residuals: &Residuals,
    ) -> Result<(), Error> {
        let feasible = residuals.primal <= cx.target;
        let needs_multipliers = feasible && residuals.dual > cx.target;
        if !needs_multipliers && self.iteration < STEPS && self.find_nearer_root(cx)? {
            return self.advance_newton(cx);
        }
        if residuals.primal > cx.target.sqrt() {
            return self.begin_again(cx);
        }
        (self.newton, self.first_step) = (false, self.iteration);
        self.rescale(cx)?;
        multipliers::estimate(
            cx,
            &mut self.solver,
            &Accuracy::relative(cx.target),
            &mut self.program,
        )?;
        self.restart_method(cx, true)
    }

    /// Begins the method at the start, as if there had been no Newton steps.
    fn begin_again(&mut self, cx: &mut Context<'_, T>) -> Result<(), Error> {
        (self.newton, self.first_step) = (false, self.iteration + 1);
        if differ(cx, &self.origin.x)? {
            std::mem::swap(&mut cx.model.trial, &mut self.origin);
            if cx.options.resumes() {
                // A status may rest only on the problem's own values.
                cx.model.variables.project(cx.kernels, &mut cx.model.trial.x);
                cx.evaluate()?;
            }
            cx.advance()?;
        }
        self.restart_method(cx, false)
    }

    pub(super) fn persist_newton(&mut self, cx: &Context<'_, T>, archive: &mut dyn Archive<T>) {
        archive.flag("newton", &mut self.newton);
        if self.newton {
            let (Trial { x, objective, constraints }, (n, m)) = (&mut self.origin, cx.lengths());
            x.resize(n, T::zero());
            constraints.resize(m, T::zero());
            archive.vector("newton.origin.x", x);
            archive.number("newton.origin.objective", objective);
            archive.vector("newton.origin.constraints", constraints);
        }
    }

    /// Evaluates a trial point from which the simplified Newton step is shorter.
    fn find_nearer_root(&mut self, cx: &mut Context<'_, T>) -> Result<bool, Error> {
        let (kernels, program) = (cx.kernels, &mut self.program);
        if !program.solve_newton(cx, &mut self.solver, &cx.model.at.constraints, true)? {
            return Ok(false);
        }
        std::mem::swap(&mut program.step, &mut program.increment);
        let square = relative_square(cx, &program.step.s)?;
        let mut length = 1.0;
        while length >= SHORTEST && square.is_normal() {
            let model = &mut *cx.model;
            let (x, s) = (&model.at.x[..], &program.step.s[..]);
            let ([lower, upper], bounded) =
                model.variables.get().map_or(([x; 2], false), |(low, high)| ([low, high], true));
            let [changed] = kernels.map_sum(
                [&mut model.trial.x],
                [x, s, lower, upper],
                |[last], [x, s, low, high]| {
                    let to = match x + length * s {
                        to if bounded && to <= low => low + MARGIN * (x - low),
                        to if bounded && to >= high => high - MARGIN * (high - x),
                        to => to,
                    };
                    let to = T::narrow(to).widen();
                    ([to], [f64::from(to != x && (length == 1.0 || to != last))])
                },
            )?;
            let mut contraction = f64::INFINITY;
            if changed > 0.0
                && cx.try_evaluate()?.is_none()
                && program.solve_newton(cx, &mut self.solver, &cx.model.trial.constraints, false)?
            {
                contraction = (relative_square(cx, &program.increment.s)? / square).sqrt();
            }
            if contraction <= 1.0 - 0.25 * length {
                return Ok(true);
            }
            length *= 0.5;
        }
        Ok(false)
    }
}

/// The squared length of a step, with each entry relative to its variable.
fn relative_square<T: Scalar>(cx: &Context<'_, T>, s: &[T]) -> Result<f64, Error> {
    let [w, masses] = cx.model.metric.parts();
    let [square] = cx.kernels.sum([s, &cx.model.at.x, w, masses], |[s, x, w, mass]| {
        [mass * (s / x.abs().max(scale_of(w, mass))).powi(2)]
    })?;
    Ok(square)
}
