//! The step of the subproblem, with τ steered so that it makes progress toward feasibility.

use exapen_core::{Error, Scalar};

use super::interior::Effect;
use super::{ExactPenalty, Here};
use crate::methods::common::{FORCING, least_compliance, step_accuracy};
use crate::model::{Context, or_zeros};
use crate::prox::{Root, Search};
use crate::saddle::{Accuracy, Saddle};

/// The step must gain this share of the feasibility that it would gain with ∇f = 0. Until it does,
/// τ is raised by the factor, at most so often in one iteration.
const STEERING_SHARE: f64 = 0.5;
const STEERING_FACTOR: f64 = 4.0;
const STEERING_ROUNDS: usize = 4;

/// The secular equation need not be solved well: τ is then redefined as the ‖y‖ that was found.
const SECULAR_TOLERANCE: f64 = 0.1;
const SECULAR_ITERATIONS: usize = 12;

/// The first α to try after the one that stands for 0, as a share of the α at which multipliers of
/// norm τ leave the violation as it is.
const FALLBACK: f64 = 1e-3;

/// A step of the subproblem. Its vectors are in the method's workspace.
#[derive(Clone, Copy, Debug)]
pub(super) struct Direction {
    pub root: Root,
    pub effect: Effect,
    /// sᵀQs, with the slacks.
    pub energy: f64,
    /// The fall of the merit function's linear model.
    pub descent: f64,
}

impl<T: Scalar> ExactPenalty<T> {
    /// Solves the subproblem (4.40), steering τ. Returns `None` if σ is too small for it to have
    /// a minimizer that is a direction of descent.
    pub(super) fn find_direction(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        here: &Here,
    ) -> Result<Option<Direction>, Error> {
        let (violation, mut rounds) = (here.merit.violation, 0);
        loop {
            let Some(root) = self.solve_subproblem(cx, saddle, here)? else { return Ok(None) };
            let effect = self.interior.effect(cx, &self.step, root.alpha)?;
            let (energy, gain) =
                (root.solved.energy + effect.slack_energy, violation - effect.violation);
            if !(energy + gain + effect.slope).is_finite() {
                return Ok(None);
            }
            if !root.elastic {
                let needed = (effect.slope + 0.5 * energy.max(0.0)) / gain;
                let needed =
                    if violation > here.tolerable && needed.is_finite() { needed } else { 0.0 };
                self.penalty.fit(root.norm.max(needed), root.converged);
            } else if rounds < STEERING_ROUNDS
                && self.is_too_timid(cx, saddle, here, gain)?
                && self.penalty.raise(STEERING_FACTOR)
            {
                rounds += 1;
                continue;
            }
            let relief = self.weights().price(violation) - self.weights().price(effect.violation);
            // Negative energy is harmless if the penalty's fall outweighs it, or if a factor has shown
            // that it lies outside J's null space.
            let concave = -energy > relief.max(0.0) && (root.elastic || !saddle.is_factorized());
            return Ok((!concave).then_some(Direction {
                root,
                effect,
                energy,
                descent: relief - effect.slope,
            }));
        }
    }

    fn solve_subproblem(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        here: &Here,
    ) -> Result<Option<Root>, Error> {
        let (penalty, violation) = (self.penalty.value, here.merit.violation);
        let neutral = violation / penalty;
        let search = Search {
            floor: self.relaxation.alpha.max(least_compliance::<T>() * neutral),
            guess: self.elasticity * neutral,
            fallback: FALLBACK * neutral.max(T::EPSILON.sqrt() / penalty),
            tolerance: SECULAR_TOLERANCE,
            iterations: SECULAR_ITERATIONS,
            stretch: self.penalty.stretch(),
        };
        let accuracy = Accuracy {
            relative: here.forcing,
            ..step_accuracy(penalty, violation, here.negligible)
        };
        let problem = self.interior.subproblem(cx, self.regularization.value, penalty);
        let root =
            self.secular.solve(cx, saddle, &problem, (&search, &accuracy), &mut self.step)?;
        match root {
            Some(Root { elastic: true, converged: true, alpha, norm, .. }) => {
                // The step is the exact minimizer for this τ.
                self.penalty.value = norm;
                self.elasticity = alpha * norm / violation.max(f64::MIN_POSITIVE);
            }
            Some(_) => self.elasticity = 0.0,
            None => {}
        }
        Ok(root)
    }

    /// Whether the step gains much less feasibility than it would with ∇f = 0, for the same α.
    fn is_too_timid(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        here: &Here,
        gain: f64,
    ) -> Result<bool, Error> {
        let violation = here.merit.violation;
        if gain >= STEERING_SHARE * violation || violation - gain <= here.negligible {
            return Ok(false);
        }
        if gain < 0.0 {
            return Ok(true);
        }
        let problem = self.interior.subproblem(cx, self.regularization.value, self.penalty.value);
        let excess = &self.interior.excess[..];
        self.secular.solve_again(cx, saddle, &problem, excess, &Accuracy::relative(FORCING))?;
        let (spare, w) = (&self.secular.spare, &cx.model.scales.row_weights[..]);
        let (compliance, present) = or_zeros(problem.compliance, w);
        let inputs = [excess, &spare.js, &spare.dy, compliance, w];
        let [square] = cx
            .kernels
            .sum(inputs, |[c, js, dy, e, w]| [w * (c + js - present * e * dy).powi(2)])?;
        let possible = violation - square.sqrt();
        Ok(gain < STEERING_SHARE * possible && possible > T::EPSILON.powf(0.85) * violation)
    }
}
