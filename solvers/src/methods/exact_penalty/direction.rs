//! The step of the subproblem, with τ steered so that it makes progress toward feasibility (Byrd,
//! Nocedal and Waltz, 2008).

use exapen_core::{Error, Scalar};

use super::{ExactPenalty, Workspace};
use crate::engine::bounds::Effect;
use crate::engine::penalty::PenaltyParameter;
use crate::engine::search::Line;
use crate::engine::secular::{Root, RootSearch};
use crate::engine::step::{Accuracy, IfConvex, Nonconvex, StepSolver, least_compliance};
use crate::model::{Context, or_zeros};

/// The step must gain this share of the feasibility that it would gain with ∇f = 0. Until it does,
/// τ is raised by the factor, at most so often in one iteration.
const STEERING_SHARE: f64 = 0.5;
const STEERING_FACTOR: f64 = 4.0;
const STEERING_ROUNDS: usize = 4;

/// A step that the bounds cut to less than this is solved again, at most so often, with the duals that
/// it predicts. That leads toward the minimizer of the model under the true barrier, and costs no gradient.
const BLOCKED: f64 = 0.5;
const BLOCKED_ROUNDS: usize = 3;

/// The secular equation need not be solved well: τ is then redefined as the ‖y‖ that was found.
const SECULAR_TOLERANCE: f64 = 0.1;
const SECULAR_ITERATIONS: usize = 12;

/// The first α to try after the one that stands for 0, as a share of the α at which multipliers of
/// norm τ leave the violation as it is.
const FALLBACK: f64 = 1e-3;

/// A step of the subproblem. Its vectors are in the method's workspace.
#[derive(Clone, Copy)]
pub(super) struct Direction {
    /// The linearized constraints give way.
    pub elastic: bool,
    pub line: Line,
    /// The τ for which it is a direction of descent.
    pub penalty: PenaltyParameter,
}

impl<T: Scalar> ExactPenalty<T> {
    /// Solves the subproblem (4.40). It fails if σ is too small for that to have a minimizer which
    /// is a direction of descent.
    pub(super) fn find_direction(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
    ) -> Result<IfConvex<Direction>, Error> {
        let (violation, mut penalty, mut rounds) = (self.search.current.violation, self.penalty, 0);
        let mut blocks = 0;
        loop {
            let root = match self.solve_subproblem(cx, solver, &penalty)? {
                Ok(root) => root,
                Err(evidence) => return Ok(Err(evidence)),
            };
            if root.elastic && root.converged {
                // The step is the exact minimizer for this τ.
                penalty.value = root.norm;
            }
            let effect = self.work.interior.effect(cx, &self.work.step, root.alpha)?;
            let Effect { slope, square, longest, farthest, .. } = effect;
            let (energy, gain) =
                (root.solved.energy + effect.slack_energy, violation - effect.violation);
            if !(energy + gain + slope).is_finite() {
                return Ok(Err(Nonconvex::Unmeasured));
            }
            if longest < BLOCKED
                && blocks < BLOCKED_ROUNDS
                && self.work.interior.anticipate(cx, solver, &self.work.step)
            {
                blocks += 1;
                continue;
            }
            if !root.elastic {
                penalty.cover(root.norm);
                if root.converged {
                    penalty.lower_toward(root.norm);
                }
            } else if rounds < STEERING_ROUNDS
                && self.needs_steering(cx, solver, gain)?
                && penalty.raise_to(STEERING_FACTOR * penalty.value)
            {
                rounds += 1;
                continue;
            }
            let huber = self.huber(penalty.value);
            let relief = huber.value(violation) - huber.value(effect.violation);
            let restores = !root.elastic && gain > self.search.negligible;
            if root.solved.curvature.condemns(energy, relief, restores) {
                return Ok(Err(Nonconvex::Unmeasured));
            }
            let line = Line::new(
                [relief - slope, energy, square, effect.violation],
                self.regularization.value,
            );
            return Ok(Ok(Direction {
                elastic: root.elastic,
                line: Line { longest, farthest, ..line },
                penalty,
            }));
        }
    }

    fn solve_subproblem(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        penalty: &PenaltyParameter,
    ) -> Result<IfConvex<Root>, Error> {
        let (tau, violation) = (penalty.value, self.search.current.violation);
        let neutral = violation / tau;
        // State equations can always be met, however large their multipliers are.
        let growth_limit = if cx.is_in_null_space() { f64::MAX } else { self.growth_limit };
        let search = RootSearch {
            floor: self.relaxation.alpha.max(least_compliance::<T>() * neutral),
            fallback: FALLBACK * neutral.max(T::EPSILON.sqrt() / tau),
            tolerance: SECULAR_TOLERANCE,
            iterations: SECULAR_ITERATIONS,
            stretch: growth_limit.min(penalty.greatest / tau).max(1.0),
        };
        let accuracy = Accuracy::for_step(tau, violation, self.search.negligible);
        let Workspace { interior, secular, step, .. } = &mut self.work;
        let problem = interior.subproblem(cx, self.regularization.value, tau);
        secular.solve(cx, solver, &problem, (&search, &accuracy), step)
    }

    /// Whether the step gains much less feasibility than it would with ∇f = 0, for the same α.
    fn needs_steering(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        gain: f64,
    ) -> Result<bool, Error> {
        let violation = self.search.current.violation;
        if gain >= STEERING_SHARE * violation || violation - gain <= self.search.negligible {
            return Ok(false);
        }
        if gain < 0.0 {
            return Ok(true);
        }
        let Workspace { interior, secular, .. } = &mut self.work;
        let problem = interior.subproblem(cx, self.regularization.value, self.penalty.value);
        let excess = interior.excess(cx);
        secular.solve_again(cx, solver, &problem, excess, &Accuracy::ROUGH)?;
        let (spare, w) = (&secular.spare, &cx.model.scales.row_weights[..]);
        let (compliance, present) = or_zeros(problem.compliance, w);
        let inputs = [excess, &spare.js, &spare.dy, compliance, w];
        let [square] = cx
            .kernels
            .sum(inputs, |[c, js, dy, e, w]| [w * (c + js - present * e * dy).powi(2)])?;
        let possible = violation - square.sqrt();
        Ok(gain < STEERING_SHARE * possible && possible > T::EPSILON.powf(0.85) * violation)
    }
}
