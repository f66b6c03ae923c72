//! The step of the subproblem, with τ steered so that it makes progress toward feasibility.

use exapen_core::{Error, Scalar};

use super::interior::Effect;
use super::{ExactPenalty, Here};
use crate::knob;
use crate::model::Context;
use crate::prox::{Root, Search, Subproblem};
use crate::saddle::{Accuracy, Saddle};

/// Each Krylov solve reduces its residual by at least this factor.
const FORCING: f64 = 1e-2;

/// The step must gain this share of the feasibility that it would gain with ∇f = 0.
const STEERING_SHARE: f64 = 0.5;
const STEERING_FACTOR: f64 = 4.0;
const STEERING_ROUNDS: usize = 4;

/// The range of τ, in the objective's units.
const LEAST_PENALTY: f64 = 1e-6;
const GREATEST_PENALTY: f64 = 1e20;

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
    /// Sets y to the least-squares multipliers, unless those are absurdly large.
    pub(super) fn estimate_multipliers(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
    ) -> Result<(), Error> {
        let unit = cx.model.scales.unit;
        if cx.sizes[1] == 0
            || self.interior.mu == 0.0 && cx.kernels.norm_max(&cx.model.at.gradient)? == 0.0
        {
            return Ok(());
        }
        self.interior.linearize(cx, false);
        let limit = knob("YMAX", 1e3) * unit * (cx.sizes[1] as f64).sqrt();
        let problem = Subproblem { curvature: false, ..self.interior.subproblem(cx, unit, limit) };
        let search = Search {
            floor: 0.0,
            guess: 0.0,
            fallback: 0.0,
            tolerance: 0.0,
            iterations: 1,
            stretch: 1.0,
        };
        let root = self.secular.solve(
            cx,
            saddle,
            &problem,
            (&search, &Accuracy::relative(knob("ETA0", FORCING))),
            &mut self.step,
        )?;
        if root.is_some_and(|root| root.converged) {
            cx.kernels.copy(&mut cx.model.at.multipliers, &self.step.dy);
            cx.refresh_lagrangian()?;
        }
        Ok(())
    }

    /// Solves the subproblem (4.40), steering τ. Returns `None` if σ is too small for it to have
    /// a minimizer that is a direction of descent.
    pub(super) fn find_direction(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        here: &Here,
    ) -> Result<Option<Direction>, Error> {
        let violation = here.merit.violation;
        for round in 0.. {
            let Some(root) = self.solve_subproblem(cx, saddle, here)? else { return Ok(None) };
            let effect = self.interior.effect(cx, &self.step, root.alpha)?;
            let (energy, gain) =
                (root.solved.energy + effect.slack_energy, violation - effect.violation);
            if !(energy + gain + effect.slope).is_finite() {
                return Ok(None);
            }
            if root.elastic {
                let steer = round < knob("SROUNDS", STEERING_ROUNDS as f64) as usize
                    && self.raised(cx, STEERING_FACTOR) > self.penalty;
                if steer && self.is_too_timid(cx, saddle, here, gain)? {
                    self.penalty = self.raised(cx, STEERING_FACTOR);
                    continue;
                }
            } else {
                self.fit_penalty(cx, here, &root, (effect.slope + 0.5 * energy.max(0.0)) / gain);
            }
            let relief = self.weights().price(violation) - self.weights().price(effect.violation);
            let descent = relief - effect.slope;
            if knob("DEBUG", 0.0) > 0.0 {
                eprintln!(
                    "    dir {effect:?} energy {energy:.2e} descent {descent:.2e} viol {violation:.2e} tau {:.2e}",
                    self.penalty
                );
            }
            // Negative energy is harmless only if the penalty's fall outweighs it.
            if energy < 0.0
                && -energy > relief.max(0.0)
                && (root.elastic || !saddle.is_factorized())
            {
                return Ok(None);
            }
            return Ok(Some(Direction { root, effect, energy, descent }));
        }
        unreachable!("steering ends at its limit on rounds")
    }

    /// Least-squares multipliers can show that a feasible point is already a solution.
    pub(super) fn polish_multipliers(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
    ) -> Result<(), Error> {
        if self.interior.mu > 0.0
            || cx.sizes[1] == 0
            || !saddle.is_factorized()
            || saddle.curvature.is_operator()
        {
            return Ok(());
        }
        let residuals = crate::driver::Residuals::measure(cx)?;
        if residuals.primal > cx.tolerance * knob("POLP", 1.0)
            || residuals.dual <= cx.tolerance
            || residuals.dual > knob("POL", 1e3) * cx.tolerance
        {
            return Ok(());
        }
        self.interior.linearize(cx, false);
        let problem = Subproblem {
            curvature: false,
            ..self.interior.subproblem(cx, cx.model.scales.unit, 1e300)
        };
        let search = Search {
            floor: 0.0,
            guess: 0.0,
            fallback: 0.0,
            tolerance: 0.0,
            iterations: 1,
            stretch: 1.0,
        };
        let root = self.secular.solve(
            cx,
            saddle,
            &problem,
            (&search, &Accuracy::relative(FORCING)),
            &mut self.step,
        )?;
        if root.is_some_and(|root| root.converged) {
            cx.kernels.axpy(&mut cx.model.at.multipliers, 1.0, &self.step.dy);
            cx.refresh_lagrangian()?;
        }
        Ok(())
    }

    /// Far from feasibility, most of dy may be the price of the long step back to it. Such
    /// multipliers inflate the Hessian, which inflates the next ones. This removes that part.
    pub(super) fn purify_multipliers(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        here: &Here,
    ) -> Result<(), Error> {
        let (kernels, at) = (cx.kernels, &cx.model.at);
        let problem = self.interior.subproblem(cx, self.regularization, self.penalty);
        let [force, pull] = kernels.max(
            [problem.top, &self.step.jt_dy, &at.gradient, &at.lagrangian],
            |[top, jt_dy, g, r]| [(top + jt_dy).abs(), (g + top - r).abs()],
        )?;
        if force <= knob(if saddle.curvature.is_operator() { "PUREX" } else { "PURE" }, 3.0) * pull
            || here.merit.violation <= here.tolerable
        {
            return Ok(());
        }
        if self
            .secular
            .solve_again(cx, saddle, &problem, &self.interior.excess, &Accuracy::relative(FORCING))?
            .reliable
        {
            kernels.axpy(&mut self.step.dy, -1.0, &self.secular.spare.dy);
            kernels.axpy(&mut self.step.jt_dy, -1.0, &self.secular.spare.jt_dy);
        }
        Ok(())
    }

    /// τ times `factor`, within its range.
    pub(super) fn raised(&self, cx: &Context<'_, T>, factor: f64) -> f64 {
        let greatest =
            GREATEST_PENALTY.min(T::max_value().widen().powf(0.25)) * cx.model.scales.unit;
        (factor * self.penalty).min(greatest).max(self.penalty)
    }

    pub(super) fn accuracy(&self, here: &Here) -> Accuracy {
        let allowance = self.penalty * here.merit.violation.max(here.negligible);
        Accuracy {
            enough: here.negligible,
            price: self.penalty * knob("PRICE", 1.0),
            allowance,
            ..Accuracy::relative(here.forcing)
        }
    }

    fn solve_subproblem(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        here: &Here,
    ) -> Result<Option<Root>, Error> {
        // With this α, multipliers of norm τ leave the violation as it is.
        let neutral = here.merit.violation / self.penalty;
        // After a good step, multipliers somewhat above τ are believed.
        let stretch = self.raised(cx, self.credit) / self.penalty;
        let search = Search {
            floor: self.relaxation.alpha.max(T::EPSILON.powf(knob("FLOOR", 0.6)) * neutral),
            guess: self.elasticity * neutral,
            fallback: 1e-3 * neutral.max(T::EPSILON.sqrt() / self.penalty),
            tolerance: knob("STOL", 0.1),
            iterations: 12,
            stretch,
        };
        let accuracy = self.accuracy(here);
        let problem = self.interior.subproblem(cx, self.regularization, self.penalty);
        let root =
            self.secular.solve(cx, saddle, &problem, (&search, &accuracy), &mut self.step)?;
        if let Some(root) = root.filter(|root| root.elastic && root.converged) {
            // The step is the exact minimizer for this τ.
            self.penalty = root.norm;
            self.elasticity =
                root.alpha * self.penalty / here.merit.violation.max(f64::MIN_POSITIVE);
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
        let (violation, share) = (here.merit.violation, knob("SHARE", STEERING_SHARE));
        if gain >= share * violation || violation - gain <= here.negligible {
            return Ok(false);
        }
        if gain < 0.0 {
            return Ok(true);
        }
        let problem = self.interior.subproblem(cx, self.regularization, self.penalty);
        self.secular.solve_again(
            cx,
            saddle,
            &problem,
            &self.interior.excess,
            &Accuracy::relative(FORCING),
        )?;
        let (spare, w) = (&self.secular.spare, &cx.model.scales.row_weights[..]);
        let (compliance, present) =
            problem.compliance.map_or((w, 0.0), |compliance| (compliance, 1.0));
        let [square] = cx.kernels.sum(
            [&self.interior.excess, &spare.js, &spare.dy, compliance, w],
            |[c, js, dy, e, w]| [w * (c + js - present * e * dy).powi(2)],
        )?;
        let possible = violation - square.sqrt();
        Ok(gain < share * possible && possible > 100.0 * T::EPSILON * violation)
    }

    /// For a step that satisfies the linearized constraints: keeps τ safely above ‖y‖ and above
    /// `needed`, which makes the step a descent, and lowers it when it is far above both.
    fn fit_penalty(&mut self, cx: &Context<'_, T>, here: &Here, root: &Root, needed: f64) {
        let needed =
            if here.merit.violation > here.tolerable && needed.is_finite() { needed } else { 0.0 };
        let fitting = (knob("FIT", 2.0) * root.norm.max(needed))
            .max(knob("TAUMIN", LEAST_PENALTY) * cx.model.scales.unit);
        if self.penalty < 0.75 * fitting {
            self.penalty = self.raised(cx, fitting / self.penalty);
        } else if self.penalty > knob("FAR", 5.0) * fitting
            && root.converged
            && here.merit.violation <= knob("NEAR", 1e30)
        {
            self.penalty = (self.penalty / knob("DOWN", 10.0)).max(knob("FAR2", 2.0) * fitting);
        }
    }
}
