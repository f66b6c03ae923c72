//! The condensed route: the rows are eliminated, and CG solves with Q + JᵀE⁻¹J.
//!
//! It needs about n iterations however many rows there are, and its directions have the curvature
//! that the verdict is about. An E too small to divide by is raised; iterative refinement of the
//! whole system then makes up for that, as in the method of multipliers.

use std::cell::RefCell;

use exapen_core::{Error, Scalar};
use exapen_krylov::{Ending, Settings, System};

use super::{IfConvex, Map, Matrix, StepSolver, Work, account, negative_direction};
use crate::engine::preconditioner::iteration_limit;
use crate::model::{Context, or_zeros};

/// Whether more rows give way than there are variables, so that this is the smaller system.
pub(super) fn suits<T: Scalar>(cx: &Context<'_, T>, matrix: &Matrix<'_, T>) -> Result<bool, Error> {
    let [n, m] = cx.sizes;
    if m <= n || !cx.model.rows.any_open {
        return Ok(false);
    }
    let (lower, upper) = cx.model.rows.entries();
    let [inequalities] = cx
        .kernels
        .sum([lower, upper, matrix.e], |[low, high, e]| [f64::from(low < high && e.is_finite())])?;
    Ok(inequalities > n as f64)
}

impl<T: Scalar> StepSolver<T> {
    /// Solves for the correction that removes the whole system's residual, until the first
    /// equation's is below `target`.
    pub(super) fn run_condensed(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        target: f64,
    ) -> Result<IfConvex<Ending>, Error> {
        let Self { hessian, preconditioner, condensed_cg: cg, work, .. } = self;
        let Work { variables, residual: rows, correction: stiffness, weights, .. } = work;
        let (kernels, n, scale) = (cx.kernels, variables.len(), hessian.typical(matrix));
        let (first, second) = work.whole_residual.split_at_mut(n);
        let (ds, ddy) = work.whole_correction.split_at_mut(n);

        let least = T::EPSILON.sqrt() / scale;
        let inputs = [matrix.e, &cx.model.scales.row_weights, second];
        kernels.map([stiffness, rows], inputs, |_, [e, w, r]| {
            let stiffness = 1.0 / e.max(least / w);
            [stiffness, stiffness * r]
        });
        cx.jacobian_transpose(rows, variables)?;
        let w = cx.model.metric.diagonal();
        let (diagonal, present) = or_zeros(matrix.diagonal, w);
        kernels.map([first, weights], [variables, w, diagonal], |[r, _], [folded, w, d]| {
            if d.is_finite() { [r + folded, 1.0 / (scale * w + present * d)] } else { [0.0, 1.0] }
        });
        if !kernels.norm_max(first)?.is_finite() {
            return Ok(Ok(Ending::Stagnated));
        }

        let (hessian, mut curvature) = (RefCell::new(hessian), 0.0);
        let product = |p: &[T], out: &mut [T]| {
            cx.jacobian(p, rows)?;
            kernels.map([rows], [stiffness], |[jp], [stiffness]| [stiffness * jp]);
            cx.jacobian_transpose(rows, variables)?;
            hessian.borrow_mut().multiply(cx, matrix, p, out)?;
            [curvature] =
                kernels.map_sum([out], [variables, diagonal, p], |[qp], [more, d, p]| {
                    let sum = if d.is_finite() { qp + more } else { 0.0 };
                    ([sum], [p * sum])
                })?;
            Ok(Some(curvature))
        };
        let precondition = |r: &[T], out: &mut [T]| {
            kernels.copy(out, r);
            hessian.borrow_mut().invert(cx, matrix, out, 0.0).map(|_| None)
        };
        let limit = iteration_limit(cx, cx.sizes[0]);
        let settings = Settings::default().relative_tolerance(0.0).absolute_tolerance(target);
        let (mut product, mut precondition) =
            (Map { length: n, f: product }, Map { length: n, f: precondition });
        let system = System::new(&mut product).preconditioner(&mut precondition).weights(weights);
        let outcome = cg.solve(system, first, ds, &settings.max_iterations(limit).verify(false));
        let ending = account(cx, preconditioner, outcome)?;
        if ending == Ending::NonPositiveCurvature
            && hessian.borrow().is_operator_in(matrix)
            && !(curvature > 0.0)
        {
            return negative_direction(cx, matrix, cg.direction(), curvature).map(Err);
        }
        if kernels.norm_max(ds)? < T::max_value().widen().sqrt() {
            cx.jacobian(ds, ddy)?;
        }
        kernels.map([ddy], [second, stiffness], |[js], [r, stiffness]| [stiffness * (js - r)]);
        Ok(Ok(ending))
    }
}
