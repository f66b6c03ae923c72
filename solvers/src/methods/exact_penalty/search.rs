//! Accepting a step: the full one, then with second-order corrections, then shorter ones.

use exapen_core::{Error, Scalar};

use super::direction::Direction;
use super::merit::{Merit, Weights};
use super::{ExactPenalty, Here};
use crate::knob;
use crate::model::Context;
use crate::saddle::{Accuracy, Saddle};

/// η₁: the share of the predicted fall that a step must achieve.
const SUFFICIENT: f64 = 1e-4;

/// Shortening a step costs no products, but below this share a larger σ gives a better direction.
const SHORTEST: f64 = 0.02;

/// Second-order corrections of one step, while each halves the violation.
const CORRECTIONS: usize = 3;

/// The rounding error of the merit function, in units of its last place.
const ROUNDING: f64 = 10.0;

pub(super) enum Verdict {
    /// The trial point is good. `ratio` is ρ, the actual fall over the predicted one.
    Accepted { length: f64, ratio: f64, moves: bool },
    /// No length would do; σ of at least `curvature` should give a step that does.
    Rejected { curvature: f64 },
}

impl<T: Scalar> ExactPenalty<T> {
    pub(super) fn search(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        here: &Here,
        direction: &Direction,
    ) -> Result<Verdict, Error> {
        let longest = direction.effect.longest;
        let mut length = longest;
        while length >= knob("SHORT", SHORTEST) * longest && length > 0.0 {
            if !self.interior.place_trial(cx, (&self.step, length), None)? {
                return Ok(Verdict::Accepted { length, ratio: 1.0, moves: false });
            }
            let Some(trial) = self.evaluate_trial(cx)? else {
                length *= 0.25;
                continue;
            };
            let mut ratio = self.judge(cx, here, direction, length, &trial)?;
            if ratio.is_none() && length == longest {
                ratio = self.correct(cx, saddle, here, direction, trial)?;
            }
            if let Some(ratio) = ratio {
                return Ok(Verdict::Accepted { length, ratio, moves: true });
            }
            // The minimizer of the parabola through what is known.
            let (weights, predicted) = (self.weights(), length * direction.descent);
            let rise = trial.value(weights) - here.merit.value(weights);
            length *= (0.5 * predicted / (rise + predicted)).max(knob("BT", 0.1)).min(0.5);
        }
        let curvature =
            direction.descent.abs().max(direction.energy.abs()) / direction.effect.square;
        Ok(Verdict::Rejected {
            curvature: (knob("KR", 0.5) * curvature * longest / length).min(f64::MAX),
        })
    }

    fn evaluate_trial(&mut self, cx: &mut Context<'_, T>) -> Result<Option<Merit>, Error> {
        if cx.try_evaluate()?.is_some() {
            return Ok(None);
        }
        self.interior.trial_merit(cx, &self.step, self.penalty).map(Some)
    }

    /// ρ, if the trial point is acceptable.
    fn judge(
        &self,
        cx: &Context<'_, T>,
        here: &Here,
        direction: &Direction,
        length: f64,
        trial: &Merit,
    ) -> Result<Option<f64>, Error> {
        let (weights @ Weights { mu, penalty, .. }, now) = (self.weights(), &here.merit);
        let size = now.objective.abs() + mu * now.barrier.abs() + penalty * now.violation;
        let rounding = ROUNDING * T::EPSILON * size.max(f64::MIN_POSITIVE);
        let bending = 0.5
            * length
            * (direction.energy - self.regularization * direction.effect.square).max(0.0);
        let predicted = length * (direction.descent - bending).max(0.0);
        let value = trial.value(weights);
        let ratio = (now.value(weights) - value + rounding) / (predicted + rounding);
        if knob("DEBUG", 0.0) > 0.0 {
            eprintln!(
                "    trial len {length:.2e} ratio {ratio:.2e} pred {predicted:.2e} {trial:?}"
            );
        }
        if trial.violation.max(now.violation) <= here.negligible / knob("NEG", 0.1)
            && (!direction.root.elastic || knob("LE", 1.0) > 0.0)
        {
            // Here the violation is noise, from rounding or from inexact solves, and would drown
            // the objective's fall. The Lagrangian does not feel it.
            let change = cx.kernels.dot(&self.step.dy, &self.interior.excess)?;
            let fall = now.smooth(mu) + now.work + change - trial.smooth(mu) - trial.work;
            let ratio =
                (fall + rounding) / (length * (direction.energy - bending).abs() + rounding);
            if ratio >= SUFFICIENT {
                return Ok(Some(ratio));
            }
        }
        let fall = self.history.worst(weights) - value + rounding;
        Ok((fall >= SUFFICIENT * predicted && trial.violation <= self.violation_cap)
            .then_some(ratio))
    }

    /// Steps back toward the linearized constraints from a trial point that their curvature spoiled.
    fn correct(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        here: &Here,
        direction: &Direction,
        mut trial: Merit,
    ) -> Result<Option<f64>, Error> {
        let (kernels, length) = (cx.kernels, direction.effect.longest);
        let linear =
            here.merit.violation + length * (direction.effect.violation - here.merit.violation);
        for round in 0..knob("SOC", CORRECTIONS as f64) as usize {
            if trial.violation <= linear.max(here.negligible) {
                break;
            }
            // c(x + s) − c − J·s, where s includes the last correction.
            let (model, spare, corrected) = (&*cx.model, &self.secular.spare, f64::from(round > 0));
            let inputs =
                [&model.trial.constraints[..], &model.at.constraints, &self.step.js, &spare.js];
            kernels.map([&mut self.curvature_error], inputs, |_, [to, from, js, more]| {
                [to - from - length * js - if corrected > 0.0 { more } else { 0.0 }]
            });
            let problem = self.interior.subproblem(cx, self.regularization, self.penalty);
            let accuracy = Accuracy {
                multiplier_limit: f64::INFINITY,
                ..Accuracy::relative(self.accuracy(here).relative)
            };
            self.secular.solve_again(cx, saddle, &problem, &self.curvature_error, &accuracy)?;
            let [square] = kernels
                .sum([&self.secular.spare.s, &model.scales.variable_weights], |[s, w]| {
                    [w * s * s]
                })?;
            if !(square > 0.0
                && square <= knob("SOCMAX", 1.0) * length * length * direction.effect.square)
            {
                break;
            }
            self.interior.place_trial(cx, (&self.step, length), Some(&self.secular.spare))?;
            let Some(next) = self.evaluate_trial(cx)? else { break };
            if let Some(ratio) = self.judge(cx, here, direction, length, &next)? {
                return Ok(Some(ratio));
            }
            if next.violation - linear > 0.5 * (trial.violation - linear) {
                break;
            }
            trial = next;
        }
        Ok(None)
    }
}
