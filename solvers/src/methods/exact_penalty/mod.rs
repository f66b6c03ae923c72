//! A line-search method on the exact ℓ2 penalty of Diouane, Gollier and Orban (2026).
//!
//! Its step is R2N's, the minimizer of (4.40), and where the multipliers would pass τ that is an
//! elastic mode. The rest is not R2N: there is no Cauchy step, a search replaces the ratio test,
//! and τ is steered within each iteration. [`Published`] is the paper's own method.

mod direction;
mod merit;
mod multipliers;
mod published;
mod relaxation;

use direction::Direction;
use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};
use merit::{BarrierMerit, HuberPenalty};
pub(super) use published::Published;
use relaxation::Relaxation;

use super::{Algorithm, Outcome, Scope};
use crate::Parameters;
use crate::engine::bounds::Interior;
use crate::engine::penalty::PenaltyParameter;
use crate::engine::search::{Accepted, Line, Rejected, Rules, Search};
use crate::engine::step::{Step, StepSolver};
use crate::engine::{Regularization, Secular, Steering};
use crate::model::{Context, Residuals, Scratch};

const RULES: Rules = Rules { refining: true, ..Rules::OWN };

/// The least share of a tolerable violation that counts as negligible, however much the violation
/// would show in the objective.
const ALWAYS_NEGLIGIBLE: f64 = 1e-4;

/// A step reaches its model's minimizer if it has this length, and σ has less than this share in it.
const NEARLY_FULL: f64 = 0.7;
const DAMPED: f64 = 0.1;

/// The limit on τ's growth at the start, when τ is a mere guess, and after a good step.
const GROWTH_LIMITS: [f64; 2] = [1e7, 10.0];

#[derive(Default)]
pub(super) struct ExactPenalty<T> {
    /// τ.
    penalty: PenaltyParameter,
    /// The factor by which the next step's multipliers may exceed τ, and raise it, before the
    /// linearized constraints give way. Raising τ is cheaper than solving the secular equation.
    growth_limit: f64,
    /// σ.
    regularization: Regularization,
    /// The fall that the last step promised, if it went all the way to its model's minimizer.
    decrement: f64,
    steering: Steering,
    relaxation: Relaxation,
    search: Search<T>,
    work: Workspace<T>,
}

#[derive(Default)]
struct Workspace<T> {
    interior: Interior<T>,
    secular: Secular<T>,
    step: Step<T>,
    /// The right-hand side of a second-order correction.
    curvature_error: Vec<T>,
}

impl<T: Scalar> Algorithm<T> for ExactPenalty<T> {
    fn scope(&self) -> Scope {
        Scope { inequalities: true, regularizer: false }
    }

    fn needs_interior(&self) -> bool {
        true
    }

    fn resize(&mut self, cx: &Context<'_, T>) {
        let Workspace { interior, secular, step, curvature_error } = &mut self.work;
        interior.resize(cx);
        secular.resize(cx.lengths());
        step.resize(cx.lengths());
        reset(curvature_error, cx.lengths().1);
        self.search.resize(cx.lengths());
        self.steering = Steering::default();
    }

    fn reset(&mut self, cx: &Context<'_, T>) {
        let unit = cx.model.scales.unit;
        (self.penalty, self.growth_limit) = (PenaltyParameter::new::<T>(unit), GROWTH_LIMITS[0]);
        self.regularization = Regularization::new(cx);
        self.relaxation = Relaxation::default();
        self.decrement = f64::INFINITY;
        self.steering.restart();
        self.search.reset();
        self.work.interior.reset(cx);
    }

    fn start(
        &mut self,
        cx: &mut Context<'_, T>,
        solver: &mut StepSolver<T>,
        warm: Option<&Residuals>,
    ) -> Result<(), Error> {
        solver.hessian.allow_flat_pairs(cx);
        self.work.interior.start(cx, warm)?;
        self.penalty.raise_to(2.0 * cx.multiplier_norm(&cx.model.at.multipliers, None)?);
        Ok(())
    }

    fn step(
        &mut self,
        cx: &mut Context<'_, T>,
        solver: &mut StepSolver<T>,
        residuals: &Residuals,
    ) -> Result<Outcome, Error> {
        self.begin_iteration(cx, residuals)?;
        for _ in 0..Regularization::ATTEMPTS {
            // The step of (4.40), and the τ that it needs.
            let direction = match self.find_direction(cx, solver)? {
                Ok(direction) => direction,
                Err(evidence) => {
                    self.regularization.convexify(evidence);
                    continue;
                }
            };
            let Direction { line, penalty, elastic } = direction;
            self.penalty = penalty;
            let (shift, penalty) = (self.regularization.value, self.huber(penalty.value));
            let mut merit = BarrierMerit { work: &mut self.work, penalty, shift };
            match self.search.run(cx, solver, &mut merit, &line, &RULES)? {
                Ok(accepted) => {
                    if !(elastic || cx.is_in_null_space()) {
                        self.keep_tangential_multipliers(cx, solver)?;
                    }
                    self.work.interior.advance(cx, &self.work.step)?;
                    // Away from the constraints, the multipliers of a step that was cut belong to a
                    // point far ahead. Those of state equations are nearly the adjoint's anywhere.
                    let is_near = residuals.primal <= cx.target.sqrt() || cx.is_in_null_space();
                    let share = if is_near { 1.0 } else { accepted.length };
                    self.search.accept(cx, solver, &accepted, (share, &mut self.work.step))?;
                    self.decrement = self.find_decrement(cx, &line, &accepted);
                    self.regularization.adapt(&line, &accepted);
                    self.growth_limit = if accepted.is_good() { GROWTH_LIMITS[1] } else { 1.0 };
                    self.work.interior.raise_mu(cx, line.longest);
                    let futile =
                        self.steering.is_futile(cx, residuals, (elastic, self.penalty.value));
                    return Ok(if futile {
                        Outcome::Strained
                    } else {
                        Outcome::after(self.search.idle)
                    });
                }
                Err(Rejected(length)) => {
                    self.regularization.reject(&line, length);
                    self.growth_limit = 1.0;
                }
            }
        }
        Ok(Outcome::Stuck)
    }

    fn exchange_scratch(&mut self, scratch: &mut Scratch<T>) {
        let Step { s, jt_dy, js, .. } = &mut self.work.step;
        scratch.exchange([s, jt_dy], js);
    }

    fn parameters(&self) -> Parameters {
        Parameters {
            penalty: self.penalty.value,
            regularization: self.regularization.value,
            barrier: self.work.interior.mu,
            step_length: self.search.step_length,
        }
    }

    fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("penalty", &mut self.penalty.value);
        archive.number("penalty.growth_limit", &mut self.growth_limit);
        self.regularization.persist(archive);
        archive.number("decrement", &mut self.decrement);
        self.relaxation.persist(archive);
        self.steering
            .persist(["steering.violation", "steering.penalty", "steering.alarms"], archive);
        self.search.persist(archive);
        self.work.interior.persist(archive);
    }
}

impl<T: Scalar> ExactPenalty<T> {
    fn huber(&self, parameter: f64) -> HuberPenalty {
        HuberPenalty { parameter, relaxation: self.relaxation.alpha }
    }

    /// The fall that a step has promised, if that tells how far it was from solving the barrier
    /// problem, and else ∞.
    fn find_decrement(&self, cx: &Context<'_, T>, line: &Line, accepted: &Accepted) -> f64 {
        // Solves that stop short of the states' bounds understate it.
        let is_truncated = cx.is_in_null_space() && !cx.model.partition.binds_controls_alone;
        let is_damped = self.regularization.value * line.square > DAMPED * line.energy.abs();
        if accepted.length < NEARLY_FULL || is_truncated || is_damped {
            return f64::INFINITY;
        }
        0.5 * line.energy.abs()
    }

    /// Measures the current point, lowers μ if it is time, and builds the subproblem.
    fn begin_iteration(&mut self, cx: &Context<'_, T>, residuals: &Residuals) -> Result<(), Error> {
        let (interior, search, scales) =
            (&mut self.work.interior, &mut self.search, &cx.model.scales);
        let terms = interior.terms(cx)?;
        if !cx.is_in_null_space() {
            self.relaxation.update(cx, residuals)?;
        }
        if interior.lower_mu(
            cx,
            residuals,
            std::mem::replace(&mut self.decrement, f64::INFINITY),
        )? {
            search.idle = 0;
        }
        interior.linearize(cx);

        let [largest] = cx
            .kernels
            .max([interior.excess(cx), &scales.row_test], |[c, test]| [c.abs() * test])?;
        search.begin(cx, terms, largest)?;
        // Over many rows, violations that each pass can add up to a large error yᵀc in f.
        let size = terms.objective.abs().max(scales.floor * cx.model.metric.largest);
        let harmless = cx.tolerance * size / self.penalty.value;
        search.negligible =
            harmless.max(ALWAYS_NEGLIGIBLE * search.tolerable).min(search.negligible);
        Ok(())
    }
}
