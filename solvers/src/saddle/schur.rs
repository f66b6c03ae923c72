//! The route by CG on the Schur complement J Q⁻¹ Jᵀ + E.

use exapen_core::{Error, Scalar};
use exapen_krylov::{Ending, Settings, System};

use super::{Accuracy, Map, Matrix, ROUNDS, Saddle, Solved, Step, Work, tight};
use crate::model::{Context, or_zeros};

impl<T: Scalar> Saddle<T> {
    /// Starts from s = −Q⁻¹·top and dy = 0. The first equation then holds throughout, and each
    /// round of CG reduces the residual of the second.
    pub(super) fn solve_schur(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        (top, bottom): (Option<&[T]>, &[T]),
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<Solved, Error> {
        let kernels = cx.kernels;
        let mut energy = 0.0;
        kernels.map([&mut step.dy, &mut step.js], [], |_, []| [0.0; 2]);
        if let Some(top) = top {
            kernels.map([&mut step.s, &mut step.jt_dy], [top], |_, [top]| [-top, 0.0]);
            energy = self.curvature.invert(cx, matrix, &mut step.s, 0.0)?;
            cx.jacobian(&step.s, &mut step.js)?;
        } else {
            kernels.map([&mut step.s, &mut step.jt_dy], [], |_, []| [0.0; 2]);
        }
        let initial = self.measure_residual(cx, matrix, bottom, step)?;
        let (mut residual, mut goal) =
            (initial, (accuracy.relative * initial).max(accuracy.enough));
        let rounding = initial * T::EPSILON.powf(0.75);

        for _ in 0..ROUNDS {
            if !residual.is_finite() {
                return Ok(Solved::OVERFLOW);
            }
            let exact = self.preconditioning.is_exact();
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
            let previous =
                std::mem::replace(&mut residual, self.measure_residual(cx, matrix, bottom, step)?);
            if ending == Ending::IterationLimit && self.preconditioning.renew(cx, matrix)? {
                continue;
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
        Ok(Solved { reliable: residual <= acceptable.max(accuracy.enough).max(rounding), energy })
    }

    /// Puts J·s − E·dy + bottom into the workspace, and returns its weighted norm.
    fn measure_residual(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        bottom: &[T],
        step: &Step<T>,
    ) -> Result<f64, Error> {
        let inputs = [&step.js[..], matrix.e, &step.dy, bottom, &cx.model.scales.row_weights];
        let [square] =
            cx.kernels.map_sum([&mut self.work.residual], inputs, |_, [js, e, dy, b, w]| {
                let r = if e.is_finite() { js - e * dy + b } else { 0.0 };
                ([r], [w * r * r])
            })?;
        Ok(square.sqrt())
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
            curvature,
            preconditioning,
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
            let curvature = curvature.invert(cx, matrix, variables, own)?;
            cx.jacobian(variables, out)?;
            kernels.map([out], [matrix.e, p], |[out], [e, p]| {
                [if e.is_finite() { out + e * p } else { 0.0 }]
            });
            Ok(Some(curvature))
        };
        let mut settings = Settings::default();
        (settings.relative_tolerance, settings.absolute_tolerance) = (Some(0.0), target);
        (settings.max_iterations, settings.max_solution_norm) =
            (Some(preconditioning.patience(cx)), limit);
        settings.verify = false;
        let precondition =
            |r: &[T], out: &mut [T]| preconditioning.apply(cx, matrix, r, out).map(|()| None);
        let (mut product, mut precondition) =
            (Map { length, f: product }, Map { length, f: precondition });
        let system = System::new(&mut product)
            .preconditioner(&mut precondition)
            .weights(&cx.model.scales.row_weights);
        let outcome = cg.solve(system, residual, correction, &settings);
        preconditioning.account(cx, outcome)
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
        self.curvature.invert(cx, matrix, variables, 0.0)?;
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
