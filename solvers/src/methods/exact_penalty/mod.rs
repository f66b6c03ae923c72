//! The exact ℓ2 penalty method of Diouane, Gollier and Orban (2026), with our own rules.
//!
//! Each iteration is one of R2N (Algorithm A.1) on f + τ‖c‖, and τ is steered within it, in place
//! of the outer loop of Algorithm 4.1. [`Published`] has the paper's own rules.

mod direction;
mod interior;
mod merit;
mod multipliers;
mod penalty;
mod published;

mod relaxation;
mod search;

use direction::Direction;
use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};
use interior::Interior;
use merit::{Merit, Weights};
use penalty::{Penalty, Prediction};
pub(super) use published::Published;

use relaxation::Relaxation;
use search::{Accepted, Verdict};

use super::{Algorithm, Outcome, Scope};
use crate::Parameters;
use crate::methods::common::{
    FORCING, GOOD, History, Idle, NEGLIGIBLE, Regularization, take_step, violation_cap,
};
use crate::model::{Context, Residuals};
use crate::prox::Secular;
use crate::saddle::{Saddle, Step};

/// Subproblems in one iteration. σ rises at least fourfold from each to the next.
const ATTEMPTS: usize = 60;

/// The least to which [`NEGLIGIBLE`] falls when the violation would show in the objective.
const ALWAYS_NEGLIGIBLE: f64 = 1e-4;

/// How near to 1 the ρ of a closely predicted step is.
const CLOSE_RATIO: f64 = 0.1;

/// τ doubles after a closely predicted, elastic step in which f rose by this share of the descent.
const RESISTANCE: f64 = 0.1;

#[derive(Default)]
pub(super) struct ExactPenalty<T> {
    penalty: Penalty,
    regularization: Regularization,
    relaxation: Relaxation,
    /// α·τ/‖c‖ of the last subproblem if it was elastic, and else 0: where the next search begins.
    elasticity: f64,
    /// Good full steps in a row.
    streak: usize,
    idle: Idle,
    step_length: f64,
    violation_cap: f64,
    /// The error in the merit function's values that the search has seen, and the most that
    /// rounding could explain.
    noise: [f64; 2],
    history: History<3>,
    interior: Interior<T>,
    secular: Secular<T>,
    step: Step<T>,
    /// The right-hand side of a second-order correction.
    curvature_error: Vec<T>,
}

/// What is known of the current point, for the length of one iteration.
#[derive(Clone, Copy)]
struct Here {
    merit: Merit,
    /// A violation that just passes the stopping test.
    tolerable: f64,
    /// One that passes with room to spare.
    negligible: f64,
    /// The factor by which the Krylov solves of the subproblem reduce their residuals.
    forcing: f64,
}

impl<T: Scalar> Algorithm<T> for ExactPenalty<T> {
    fn scope(&self) -> Scope {
        Scope { inequalities: true, regularizer: false }
    }

    fn needs_interior(&self) -> bool {
        true
    }

    fn resize(&mut self, cx: &Context<'_, T>) {
        self.interior.resize(cx);
        self.secular.resize(cx.lengths());
        self.step.resize(cx.lengths());
        reset(&mut self.curvature_error, cx.lengths().1);
    }

    fn start(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        warm: Option<&Residuals>,
    ) -> Result<(), Error> {
        let unit = cx.model.scales.unit;
        self.interior.start(cx, warm)?;
        if warm.is_none() {
            self.estimate_multipliers(cx, saddle)?;
        }
        self.penalty = Penalty::new::<T>(cx.multiplier_norm(&cx.model.at.multipliers, None)?, unit);
        self.regularization = Regularization::new(unit);
        self.relaxation = Relaxation::default();
        (self.elasticity, self.streak, self.idle, self.step_length) =
            (0.0, 1, Idle::default(), 0.0);
        let merit = self.interior.merit(cx)?;
        self.violation_cap = violation_cap(merit.violation);
        self.history = History::new(merit.terms());
        self.noise = [0.0, T::EPSILON.powf(0.75) * merit.value(self.weights()).abs().max(unit)];
        Ok(())
    }

    fn step(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
    ) -> Result<Outcome, Error> {
        let here = self.survey(cx, saddle, residuals)?;
        let mut unshifted = self.regularization.value;
        for _ in 0..ATTEMPTS {
            let before = self.penalty;
            // Line 7.
            let Some(direction) = self.find_direction(cx, saddle, &here)? else {
                self.regularization.convexify(saddle.curvature.pairs.smallest_eigenvalue());
                continue;
            };
            let gamble = !direction.root.elastic && before.is_gamble(direction.root.norm);
            // Lines 9 and 10.
            match self.search(cx, saddle, &here, &direction, gamble)? {
                Verdict::Accepted(accepted) => {
                    self.advance(cx, saddle, &here, &direction, accepted)?;
                    if !saddle.curvature.is_operator() {
                        // The next B will need another shift, and will say which.
                        self.regularization.value = unshifted;
                    }
                    self.adapt(cx, &direction, accepted); // line 11
                    self.polish_multipliers(cx, saddle)?;
                    return Ok(self.idle.outcome());
                }
                Verdict::Rejected { .. } if gamble => self.penalty = before,
                Verdict::Rejected { curvature } => {
                    self.regularization.reject(curvature);
                    (self.streak, unshifted) = (0, self.regularization.value);
                }
            }
            self.penalty.set_credit(Prediction::Poor);
        }
        Ok(Outcome::Stuck)
    }

    fn parameters(&self) -> Parameters {
        Parameters {
            penalty: self.penalty.value,
            regularization: self.regularization.value,
            barrier: self.interior.mu,
            step_length: self.step_length,
        }
    }

    fn persist(&mut self, archive: &mut dyn Archive<T>) {
        self.penalty.persist(archive);
        self.regularization.persist(archive);
        self.relaxation.persist(archive);
        archive.number("elasticity", &mut self.elasticity);
        archive.count("streak", &mut self.streak);
        self.idle.persist(archive);
        archive.number("step_length", &mut self.step_length);
        archive.number("violation_cap", &mut self.violation_cap);
        archive.numbers("noise", &mut self.noise);
        self.history.persist(archive);
        self.interior.persist(archive);
    }
}

impl<T: Scalar> ExactPenalty<T> {
    fn weights(&self) -> Weights {
        Weights {
            mu: self.interior.mu,
            penalty: self.penalty.value,
            relaxation: self.relaxation.alpha,
        }
    }

    /// Measures the current point, lowers μ if it is time, and builds the subproblem.
    fn survey(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &Saddle<T>,
        residuals: &Residuals,
    ) -> Result<Here, Error> {
        let (merit, scales) = (self.interior.merit(cx)?, &cx.model.scales);
        self.history.push(merit.terms());
        self.relaxation.update(cx, residuals)?;
        if self.interior.lower_mu(cx, residuals, self.idle.any())? {
            self.idle = Idle::default();
        }
        self.interior.linearize(cx, true);

        let inputs = [&self.interior.excess[..], &scales.row_test];
        let [largest] = cx.kernels.max(inputs, |[c, test]| [c.abs() * test])?;
        let tolerable = cx.tolerable_violation(merit.violation, largest)?;
        // Over many rows, violations that each pass can add up to a large error yᵀc in f.
        let harmless = cx.tolerance
            * merit.objective.abs().max(scales.floor * scales.largest_weight)
            / self.penalty.value;
        let negligible = harmless.max(ALWAYS_NEGLIGIBLE * tolerable).min(NEGLIGIBLE * tolerable);
        // Newton's method keeps its rate only if the solves tighten with the error.
        let error = residuals.error();
        let tightest = if saddle.curvature.is_operator() {
            error.max(NEGLIGIBLE * cx.tolerance / error)
        } else {
            1.0
        };
        Ok(Here { merit, tolerable, negligible, forcing: FORCING.min(tightest) })
    }

    /// Moves to the trial point, and updates the multipliers and the quasi-Newton pairs.
    fn advance(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        here: &Here,
        direction: &Direction,
        accepted: Accepted,
    ) -> Result<(), Error> {
        if !direction.root.elastic {
            self.purify_multipliers(cx, saddle, here)?;
        }
        self.interior.advance(cx, &self.step)?;
        self.step_length = accepted.length;
        self.idle.record(accepted.moves);
        take_step(cx, saddle, &mut self.step, 1.0, accepted.moves)
    }

    /// Sets σ, τ and μ for the next iteration from how well the model predicted this one.
    fn adapt(
        &mut self,
        cx: &Context<'_, T>,
        direction: &Direction,
        Accepted { length, ratio, .. }: Accepted,
    ) {
        let Direction { root, effect, energy, descent } = *direction;
        if length < effect.longest {
            self.regularization.shorten(length / effect.longest, energy.abs() / effect.square);
        } else if ratio >= GOOD {
            self.regularization.relax(self.streak);
        }
        let prediction = match ratio {
            _ if length < 1.0 || ratio < GOOD => Prediction::Poor,
            _ if (ratio - 1.0).abs() <= CLOSE_RATIO => Prediction::Close,
            _ => Prediction::Good,
        };
        self.streak = if prediction == Prediction::Poor { 0 } else { self.streak + 1 };
        self.penalty.set_credit(prediction);
        if root.elastic && prediction == Prediction::Close && effect.slope > RESISTANCE * descent {
            self.penalty.raise(2.0);
        }
        self.interior.raise_mu(cx, effect.longest);
    }
}
