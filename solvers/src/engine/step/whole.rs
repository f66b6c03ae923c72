//! Iterative refinement of the whole system. Its corrections come from a factor, from MINRES-QLP or
//! from the condensed system.

use std::cell::RefCell;

use exapen_core::{Error, Scalar};
use exapen_krylov::{Ending, Settings, System};

use super::{
    Accuracy, Curvature, Map, Matrix, ROUNDS, Route, Sides, Solved, Step, StepSolver, Work,
    account, tight,
};
use crate::model::{Context, or_zeros};

/// Plain refinement goes on while each round divides the residual by this.
const REFINEMENT_GAIN: f64 = 10.0;

/// The state of a solve between rounds.
#[derive(Clone, Copy)]
struct Measured {
    /// The norm of both residuals together.
    total: f64,
    /// That of the first equation's.
    dual: f64,
    /// That of the second equation's.
    primal: f64,
    /// The same norm of the terms that cancel in the residuals.
    terms: f64,
    energy: f64,
}

impl<T: Scalar> StepSolver<T> {
    /// Each round solves for a correction and then measures the residual with the problem's own
    /// products. With a factor of the whole matrix, applying it is the correction for as long as
    /// that works well.
    pub(super) fn solve_whole(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        rhs: Sides<'_, T>,
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<Solved, Error> {
        let (kernels, (n, _)) = (cx.kernels, cx.lengths());
        kernels.map(
            [&mut step.s, &mut step.jt_dy, &mut self.work.whole_residual[..n]],
            [],
            |_, []| [0.0; 3],
        );
        kernels.map([&mut step.dy, &mut step.js], [], |_, []| [0.0; 2]);
        let initial = self.measure_whole(cx, matrix, rhs, step)?;
        let noise = if matrix.curvature { self.hessian.precision(cx) } else { cx.precision };
        let (mut now, mut refining) = (initial, self.preconditioner.is_whole());
        let mut relative = accuracy.relative;
        if self.preconditioner.is_exact() {
            relative = relative.min(tight::<T>()).max(noise.powf(0.75));
        }
        let bearable =
            |now: &Measured| now.primal <= accuracy.bearable(now.energy).max(accuracy.enough);

        // The user's preconditioner may be off by any factor. MINRES then neglects one equation
        // until the other's residual is that much smaller, which can take several rounds.
        let foreign = self.preconditioner.is_own();
        let mut converged = false;
        let curvature = match self.route {
            Route::Minres if self.hessian.is_operator_in(matrix) => Curvature::Unknown,
            _ => Curvature::Convex,
        };
        for round in 0..if initial.total > 0.0 { ROUNDS } else { 0 } {
            if !now.total.is_finite() {
                return Ok(Solved::OVERFLOW);
            }
            let mut ending = Ending::Converged;
            if refining {
                self.preconditioner.solve_whole(
                    cx,
                    &self.work.whole_residual,
                    &mut self.work.whole_correction,
                    false,
                );
            } else if self.route == Route::Condensed {
                let target = relative * now.total;
                ending = match self.run_condensed(cx, matrix, target)? {
                    Ok(ending) => ending,
                    Err(evidence) => return Ok(Solved::nonconvex(evidence)),
                };
            } else {
                ending = self.run_minres(cx, matrix, relative)?;
            }
            let (ds, ddy) = self.work.whole_correction.split_at(n);
            kernels.axpy(&mut step.s, 1.0, ds);
            kernels.axpy(&mut step.dy, 1.0, ddy);
            if !(kernels.norm_max(&self.work.whole_correction)? < T::max_value().widen().sqrt()) {
                return Ok(Solved::OVERFLOW);
            }
            self.hessian.multiply(cx, matrix, &step.s, &mut self.work.whole_residual[..n])?;
            cx.jacobian(&step.s, &mut step.js)?;
            cx.jacobian_transpose(&step.dy, &mut step.jt_dy)?;
            let previous = std::mem::replace(&mut now, self.measure_whole(cx, matrix, rhs, step)?);

            converged = if self.route != Route::Minres {
                now.total <= relative * initial.total
            } else {
                // Only the preconditioner knows how to weigh the two residuals against each other.
                let neglected = foreign && now.dual > relative.sqrt() * initial.total;
                (converged || ending == Ending::Converged) && !neglected
            };
            let gains = now.total <= 0.5 * previous.total
                || foreign
                    && (now.dual < 0.5 * previous.dual || now.primal < 0.5 * previous.primal);
            let rounding = initial.total * noise.powf(0.75) + now.terms * noise.powf(0.85);
            if now.total <= rounding || converged && bearable(&now) {
                return Ok(Solved { reliable: true, energy: now.energy, curvature });
            }
            if refining {
                refining = now.total * REFINEMENT_GAIN <= previous.total;
                if !refining && now.total <= relative.sqrt() * initial.total && bearable(&now) {
                    break;
                }
            } else if ending == Ending::IterationLimit {
                if !self.preconditioner.renew(cx, matrix)? {
                    break;
                }
            } else if ending != Ending::Converged || round > 0 && !gains {
                break;
            }
        }
        let reliable =
            (converged || now.total <= accuracy.relative.sqrt() * initial.total) && bearable(&now);
        Ok(Solved { reliable, energy: now.energy, curvature })
    }

    /// Turns Q·s, in the first part of the workspace's residual, into the whole system's residual.
    fn measure_whole(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        (top, bottom): Sides<'_, T>,
        step: &Step<T>,
    ) -> Result<Measured, Error> {
        let (kernels, scales) = (cx.kernels, &cx.model.scales);
        let (first, second) = self.work.whole_residual.split_at_mut(step.s.len());
        let (top, factor) = or_zeros(top, &step.s[..]);
        let (scale, w) = (self.hessian.typical(matrix), cx.model.metric.diagonal());
        let (diagonal, present) = or_zeros(matrix.diagonal, w);
        let inputs = [top, &step.jt_dy, &step.s, w, diagonal];
        let [dual, energy, first_terms] =
            kernels.local_map_sum([first], inputs, |[qs], [top, jt_dy, s, w, d]| {
                let r = if d.is_finite() { -(factor * top + qs + jt_dy) } else { 0.0 };
                let stiffness = scale * w + present * d;
                ([r], [r * r / stiffness, s * qs, (qs * qs + jt_dy * jt_dy) / stiffness])
            });
        let inputs = [bottom, &step.js, matrix.e, &step.dy, &scales.row_weights];
        let [primal, damped, second_terms] =
            kernels.local_map_sum([second], inputs, |_, [b, js, e, dy, w]| {
                let r = if e.is_finite() { -(b + js - e * dy) } else { 0.0 };
                let compliance = 1.0 / (scale * w) + e;
                // The last term stands for what cancels within Jᵀ·dy.
                ([r], [w * r * r, r * r / compliance, js * js / compliance + dy * dy / (scale * w)])
            });
        let mut sums = [dual + damped, primal, energy, first_terms + second_terms, dual];
        kernels.all_sum(&mut sums)?;
        Ok(Measured {
            total: sums[0].sqrt(),
            dual: sums[4].sqrt(),
            primal: sums[1].sqrt(),
            energy: sums[2],
            terms: sums[3].sqrt(),
        })
    }

    /// Solves for the correction that removes the residual.
    fn run_minres(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        relative: f64,
    ) -> Result<Ending, Error> {
        let Self { hessian, preconditioner, minres, work, .. } = self;
        let hessian = RefCell::new(hessian);
        let Work { variables, whole_residual, whole_correction, .. } = work;
        let (kernels, n, length) = (cx.kernels, variables.len(), whole_residual.len());
        let product = |v: &[T], out: &mut [T]| {
            let ((u, w), (first, second)) = (v.split_at(n), out.split_at_mut(n));
            cx.jacobian_transpose(w, variables)?;
            cx.jacobian(u, second)?;
            hessian.borrow_mut().multiply(cx, matrix, u, first)?;
            match matrix.diagonal {
                Some(held) => kernels.map([first], [variables, held], |[q], [j, d]| {
                    [if d.is_finite() { q + j } else { 0.0 }]
                }),
                None => kernels.axpy(first, 1.0, variables),
            }
            kernels.map([second], [matrix.e, w], |[ju], [e, w]| {
                [if e.is_finite() { ju - e * w } else { 0.0 }]
            });
            Ok(None)
        };
        let mut settings = Settings::default();
        (settings.relative_tolerance, settings.absolute_tolerance) = (Some(relative), 0.0);
        (settings.max_iterations, settings.verify) = (Some(preconditioner.patience(cx)), false);
        let precondition = |r: &[T], out: &mut [T]| {
            if preconditioner.is_whole() {
                preconditioner.solve_whole(cx, r, out, true);
                return Ok(None);
            }
            let (first, second) = out.split_at_mut(n);
            kernels.copy(first, &r[..n]);
            hessian.borrow_mut().invert(cx, matrix, first, 0.0)?;
            preconditioner.apply(cx, matrix, &r[n..], second).map(|()| None)
        };
        let (mut product, mut precondition) =
            (Map { length, f: product }, Map { length, f: precondition });
        let system = System::new(&mut product).preconditioner(&mut precondition);
        let outcome = minres.solve(system, whole_residual, whole_correction, &settings);
        account(cx, preconditioner, outcome)
    }
}
