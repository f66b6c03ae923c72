//! The route by CG on the Schur complement J Q⁻¹ Jᵀ + E, with the quasi-Newton matrix in Q.

use exapen_core::{Error, Scalar};
use exapen_krylov::{Ending, Settings, System};

use super::{
    Accuracy, Curvature, Map, Matrix, ROUNDS, Sides, Solved, Step, StepSolver, Work, account, tight,
};
use crate::model::{Context, or_zeros};

/// The relative residual of a projection: with a preconditioner, and with a mere diagonal, where a
/// residual says little of the error.
const PROJECTION: [f64; 2] = [1e-2, 1e-6];

/// What became of a projection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Projection {
    Accurate,
    /// Nothing but rounding is left of it.
    Vanished,
    Failed,
}

impl<T: Scalar> StepSolver<T> {
    pub(super) fn solve_schur(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        sides: Sides<'_, T>,
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<Solved, Error> {
        self.refine_schur(cx, matrix, sides, (accuracy, None), step).map(|(solved, _)| solved)
    }

    /// Solves for a projection, whose error must be small beside the solution itself, which may be
    /// a small remainder of `top`. An energy below `negligible` need not be resolved.
    pub(super) fn project(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        sides: Sides<'_, T>,
        (accuracy, negligible): (&Accuracy, f64),
        step: &mut Step<T>,
    ) -> Result<(Solved, Projection), Error> {
        let relative = PROJECTION[usize::from(self.preconditioner.is_diagonal())];
        let relative =
            if accuracy.truncatable { relative } else { relative.min(accuracy.relative) };
        let accuracy = Accuracy {
            multiplier_limit: accuracy.multiplier_limit,
            ..Accuracy::relative(relative)
        };
        self.refine_schur(cx, matrix, sides, (&accuracy, Some(negligible)), step)
    }

    /// Starts from s = −Q⁻¹·top and dy = 0. The first equation then holds throughout, and each
    /// round of CG reduces the residual of the second.
    fn refine_schur(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        (top, bottom): Sides<'_, T>,
        (accuracy, negligible): (&Accuracy, Option<f64>),
        step: &mut Step<T>,
    ) -> Result<(Solved, Projection), Error> {
        let kernels = cx.kernels;
        let mut energy = 0.0;
        kernels.map([&mut step.dy, &mut step.js], [], |_, []| [0.0; 2]);
        if let Some(top) = top {
            kernels.map([&mut step.s, &mut step.jt_dy], [top], |_, [top]| [-top, 0.0]);
            energy = self.hessian.invert(cx, matrix, &mut step.s, 0.0)?;
            cx.jacobian(&step.s, &mut step.js)?;
        } else {
            kernels.map([&mut step.s, &mut step.jt_dy], [], |_, []| [0.0; 2]);
        }
        let initial = constraint_residual(cx, matrix, bottom, step, &mut self.work.residual)?;
        let (mut residual, mut goal) = (initial, self.finish.goal(accuracy, initial));
        let rounding = initial * T::EPSILON.powf(0.75);
        let first_energy = energy;
        // The share of the first step that is left.
        let remainder = |energy: f64| match negligible {
            Some(negligible) => (energy.max(negligible) / first_energy).sqrt().min(1.0),
            None => 1.0,
        };

        for _ in 0..ROUNDS {
            if !residual.is_finite() {
                return Ok((Solved::OVERFLOW, Projection::Failed));
            }
            let exact = self.preconditioner.is_exact();
            let target = if exact { goal.min(initial * tight::<T>()) } else { goal }
                .min(0.5 * accuracy.bearable(energy));
            if residual <= target.max(rounding) {
                break;
            }
            let ending =
                self.run_cg(cx, matrix, target.max(rounding), accuracy.multiplier_limit)?;
            energy = self.correct(cx, matrix, top, step)?;
            if exact {
                // Ill-conditioning that a factor lets CG ignore would also corrupt its recurrence.
                cx.jacobian(&step.s, &mut step.js)?;
            } else {
                kernels.map(
                    [&mut step.js],
                    [self.cg.residual(), matrix.e, &step.dy, bottom],
                    |_, [r, e, dy, b]| [if e.is_finite() { r + e * dy - b } else { 0.0 }],
                );
            }
            let previous = std::mem::replace(
                &mut residual,
                constraint_residual(cx, matrix, bottom, step, &mut self.work.residual)?,
            );
            if ending == Ending::IterationLimit && self.preconditioner.renew(cx, matrix)? {
                continue;
            }
            if remainder(energy) < 0.5 {
                goal = accuracy.relative * initial * remainder(energy);
            }
            goal = goal.max(rounding);
            if ending != Ending::Converged
                || residual > 0.5 * previous
                || residual <= goal.min(accuracy.bearable(energy))
            {
                break;
            }
        }
        let acceptable = (accuracy.relative.sqrt() * initial).min(accuracy.bearable(energy));
        let reliable = residual <= acceptable.max(accuracy.enough).max(rounding);
        let projection = match remainder(energy) {
            share if share <= T::EPSILON.sqrt() => Projection::Vanished,
            share if residual <= (accuracy.relative.sqrt() * initial * share).max(rounding) => {
                Projection::Accurate
            }
            _ => Projection::Failed,
        };
        Ok((Solved { reliable, energy, curvature: Curvature::Convex }, projection))
    }

    /// Solves for the correction to dy that removes the residual.
    fn run_cg(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        target: f64,
        limit: f64,
    ) -> Result<Ending, Error> {
        let Self {
            hessian,
            preconditioner,
            cg,
            work: Work { variables, residual, correction, .. },
            ..
        } = self;
        let (kernels, length) = (cx.kernels, residual.len());
        let times_e = |e: f64, p: f64| if e.is_finite() { e * p } else { 0.0 };
        let product = |p: &[T], out: &mut [T]| {
            cx.jacobian_transpose(p, variables)?;
            let [own] =
                kernels.local_map_sum([], [matrix.e, p], |[], [e, p]| ([], [times_e(e, p) * p]));
            let curvature = hessian.invert(cx, matrix, variables, own)?;
            cx.jacobian(variables, out)?;
            kernels.map([out], [matrix.e, p], |[out], [e, p]| {
                [if e.is_finite() { out + e * p } else { 0.0 }]
            });
            Ok(Some(curvature))
        };
        let mut settings = Settings::default();
        (settings.relative_tolerance, settings.absolute_tolerance) = (Some(0.0), target);
        (settings.max_iterations, settings.max_solution_norm) =
            (Some(preconditioner.patience(cx)), limit);
        settings.verify = false;
        let precondition =
            |r: &[T], out: &mut [T]| preconditioner.apply(cx, matrix, r, out).map(|()| None);
        let (mut product, mut precondition) =
            (Map { length, f: product }, Map { length, f: precondition });
        let system = System::new(&mut product)
            .preconditioner(&mut precondition)
            .weights(&cx.model.scales.row_weights);
        let outcome = cg.solve(system, residual, correction, &settings);
        account(cx, preconditioner, outcome)
    }

    /// Adds the correction to the step, and returns sᵀQs.
    fn correct(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        top: Option<&[T]>,
        step: &mut Step<T>,
    ) -> Result<f64, Error> {
        let (kernels, Work { variables, correction, .. }) = (cx.kernels, &mut self.work);
        kernels.axpy(&mut step.dy, 1.0, correction);
        cx.jacobian_transpose(correction, variables)?;
        kernels.axpy(&mut step.jt_dy, 1.0, variables);
        self.hessian.invert(cx, matrix, variables, 0.0)?;
        let (top, factor) = or_zeros(top, &step.jt_dy[..]);
        let [energy] = kernels.map_sum(
            [&mut step.s],
            [variables, top, &step.jt_dy],
            |[s], [change, top, jt_dy]| {
                let s = s - change;
                ([s], [-s * (factor * top + jt_dy)])
            },
        )?;
        Ok(energy)
    }
}

/// out ← J·s − E·dy + bottom. Returns its weighted norm.
pub(super) fn constraint_residual<T: Scalar>(
    cx: &Context<'_, T>,
    matrix: &Matrix<'_, T>,
    bottom: &[T],
    step: &Step<T>,
    out: &mut [T],
) -> Result<f64, Error> {
    let inputs = [&step.js[..], matrix.e, &step.dy, bottom, &cx.model.scales.row_weights];
    let [square] = cx.kernels.map_sum([out], inputs, |_, [js, e, dy, b, w]| {
        let r = if e.is_finite() { js - e * dy + b } else { 0.0 };
        ([r], [w * r * r])
    })?;
    Ok(square.sqrt())
}
