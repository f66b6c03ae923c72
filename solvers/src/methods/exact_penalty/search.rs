//! Choosing the point along a step: the full one, with second-order corrections, or another length.
//!
//! A value of f and c costs far less than an iteration, so an acceptable point that disappoints
//! is still improved on.

use exapen_core::{Error, Scalar};

use super::direction::Direction;
use super::interior::Arc;
use super::merit::{Merit, Weights};
use super::{ExactPenalty, Here};
use crate::methods::common::{
    CORRECTIONS, SHORTEST, SUFFICIENT, UNDEFINED_CUT, backtrack, curvature_error, parabola,
    rounding_error,
};
use crate::model::Context;
use crate::saddle::{Accuracy, Saddle};

/// A gamble on a larger τ fails if the bounds cut its step to less than this.
const SHORTEST_GAMBLE: f64 = 0.1;

/// Steps along the constraints are rescaled: those whose energy is this share of their descent.
/// The new length lies in the range, and must differ from 1 by the factor.
const ALONG: f64 = 0.8;
const RESCALED: [f64; 2] = [0.1, 4.0];
const MISMATCH: f64 = 1.22;

/// Below this ρ, an acceptable Newton step is still corrected.
const DISAPPOINTING: f64 = 0.9;

/// A step that was accepted. Its end is the model's trial point.
#[derive(Clone, Copy)]
pub(super) struct Accepted {
    pub length: f64,
    /// ρ, the actual fall over the predicted one.
    pub ratio: f64,
    /// It is long enough to change x.
    pub moves: bool,
}

pub(super) enum Verdict {
    Accepted(Accepted),
    /// No length would do; σ of at least `curvature` should give a step that does.
    Rejected {
        curvature: f64,
    },
}

/// A trial point that has been evaluated.
#[derive(Clone, Copy)]
struct Candidate {
    length: f64,
    corrected: bool,
    merit: Merit,
    /// The fall of the merit, or of the Lagrangian where the violation is noise.
    fall: f64,
    ratio: f64,
    acceptable: bool,
}

impl<T: Scalar> ExactPenalty<T> {
    pub(super) fn search(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        here: &Here,
        direction: &Direction,
        gamble: bool,
    ) -> Result<Verdict, Error> {
        let longest = direction.effect.longest;
        let shortest = if gamble { longest.max(SHORTEST_GAMBLE) } else { SHORTEST * longest };
        let mut length = longest;
        while length >= shortest && length > 0.0 {
            if !self.interior.place_trial(cx, Arc { step: &self.step, length, correction: None })? {
                return Ok(Verdict::Accepted(Accepted { length, ratio: 1.0, moves: false }));
            }
            let Some(first) = self.judge(cx, here, direction, length, false)? else {
                length *= UNDEFINED_CUT;
                continue;
            };
            let mut best = first;
            let poor = !saddle.curvature.is_operator() || best.ratio < DISAPPOINTING;
            if length == longest && (!best.acceptable || saddle.is_factorized() && poor) {
                best = self.correct(cx, saddle, here, direction, best)?;
            }
            if best.acceptable {
                let ratio = best.ratio;
                if length == 1.0 {
                    self.rescale(cx, here, direction, best)?;
                }
                return Ok(Verdict::Accepted(Accepted { length, ratio, moves: true }));
            }
            if length < longest
                && first.fall.abs() > length * direction.descent.abs()
                && first.fall.abs() < self.noise[1]
            {
                // So short a step cannot cause this rise: f has lost digits to cancellation.
                self.noise[0] = self.noise[0].max(2.0 * first.fall.abs());
            }
            length *= backtrack(length * direction.descent, first.fall);
        }
        let curvature =
            direction.descent.abs().max(direction.energy.abs()) / direction.effect.square;
        Ok(Verdict::Rejected { curvature: (0.5 * curvature * longest / length).min(f64::MAX) })
    }

    /// Evaluates the trial point. Returns `None` where the problem is undefined.
    fn judge(
        &mut self,
        cx: &mut Context<'_, T>,
        here: &Here,
        direction: &Direction,
        length: f64,
        corrected: bool,
    ) -> Result<Option<Candidate>, Error> {
        if cx.try_evaluate()?.is_some() {
            return Ok(None);
        }
        let merit = self.interior.trial_merit(cx, &self.step, self.penalty.value)?;
        let (weights @ Weights { mu, penalty, .. }, now) = (self.weights(), &here.merit);
        let size = now.objective.abs() + mu * now.barrier.abs() + penalty * now.violation;
        let rounding = rounding_error::<T>(size) + self.noise[0];
        let bending = 0.5
            * length
            * (direction.energy - self.regularization.value * direction.effect.square).max(0.0);
        let candidate = |fall: f64, predicted: f64, acceptable| {
            Some(Candidate {
                length,
                corrected,
                merit,
                fall,
                ratio: (fall + rounding) / (predicted + rounding),
                acceptable,
            })
        };
        if merit.violation.max(now.violation) <= here.tolerable {
            // Here the violation is noise, from rounding or from inexact solves, and would drown
            // the objective's fall. The Lagrangian does not feel it.
            let change = cx.kernels.dot(&self.step.dy, &self.interior.excess)?;
            let fall = now.smooth(mu) + now.work + change - merit.smooth(mu) - merit.work;
            let predicted = length * (direction.energy - bending).abs();
            if fall + rounding >= SUFFICIENT * predicted {
                return Ok(candidate(fall, predicted, true));
            }
        }
        let (value, predicted) =
            (merit.value(weights), length * (direction.descent - bending).max(0.0));
        let worst = self.history.worst(|terms| weights.merit(terms));
        let acceptable = worst - value + rounding >= SUFFICIENT * predicted
            && merit.violation <= self.violation_cap;
        Ok(candidate(now.value(weights) - value, predicted, acceptable))
    }

    /// Tries the point `length` along the step, bent by the last correction if `corrected`. It
    /// becomes the trial point only if it beats `best`.
    fn challenge(
        &mut self,
        cx: &mut Context<'_, T>,
        (here, direction): (&Here, &Direction),
        (length, corrected): (f64, bool),
        best: &Candidate,
    ) -> Result<Option<Candidate>, Error> {
        self.interior.exchange_trial(cx);
        let correction = corrected.then_some((&self.secular.spare, (length / best.length).powi(2)));
        let mut challenger = None;
        if self.interior.place_trial(cx, Arc { step: &self.step, length, correction })?
            && self.interior.trials_differ(cx)?
        {
            challenger = self.judge(cx, here, direction, length, corrected)?;
        }
        let challenger =
            challenger.filter(|next| (next.acceptable, next.fall) > (best.acceptable, best.fall));
        if challenger.is_none() {
            self.interior.exchange_trial(cx);
        }
        Ok(challenger)
    }

    /// Steps back toward the linearized constraints from a trial point that their curvature spoiled.
    fn correct(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        here: &Here,
        direction: &Direction,
        mut best: Candidate,
    ) -> Result<Candidate, Error> {
        let length = best.length;
        let linear =
            here.merit.violation + length * (direction.effect.violation - here.merit.violation);
        for _ in 0..CORRECTIONS {
            let spoiled = best.merit.violation - linear;
            if spoiled <= here.negligible {
                break;
            }
            let last = (f64::from(best.corrected), &self.secular.spare.js[..]);
            curvature_error(cx, (length, &self.step.js), last, &mut self.curvature_error);
            let problem =
                self.interior.subproblem(cx, self.regularization.value, self.penalty.value);
            let accuracy = Accuracy::relative(here.forcing);
            self.secular.solve_again(cx, saddle, &problem, &self.curvature_error, &accuracy)?;
            let square = cx.step_square(&self.secular.spare.s)?;
            // A correction longer than the step is not of second order.
            if !(square <= length * length * direction.effect.square) {
                break;
            }
            let Some(next) = self.challenge(cx, (here, direction), (length, true), &best)? else {
                break;
            };
            best = next;
            if best.acceptable || best.merit.violation - linear > 0.5 * spoiled {
                break;
            }
        }
        Ok(best)
    }

    /// A step along the constraints often has the wrong length. One more value, at the
    /// minimizer of a parabola, mends that.
    fn rescale(
        &mut self,
        cx: &mut Context<'_, T>,
        here: &Here,
        direction: &Direction,
        best: Candidate,
    ) -> Result<(), Error> {
        let Direction { energy, descent, effect, .. } = *direction;
        let length = parabola(energy, best.fall - (descent - energy).max(0.0));
        let length = length.clamp(RESCALED[0], RESCALED[1]).min(effect.farthest);
        if energy >= ALONG * descent && length.max(1.0 / length) > MISMATCH {
            self.challenge(cx, (here, direction), (length, best.corrected), &best)?;
        }
        Ok(())
    }
}
