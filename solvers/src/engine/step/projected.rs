//! The route by projected CG (Gould, Hribar and Nocedal, 2001), which needs only products with Q.
//!
//! The step minimizes topᵀs + ½sᵀQs + ½uᵀEu subject to J·s − E·u + bottom = 0. A normal step meets
//! that constraint, and CG then stays within it. Its preconditioner is the same problem with the
//! quasi-Newton matrix G for B, which the Schur route solves. So the first direction is the
//! quasi-Newton one, every iterate is a usable step, and a direction's curvature is that of
//! Q + JᵀE⁻¹J.

use exapen_core::internal::reset;
use exapen_core::{Error, Scalar};

use super::budget::CHEAP;
use super::schur::{Projection, constraint_residual};
use super::{Accuracy, Curvature, Matrix, Sides, Solved, Step, StepSolver, negative_direction};
use crate::engine::preconditioner::iteration_limit;
use crate::model::{Context, or_zeros};

/// The factor by which the forcing term is looser within the constraints, where an iteration costs a
/// whole solve.
const LOOSER: f64 = 10.0;

#[derive(Default)]
pub(super) struct Projected<T> {
    /// The preconditioned residual.
    projection: Step<T>,
    /// top + Q·s + Jᵀ·dy.
    residual: Vec<T>,
    /// u − dy, which is 0 at the solution.
    mismatch: Vec<T>,
    /// CG's direction in s and in u, and Q times the first.
    direction: Vec<T>,
    row_direction: Vec<T>,
    product: Vec<T>,
    bottom: Vec<T>,
}

impl<T: Scalar> Projected<T> {
    pub fn resize(&mut self, (n, m): (usize, usize)) {
        let Self { projection, residual, mismatch, direction, row_direction, product, bottom } =
            self;
        projection.resize((n, m));
        [residual, direction, product].into_iter().for_each(|v| reset(v, n));
        [mismatch, row_direction, bottom].into_iter().for_each(|v| reset(v, m));
    }
}

/// E·v for one row, which is 0 if the row is dropped.
#[inline(always)]
fn times(e: f64, v: f64) -> f64 {
    if e.is_finite() { e * v } else { 0.0 }
}

impl<T: Scalar> StepSolver<T> {
    pub(super) fn solve_projected(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        sides: Sides<'_, T>,
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<Solved, Error> {
        let mut work = std::mem::take(&mut self.projected);
        let solved = work.solve(cx, self, (matrix, sides), accuracy, step);
        self.projected = work;
        solved
    }

    /// Runs CG for `top` alone. Returns whether it met negative curvature, whose direction is then
    /// in `step.s`.
    pub(super) fn search_projected(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        top: &[T],
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<bool, Error> {
        let mut work = std::mem::take(&mut self.projected);
        step.clear(cx.kernels);
        cx.kernels.copy(&mut work.residual, top);
        let ending = work.iterate(cx, self, matrix, accuracy, step);
        cx.kernels.copy(&mut step.s, &work.direction);
        self.projected = work;
        Ok(matches!(ending?, (Curvature::Negative(_), _)))
    }
}

impl<T: Scalar> Projected<T> {
    fn solve(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        (matrix, (top, bottom)): (&Matrix<'_, T>, Sides<'_, T>),
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<Solved, Error> {
        let kernels = cx.kernels;
        let normal = solver.solve_schur(cx, matrix, (None, bottom), accuracy, step)?;
        if !normal.energy.is_finite() {
            return Ok(Solved::OVERFLOW);
        }
        let reached = constraint_residual(cx, matrix, bottom, step, &mut self.bottom)?;
        solver.hessian.multiply(cx, matrix, &step.s, &mut self.residual)?;
        let (top, factor) = or_zeros(top, &step.s);
        kernels.map([&mut self.residual], [top, &step.jt_dy], |[qs], [top, jt_dy]| {
            [factor * top + qs + jt_dy]
        });
        let (curvature, iterations) = self.iterate(cx, solver, matrix, accuracy, step)?;
        if let Curvature::Negative(evidence) = curvature
            && (iterations < CHEAP || !accuracy.truncatable)
        {
            return Ok(Solved::nonconvex(evidence));
        }
        if !(kernels.norm_max(&step.s)? < T::max_value().widen().sqrt()) {
            return Ok(Solved::OVERFLOW);
        }

        // Inexact projections, and what is left of u − dy, are made good by another normal step.
        cx.jacobian(&step.s, &mut step.js)?;
        let drift = constraint_residual(cx, matrix, bottom, step, &mut self.bottom)?;
        let mut energy = self.energy(cx, solver, matrix, step)?;
        let mut reliable =
            normal.reliable && (accuracy.truncatable || curvature == Curvature::Convex);
        let goal = (2.0 * reached).max(accuracy.enough).min(accuracy.bearable(energy));
        if drift > goal {
            let allowance = accuracy.allowance + energy.abs();
            let (accuracy, sides) = (Accuracy { allowance, ..*accuracy }, (None, &self.bottom[..]));
            let restored =
                solver.solve_schur(cx, matrix, sides, &accuracy, &mut self.projection)?;
            if !restored.energy.is_finite() {
                return Ok(Solved::OVERFLOW);
            }
            step.add(kernels, 1.0, &self.projection);
            energy = self.energy(cx, solver, matrix, step)?;
            let left = constraint_residual(cx, matrix, bottom, step, &mut self.bottom)?;
            reliable &= restored.reliable || left <= accuracy.bearable(0.0);
        }
        Ok(Solved { reliable, energy, curvature })
    }

    fn energy(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        matrix: &Matrix<'_, T>,
        step: &Step<T>,
    ) -> Result<f64, Error> {
        solver.hessian.multiply(cx, matrix, &step.s, &mut self.product)?;
        cx.kernels.dot(&step.s, &self.product)
    }

    /// CG from the normal step. Returns its verdict and its iterations.
    fn iterate(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        matrix: &Matrix<'_, T>,
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<(Curvature, usize), Error> {
        let kernels = cx.kernels;
        kernels.map([&mut self.direction, &mut self.product], [], |_, []| [0.0; 2]);
        kernels.map([&mut self.mismatch, &mut self.row_direction], [], |_, []| [0.0; 2]);
        let looser = if accuracy.truncatable { LOOSER } else { 1.0 };
        let relative = (looser * accuracy.relative).min(solver.forcing);
        let share = relative.max(solver.hessian.precision(cx).powf(0.75)).powi(2);
        let (mut goal, mut last_curvature, mut fall) = (0.0, 1.0, 0.0);
        // The projections count toward the limit on one Krylov solve.
        let before = cx.calls().counts.krylov_iterations;
        let (mut count, mut truncated) = (0, false);
        loop {
            kernels.map([&mut self.bottom], [matrix.e, &self.mismatch], |_, [e, a]| [times(e, a)]);
            let sides = (Some(&self.residual[..]), &self.bottom[..]);
            let (solved, projection) =
                solver.project(cx, matrix, sides, (accuracy, goal), &mut self.projection)?;
            if projection == Projection::Failed {
                if count == 0 && solved.energy.is_finite() {
                    // The quasi-Newton step is better than none.
                    step.add(kernels, 1.0, &self.projection);
                }
                return Ok((Curvature::Unknown, count));
            }
            let [mismatch, overlap] = self.update_multipliers(cx, matrix, step)?;
            let size = solved.energy + mismatch;
            if count == 0 {
                goal = share * size;
            }
            if size <= goal || projection == Projection::Vanished {
                return Ok((Curvature::Convex, count));
            }
            let spent = cx.calls().counts.krylov_iterations - before;
            let is_capped = spent >= cx.options.max_krylov_iterations;
            if truncated || count > 0 && (is_capped || count >= iteration_limit(cx, cx.sizes[0])) {
                cx.note_unconverged(spent);
                return Ok((Curvature::Unknown, count));
            }

            // Since the projections are inexact, the direction is made conjugate to the last
            // explicitly, and its length minimizes the model.
            let [curvature, slope] =
                self.next_direction(cx, solver, matrix, -overlap / last_curvature)?;
            cx.calls().counts.krylov_iterations += 1;
            solver.budget.spend();
            if !(curvature > 0.0) {
                let evidence = negative_direction(cx, matrix, &self.direction, curvature)?;
                return Ok((Curvature::Negative(evidence), count));
            }
            let length = -slope / curvature;
            kernels.map(
                [&mut step.s, &mut self.residual],
                [&self.direction, &self.product],
                |[s, r], [p, q]| [s + length * p, r + length * q],
            );
            kernels.axpy(&mut self.mismatch, length, &self.row_direction);
            let gain = -0.5 * length * slope;
            (count, last_curvature, fall) = (count + 1, curvature, fall + gain);
            truncated = accuracy.truncatable && solver.budget.truncates(count, gain, fall);
        }
    }

    /// Lets the multipliers take up all of the residual that they can. Returns the energy of the
    /// mismatch that is left, and the projection's product with the last direction under the model.
    fn update_multipliers(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        step: &mut Step<T>,
    ) -> Result<[f64; 2], Error> {
        let (kernels, z) = (cx.kernels, &self.projection);
        let [overlap] = kernels.local_map_sum(
            [&mut self.residual, &mut step.jt_dy],
            [&z.jt_dy, &z.s, &self.product],
            |[r, jt_dy], [change, z, qp]| ([r + change, jt_dy + change], [z * qp]),
        );
        let mut sums = kernels.local_map_sum(
            [&mut step.dy, &mut self.mismatch],
            [&z.dy, matrix.e, &self.row_direction],
            |[dy, a], [change, e, p]| {
                let a = if e > 0.0 && e.is_finite() { a - change } else { 0.0 };
                ([dy + change, a], [times(e, a) * a, -times(e, a) * p])
            },
        );
        sums[1] += overlap;
        kernels.all_sum(&mut sums).map(|()| sums)
    }

    /// Makes the direction the projection plus `beta` times the last. Returns the model's curvature
    /// and slope along it.
    fn next_direction(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        matrix: &Matrix<'_, T>,
        beta: f64,
    ) -> Result<[f64; 2], Error> {
        let kernels = cx.kernels;
        kernels.map([&mut self.direction], [&self.projection.s], |[p], [z]| [z + beta * p]);
        solver.hessian.multiply(cx, matrix, &self.direction, &mut self.product)?;
        let inputs = [&self.mismatch[..], matrix.e];
        let rows = kernels.local_map_sum([&mut self.row_direction], inputs, |[p], [a, e]| {
            let p = beta * p - a;
            ([p], [times(e, p) * p, times(e, a) * p])
        });
        let inputs = [&self.direction[..], &self.product, &self.residual];
        let own = kernels.local_map_sum([], inputs, |[], [p, q, r]| ([], [p * q, p * r]));
        let mut sums = [rows[0] + own[0], rows[1] + own[1]];
        kernels.all_sum(&mut sums).map(|()| sums)
    }
}
