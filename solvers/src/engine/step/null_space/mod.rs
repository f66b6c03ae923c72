//! The route in the null space of the state equations, by the problem's own solves with A and Aᵀ.
//!
//! With J = [A B] on those rows, a step is s = (−A⁻¹(c + B·v), v). CG finds v from the reduced
//! matrix ZᵀQZ, where Z·v = (−A⁻¹B·v, v), at two solves an iteration. Its directions are kept as
//! L-BFGS pairs, which precondition the later steps. Where Q has no part on the states, as with
//! quasi-Newton pairs, ZᵀQZ is Q itself, and one solve at the end finds the states.
//!
//! Other rows, and states that are held, enter as stiff terms of Q. Iterative refinement makes up
//! for their finite stiffness, as in the method of multipliers.

mod learning;
mod reduced;
mod states;

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};
use reduced::{Goal, Reduced};
use states::{Block, StateSolver};

use super::schur::constraint_residual;
use super::{Accuracy, Curvature, Matrix, Sides, Solved, Step, StepSolver};
use crate::engine::hessian::{HessianModel, Pairs};
use crate::model::Context;

/// The most rounds of refinement for one step.
const ROUNDS: usize = 12;

/// The stiffness rises by this factor after a round that left more than the first share of the
/// constraints' residual, and falls by it after one that left less than the second.
const STIFFENING: f64 = 30.0;
const CONTRACTION: [f64; 2] = [0.1, 1e-5];

/// Its first value and its range, in the objective's units.
const STIFFNESS: [f64; 3] = [1e2, 1e-8, 1e14];

/// The route gives up until the next iteration of the method after so many failures in a row, or so
/// many systems that need CG with state solves. A subproblem that takes more has no solution.
const FAILURES: usize = 6;
const SYSTEMS: usize = 200;

/// The most CG iterations in a search for negative curvature.
const SEARCH_ITERATIONS: usize = 10;

/// Solve to the usual accuracy, however small the residual is.
const USUAL: [f64; 2] = [f64::INFINITY, 0.0];

#[derive(Default)]
pub(super) struct NullSpace<T> {
    states: StateSolver<T>,
    /// A direction in all variables and multipliers, and Q times it.
    direction: Step<T>,
    product: Vec<T>,
    /// The residual of the second equation.
    offset: Vec<T>,
    reduced: Reduced<T>,
    /// CG's directions, where the Hessian model's own pairs come from steps.
    kept: Pairs<T>,
    stiffness: f64,
    /// The fingerprint of the stiff terms that are part of the pairs.
    learnt: f64,
    /// sᵀQs of the last step.
    energy: f64,
    /// What the last system had beside the state equations and the Hessian.
    terms: Terms,
    /// The multipliers are those of the adjoint equation: ∇L is 0 on the states.
    balanced: bool,
    /// Those of this iteration.
    failures: usize,
    systems: usize,
    /// Solves may leave the states out, and the last one has.
    pub may_defer: bool,
    pub deferred: bool,
}

#[derive(Clone, Copy, Default)]
struct Terms {
    /// A term on the states: a barrier, a bound that holds, or a regularizer.
    on_states: bool,
    /// Other rows or held states, which need refinement.
    stiff: bool,
    /// A sum over their places, which tells one set of them from another.
    fingerprint: f64,
}

/// What all parts of one solve read.
#[derive(Clone, Copy)]
struct Task<'a, 'c, T: Scalar> {
    cx: &'a Context<'c, T>,
    matrix: &'a Matrix<'a, T>,
    accuracy: &'a Accuracy,
}

impl<T: Scalar> StepSolver<T> {
    pub(super) fn solve_null_space(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        sides: Sides<'_, T>,
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<Solved, Error> {
        let route = &mut self.null_space;
        if route.failures >= FAILURES || route.systems >= SYSTEMS {
            return Ok(Solved::OVERFLOW);
        }
        let task = Task { cx, matrix, accuracy };
        let solved = route.solve(task, &mut self.hessian, (sides, self.forcing), step)?;
        let failed = !solved.reliable && !matches!(solved.curvature, Curvature::Negative(_));
        route.failures = if failed { route.failures + 1 } else { 0 };
        if sides.0.is_some() {
            route.energy = solved.energy;
        }
        Ok(solved)
    }

    /// A correction by the states alone, unless other rows or the states' bounds object to it.
    pub(super) fn correct_in_null_space(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        bottom: &[T],
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<Solved, Error> {
        let route = &mut self.null_space;
        if !route.terms.stiff {
            // Only slacks read the multipliers of a correction, so their memory may stay untouched.
            [&mut step.s, &mut step.js].into_iter().for_each(|v| cx.kernels.fill(v, 0.0));
            if cx.model.rows.any_open {
                cx.kernels.fill(&mut step.dy, 0.0);
            }
            let reliable = route.complete(cx, step, bottom, USUAL)?;
            let mut energy = [matrix.diagonal.map_or(0.0, |diagonal| {
                cx.model.partition.states.sum(|i| diagonal[i].widen() * step.s[i].widen().powi(2))
            })];
            cx.kernels.all_sum(&mut energy)?;
            if energy[0] <= accuracy.relative * route.energy.abs() {
                return Ok(Solved { reliable, energy: energy[0], curvature: Curvature::Unknown });
            }
        }
        self.solve_null_space(cx, matrix, (None, bottom), accuracy, step)
    }

    /// A few iterations of CG for `top` alone. Returns whether they met negative curvature, whose
    /// direction is then in `step.s`.
    pub(super) fn search_null_space(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        top: &[T],
        step: &mut Step<T>,
    ) -> Result<bool, Error> {
        let (route, task) = (&mut self.null_space, Task { cx, matrix, accuracy: &Accuracy::ROUGH });
        route.take_terms(&mut self.hessian, find_terms(cx, matrix, None)?);
        cx.model.partition.controls.gather(top, &mut route.reduced.residual);
        let goal = Goal { share: self.forcing.powi(2), iterations: SEARCH_ITERATIONS };
        let (curvature, _) = route.minimize(task, &mut self.hessian, goal, None)?;
        let found = matches!(curvature, Curvature::Negative(_));
        if found {
            cx.kernels.copy(&mut step.s, &route.direction.s);
        }
        Ok(found)
    }

    /// Newton's step −A⁻¹·(the violation of `c`), if the problem's solve leads to it.
    pub fn state_step(&mut self, cx: &Context<'_, T>, c: &[T]) -> Result<Option<&[T]>, Error> {
        let NullSpace { states, direction: Step { s, js, .. }, offset, .. } = &mut self.null_space;
        cx.model.rows.violation(cx.kernels, c, offset);
        [&mut *s, js].into_iter().for_each(|v| cx.kernels.fill(v, 0.0));
        Ok(states.eliminate(cx, Block::Forward, [s, js], Some(offset), USUAL)?.then_some(s))
    }

    /// Says whether solves may leave the states where they are, if the controls do not depend on
    /// them. A sequence of solves then needs only one solve with A, in
    /// [`complete_states`](Self::complete_states).
    pub(in crate::engine) fn defer_states(&mut self, allowed: bool) {
        (self.null_space.may_defer, self.null_space.deferred) = (allowed, false);
    }

    /// Whether the last solve has left the states where they are.
    pub fn has_deferred_states(&self) -> bool {
        self.null_space.deferred
    }

    /// Moves the states of `step` onto their linearized equations. Returns whether that worked.
    pub(in crate::engine) fn complete_states(
        &mut self,
        cx: &Context<'_, T>,
        accuracy: &Accuracy,
        (step, energy): (&mut Step<T>, f64),
    ) -> Result<bool, Error> {
        self.defer_states(false);
        let (route, mut violation) =
            (&mut self.null_space, std::mem::take(&mut self.work.residual));
        cx.model.rows.violation(cx.kernels, &cx.model.at.constraints, &mut violation);
        let met = route.meet_equations(cx, step, &violation, (accuracy, energy));
        self.work.residual = violation;
        met
    }
}

impl<T: Scalar> NullSpace<T> {
    pub fn resize(&mut self, cx: &Context<'_, T>, capacity: usize) {
        let active = cx.is_in_null_space();
        let ((n, m), controls) =
            if active { (cx.lengths(), cx.model.partition.controls.len()) } else { ((0, 0), 0) };
        self.states.resize(cx);
        self.direction.resize((n, m));
        reset(&mut self.product, n);
        reset(&mut self.offset, m);
        self.reduced.resize(controls);
        self.kept.resize(controls, if active { capacity } else { 0 });
        self.restart(cx);
    }

    pub fn restart(&mut self, cx: &Context<'_, T>) {
        self.kept.clear();
        self.stiffness = STIFFNESS[0] * cx.model.scales.unit;
        (self.terms, self.balanced) = (Terms::default(), false);
        (self.learnt, self.states.is_stiff) = (0.0, false);
        self.begin_iteration();
    }

    pub fn begin_iteration(&mut self) {
        (self.failures, self.systems) = (0, 0);
        // Stiff directions turn with J, and these pairs have learnt little else.
        if self.learnt != 0.0 {
            self.kept.clear();
        }
    }

    fn take_terms(&mut self, hessian: &mut HessianModel<T>, terms: Terms) {
        (self.terms, self.states.is_stiff) = (terms, terms.stiff);
        let before = std::mem::replace(&mut self.learnt, terms.fingerprint);
        if before != 0.0 && before != terms.fingerprint {
            self.forget_directions(hessian);
        }
    }

    /// Pairs that remember a stiffness which is gone hide the residual along them from CG.
    fn forget_directions(&mut self, hessian: &mut HessianModel<T>) {
        if hessian.is_operator() { &mut hessian.controls } else { &mut self.kept }.clear();
    }

    fn solve(
        &mut self,
        task: Task<'_, '_, T>,
        hessian: &mut HessianModel<T>,
        ((top, bottom), forcing): (Sides<'_, T>, f64),
        step: &mut Step<T>,
    ) -> Result<Solved, Error> {
        let Task { cx, matrix, accuracy } = task;
        self.take_terms(hessian, find_terms(cx, matrix, top)?);
        let separable = self.is_separable(cx, hessian);
        self.systems += usize::from(!separable && cx.model.partition.has_states);
        let goal = Goal::for_step(task, forcing, (self.terms, separable));
        step.clear(cx.kernels);
        let mut residual = constraint_residual(cx, matrix, bottom, step, &mut self.offset)?;
        let (mut reference, stiffness) = (residual, self.stiffness);
        for round in 1.. {
            if !self.begin_round(task, hessian, top, step)? {
                return Ok(Solved::OVERFLOW);
            }
            let (curvature, usable) = self.minimize(task, hessian, goal, Some(step))?;
            if let (Curvature::Negative(evidence), false) = (curvature, usable) {
                return Ok(Solved::nonconvex(evidence));
            }
            if !(usable && cx.kernels.norm_max(&step.s)? < T::max_value().widen().sqrt()) {
                return Ok(Solved::OVERFLOW);
            }
            if let Some(diagonal) = matrix.diagonal.filter(|_| self.terms.stiff) {
                cx.kernels.map([&mut step.s], [diagonal], |[s], [d]| {
                    [if d.is_finite() { s } else { 0.0 }]
                });
            }
            if separable || self.terms.stiff {
                cx.jacobian(&step.s, &mut step.js)?;
            }
            hessian.multiply(cx, matrix, &step.s, &mut self.product)?;
            let energy = cx.kernels.dot(&step.s, &self.product)?;
            if !self.terms.stiff {
                self.deferred = separable && self.may_defer && cx.model.partition.has_states;
                let reliable =
                    self.deferred || self.meet_equations(cx, step, bottom, (accuracy, energy))?;
                return Ok(Solved { reliable, energy, curvature });
            }

            let before = std::mem::replace(
                &mut residual,
                constraint_residual(cx, matrix, bottom, step, &mut self.offset)?,
            );
            let (unit, share) = (cx.model.scales.unit, residual / before);
            if round == 1 {
                reference = reference.max(residual);
            } else if share > CONTRACTION[0] {
                self.stiffness = (STIFFENING * self.stiffness).min(STIFFNESS[2] * unit);
            } else if share < CONTRACTION[1] {
                self.stiffness = (self.stiffness / STIFFENING).max(STIFFNESS[1] * unit);
            }
            let least = accuracy.enough.max(cx.precision.sqrt() * reference);
            let meets = |share: f64| {
                residual <= (share * reference).min(accuracy.bearable(energy)).max(least)
            };
            let hopeless = cx.multiplier_norm(&step.dy, None)? > accuracy.multiplier_limit;
            if meets(accuracy.relative) || round == ROUNDS || hopeless {
                let reliable = meets(accuracy.relative.sqrt());
                if !reliable && self.stiffness > stiffness {
                    // The constraints are incompatible, which no stiffness mends.
                    self.stiffness = stiffness;
                    self.forget_directions(hessian);
                }
                return Ok(Solved { reliable, energy, curvature });
            }
        }
        unreachable!("refinement ends at its limit on rounds")
    }

    /// Whether Q and `top` have no part on the states.
    fn is_separable(&self, cx: &Context<'_, T>, hessian: &HessianModel<T>) -> bool {
        !(hessian.is_operator() || self.terms.on_states || cx.model.partition.has_others)
    }

    /// Takes the normal step, and lets the multipliers take up the states' part of the first
    /// equation's residual. The rest is left for CG. Returns whether the problem's solves worked.
    fn begin_round(
        &mut self,
        task: Task<'_, '_, T>,
        hessian: &mut HessianModel<T>,
        top: Option<&[T]>,
        step: &mut Step<T>,
    ) -> Result<bool, Error> {
        let (Task { cx, matrix, accuracy }, separable) =
            (task, self.is_separable(task.cx, hessian));
        let (kernels, Step { s, js, dy, jt_dy }) = (cx.kernels, &mut self.direction);
        [&mut *s, js, dy, jt_dy].into_iter().for_each(|v| kernels.fill(v, 0.0));
        let tolerances = [f64::INFINITY, accuracy.enough];
        if !(separable
            || self.states.eliminate(
                cx,
                Block::Forward,
                [s, js],
                Some(&self.offset),
                tolerances,
            )?)
        {
            return Ok(false);
        }
        step.add(kernels, 1.0, &self.direction);
        if kernels.norm_max(&step.s)? > 0.0 {
            hessian.multiply(cx, matrix, &step.s, &mut self.product)?;
        } else {
            kernels.fill(&mut self.product, 0.0);
        }
        let (top, present) = crate::model::or_zeros(top, &step.jt_dy[..]);
        kernels.map([&mut self.product], [top, &step.jt_dy], |[qs], [top, jt_dy]| {
            [qs + present * top + jt_dy]
        });
        if let Some(diagonal) = matrix.diagonal.filter(|_| self.terms.stiff) {
            // The multiplier of a held state takes up whatever force there is on it so far.
            kernels.map([&mut self.product], [diagonal], |[r], [d]| {
                [if d.is_finite() { r } else { 0.0 }]
            });
        }
        if !self.respond(task, true, !(separable && self.balanced))? {
            return Ok(false);
        }
        kernels.axpy(&mut step.dy, 1.0, &self.direction.dy);
        kernels.axpy(&mut step.jt_dy, 1.0, &self.direction.jt_dy);
        self.reduce(cx, |reduced| &mut reduced.residual);
        Ok(true)
    }

    /// Gives the direction the multipliers that answer its `product`: those of the stiff terms, with
    /// or without their `offset`, and if `adjoint` those of the state equations.
    fn respond(
        &mut self,
        Task { cx, matrix, .. }: Task<'_, '_, T>,
        offset: bool,
        adjoint: bool,
    ) -> Result<bool, Error> {
        let (partition, Step { s, js, dy, jt_dy }) = (&cx.model.partition, &mut self.direction);
        [&mut *dy, jt_dy].into_iter().for_each(|v| cx.kernels.fill(v, 0.0));
        if self.terms.stiff {
            let (stiffness, w) = (T::narrow(self.stiffness), &cx.model.scales.row_weights);
            for i in partition.others.places() {
                let residual = if offset { js[i] + self.offset[i] } else { js[i] };
                dy[i] = residual / matrix.e[i].max((stiffness * w[i]).recip());
            }
            if partition.has_others {
                cx.jacobian_transpose(dy, jt_dy)?;
            }
            let w = cx.model.metric.diagonal();
            let is_held =
                |&i: &usize| matrix.diagonal.is_some_and(|diagonal| diagonal[i].is_infinite());
            partition
                .states
                .places()
                .filter(is_held)
                .for_each(|i| self.product[i] = stiffness * w[i] * s[i]);
        }
        Ok(!adjoint
            || self.states.eliminate(
                cx,
                Block::Adjoint,
                [dy, jt_dy],
                Some(&self.product),
                USUAL,
            )?)
    }

    /// Puts the controls' part of the direction's product and multipliers into a reduced vector.
    fn reduce(&mut self, cx: &Context<'_, T>, vector: fn(&mut Reduced<T>) -> &mut Vec<T>) {
        let (controls, out) = (&cx.model.partition.controls, vector(&mut self.reduced));
        controls.gather(&self.product, out);
        controls.read(&self.direction.jt_dy, out, |sum, more| *sum += more);
    }

    fn complete(
        &mut self,
        cx: &Context<'_, T>,
        step: &mut Step<T>,
        offset: &[T],
        tolerances: [f64; 2],
    ) -> Result<bool, Error> {
        self.states.eliminate(
            cx,
            Block::Forward,
            [&mut step.s, &mut step.js],
            Some(offset),
            tolerances,
        )
    }

    /// Moves the states until the residual of their equations cannot spoil a step of this energy.
    fn meet_equations(
        &mut self,
        cx: &Context<'_, T>,
        step: &mut Step<T>,
        bottom: &[T],
        (accuracy, energy): (&Accuracy, f64),
    ) -> Result<bool, Error> {
        let bearable = accuracy.bearable(energy).max(accuracy.enough);
        if std::mem::take(&mut self.reduced.lacks_states)
            && !self.complete(cx, step, bottom, USUAL)?
        {
            return Ok(false);
        }
        self.complete(cx, step, bottom, [bearable.min(f64::MAX), 0.0])
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        self.states.persist(archive);
        self.kept.persist("null_space", archive);
        archive.number("null_space.stiffness", &mut self.stiffness);
        archive.number("null_space.learnt", &mut self.learnt);
        archive.flag("null_space.balanced", &mut self.balanced);
    }
}

fn find_terms<T: Scalar>(
    cx: &Context<'_, T>,
    matrix: &Matrix<'_, T>,
    top: Option<&[T]>,
) -> Result<Terms, Error> {
    let (partition, lagrangian) = (&cx.model.partition, &cx.model.at.lagrangian);
    let (mut counts, mark) =
        ([0.0; 2], |i: usize, is_stiff: bool| f64::from(is_stiff) * (i as f64 + 2.0).ln());
    if let Some(diagonal) = matrix.diagonal {
        let is_plain =
            |i: usize| diagonal[i] == T::zero() && top.is_none_or(|top| top[i] == lagrangian[i]);
        counts[0] = partition.states.sum(|i| f64::from(!is_plain(i)));
        counts[1] = partition.states.sum(|i| mark(i, diagonal[i].is_infinite()));
    }
    counts[1] += partition.others.sum(|i| mark(lagrangian.len() + i, matrix.e[i].is_finite()));
    cx.kernels.all_sum(&mut counts)?;
    Ok(Terms { on_states: counts[0] > 0.0, stiff: counts[1] > 0.0, fingerprint: counts[1] })
}
