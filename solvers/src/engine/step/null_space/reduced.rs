//! CG on the reduced matrix, whose directions are kept as pairs.

use exapen_core::internal::reset;
use exapen_core::{Error, Scalar};

use super::states::Block;
use super::{NullSpace, Task, Terms, USUAL};
use crate::engine::hessian::HessianModel;
use crate::engine::preconditioner::iteration_limit;
use crate::engine::step::{Curvature, Nonconvex, Step};

/// A truncated solve ends when this share of the model's fall is left, as the preconditioner
/// estimates it; or the second, since errors jam a step against the states' bounds. Near a solution
/// the share is the root of the KKT error, if that is less.
const REMAINDER: [f64; 2] = [1e-2, 1e-3];

/// Stiff terms magnify rounding errors. Once they are met, CG on a quasi-Newton model ends after so
/// many iterations in a row that leave no less than an earlier one.
const STAGNATION: usize = 5;

/// After so many iterations, their pairs join the preconditioner and CG begins anew. In exact arithmetic
/// that changes nothing, but rounding makes a long run of CG find its stiff directions again and again.
const CYCLE: usize = 10;

/// Vectors of the controls' length.
#[derive(Default)]
pub(super) struct Reduced<T> {
    /// The reduced gradient of the model at the step.
    pub residual: Vec<T>,
    preconditioned: Vec<T>,
    direction: Vec<T>,
    /// The reduced matrix times the direction: at first without σ·M and the controls' diagonal.
    product: Vec<T>,
    /// M times the direction.
    measured: Vec<T>,
    /// The controls have moved without the states.
    pub lacks_states: bool,
}

impl<T: Scalar> Reduced<T> {
    pub fn resize(&mut self, length: usize) {
        let Self { residual, preconditioned, direction, product, measured, .. } = self;
        [residual, preconditioned, direction, product, measured]
            .into_iter()
            .for_each(|v| reset(v, length));
    }
}

/// When CG ends.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    /// The share of the model's fall that may be left.
    pub share: f64,
    pub iterations: usize,
}

impl Goal {
    /// A solve is tight if its iterations cost no solves, or if constraints depend on it.
    pub fn for_step<T: Scalar>(
        Task { cx, accuracy, .. }: Task<'_, '_, T>,
        forcing: f64,
        (terms, separable): (Terms, bool),
    ) -> Self {
        let share = if accuracy.truncatable && !(separable || terms.stiff) {
            REMAINDER[usize::from(terms.on_states)].min(forcing.sqrt())
        } else {
            accuracy.relative.powi(2)
        };
        Self { share: share.max(cx.precision), iterations: iteration_limit(cx, cx.sizes[0]) }
    }
}

/// The measures of a direction d.
struct Direction {
    /// dᵀ·(the reduced matrix)·d, and the part of that which is neither σ·M nor a bound on a control.
    curvature: f64,
    learnable: f64,
    slope: f64,
    /// dᵀMd.
    square: f64,
}

impl<T: Scalar> NullSpace<T> {
    /// Adds to the `step`, if there is one, what minimizes the model from there. Returns the verdict on curvature, and
    /// whether the step is of use.
    pub(super) fn minimize(
        &mut self,
        task: Task<'_, '_, T>,
        hessian: &mut HessianModel<T>,
        goal: Goal,
        mut step: Option<&mut Step<T>>,
    ) -> Result<(Curvature, bool), Error> {
        let (Task { cx, matrix, accuracy }, kernels) = (task, task.cx.kernels);
        let (separable, newton) = (self.is_separable(cx, hessian), hessian.is_operator());
        self.reduced.lacks_states = separable;
        if !newton {
            hessian.controls.prepare(cx, matrix.shift, matrix.diagonal)?;
        }
        if !(separable || newton) {
            self.kept.scale = hessian.controls.scale;
        }
        let (mut first, mut last_curvature, mut least) = (0.0, 0.0, f64::INFINITY);
        let (mut count, mut best) = (0, (f64::INFINITY, 0));
        let ending = loop {
            let begins = count == 0 || !separable && count % CYCLE == 0;
            if begins && !separable {
                let kept = if newton { &mut hessian.controls } else { &mut self.kept };
                kept.reserve(CYCLE);
                kept.prepare(cx, matrix.shift, matrix.diagonal)?;
            }
            let Reduced { residual, preconditioned: z, direction, product, .. } = &mut self.reduced;
            kernels.copy(z, residual);
            if separable {
                hessian.controls.solve(cx, z, None)?;
            } else if newton {
                hessian.controls.solve_accurately(cx, z)?;
            } else {
                self.kept.solve(cx, z, Some(&mut hessian.controls))?;
            }
            let [left, overlap] =
                kernels.sum([z, residual, product], |[z, r, q]| [z * r, z * q])?;
            if count == 0 {
                first = left;
            }
            if !left.is_finite() {
                break (Curvature::Unknown, false);
            }
            // Stiff terms make up nearly all of the first fall, and are the first to go. The rest is
            // judged by the least energy that a step of this length has without them.
            let mut reference = first;
            if let Some(step) = step.as_ref().filter(|_| self.terms.stiff) {
                let soft = (hessian.controls.scale + matrix.shift) * cx.step_square(&step.s)?;
                reference = soft.max(first * hessian.precision(cx) / goal.share).min(first);
            }
            if left < best.0 {
                best = (left, count);
            }
            let stagnates = !newton && left <= goal.share * first && count >= best.1 + STAGNATION;
            if left <= goal.share * reference || stagnates {
                break (Curvature::Convex, true);
            }
            if count == goal.iterations {
                cx.note_unconverged(count);
                break (Curvature::Unknown, true);
            }
            // The solves may be inexact, so the direction is made conjugate to the last explicitly.
            let beta = if begins { 0.0 } else { overlap / last_curvature };
            kernels.map([direction], [z], |[d], [z]| [if beta == 0.0 { -z } else { beta * d - z }]);
            let Some(d) = self.follow(task, hessian, separable)? else {
                break (Curvature::Unknown, false);
            };
            count += 1;
            cx.calls().counts.krylov_iterations += 1;
            if d.learnable > 0.0 {
                least = least.min(d.learnable / d.square);
            }

            if !(d.curvature > 0.0) {
                let evidence = Nonconvex::Direction(d.curvature / d.square - matrix.shift);
                let usable = count > 1 && accuracy.truncatable && !self.terms.stiff;
                break (Curvature::Negative(evidence), usable);
            }
            let length = -d.slope / d.curvature;
            match &mut step {
                Some(step) if separable => {
                    let add = |s: &mut T, d| *s += T::narrow(length) * d;
                    cx.model.partition.controls.write(&self.reduced.direction, &mut step.s, add);
                }
                Some(step) => step.add(kernels, length, &self.direction),
                None => {}
            }
            kernels.axpy(&mut self.reduced.residual, length, &self.reduced.product);
            last_curvature = d.curvature;
        };
        // What the pairs have not seen is taken to be as flat as the flattest that they have.
        if newton && least.is_normal() {
            // A direction that meets stiff terms shows only that the rest is no steeper.
            let steepest = if self.terms.stiff { hessian.controls.scale } else { f64::INFINITY };
            hessian.controls.scale = least.min(steepest);
        }
        Ok(ending)
    }

    /// Multiplies the direction by the reduced matrix, and keeps it as a pair. Returns `None` if the
    /// problem's solves have failed.
    fn follow(
        &mut self,
        task: Task<'_, '_, T>,
        hessian: &mut HessianModel<T>,
        separable: bool,
    ) -> Result<Option<Direction>, Error> {
        let (Task { cx, matrix, .. }, kernels) = (task, task.cx.kernels);
        let controls = &cx.model.partition.controls;
        if separable {
            hessian.controls.multiply(cx, &self.reduced.direction, &mut self.reduced.product)?;
        } else {
            let (d, q) = (&mut self.direction, &mut self.product);
            kernels.fill(&mut d.s, 0.0);
            controls.scatter(&self.reduced.direction, &mut d.s);
            cx.jacobian(&d.s, &mut d.js)?;
            if !self.states.eliminate(cx, Block::Forward, [&mut d.s, &mut d.js], None, USUAL)? {
                return Ok(None);
            }
            hessian.product(cx, &d.s, q)?;
            if let Some(diagonal) = matrix.diagonal.filter(|_| self.terms.on_states) {
                let is_free = |&i: &usize| diagonal[i].is_finite();
                cx.model
                    .partition
                    .states
                    .places()
                    .filter(is_free)
                    .for_each(|i| q[i] += diagonal[i] * d.s[i]);
            }
            if !self.respond(task, false, true)? {
                return Ok(None);
            }
            self.reduce(cx, |reduced| &mut reduced.product);
        }

        let Reduced { residual, preconditioned: spare, direction, product, measured, .. } =
            &mut self.reduced;
        cx.metric_product(direction, measured)?;
        let inputs = [&direction[..], product, measured, residual];
        let [learnable, square, slope] =
            kernels.sum(inputs, |[d, q, md, r]| [d * q, d * md, d * r])?;
        if !separable && learnable > 0.0 {
            let kept = if hessian.is_operator() { &mut hessian.controls } else { &mut self.kept };
            kept.push(cx, direction, product)?;
        }
        match matrix.diagonal {
            Some(diagonal) => controls.gather(diagonal, spare),
            None => kernels.fill(spare, 0.0),
        }
        let shift = matrix.shift;
        let [curvature] =
            kernels.map_sum([product], [direction, measured, spare], |[q], [d, md, bound]| {
                let q = if bound.is_finite() { q + shift * md + bound * d } else { 0.0 };
                ([q], [d * q])
            })?;
        Ok(Some(Direction { curvature, learnable, slope, square }))
    }
}
