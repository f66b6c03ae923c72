//! The linearized ℓq penalty method of El Bourkhissi and Necoara.
//!
//! Each iteration is one of Algorithm 3.1 on (3), f + ρ/q·‖c‖_q^q. With the published rules ρ
//! follows Algorithm 4.1. With ours it follows the multipliers, and the model gains the Hessian.

mod graph;
mod subproblem;

use exapen_core::internal::Archive;
use exapen_core::{Error, Scalar};
use subproblem::Subproblem;

use super::descent::{ATTEMPTS, Descent, Measure};
use super::{Algorithm, Outcome, Scope};
use crate::methods::common::NEGLIGIBLE;
use crate::model::{Context, Residuals};
use crate::saddle::Saddle;
use crate::{Parameters, Preset};

/// The paper's least β, which is also its first, and the least ρ of its Table 1.
const LEAST_BETA: f64 = 1.0;
const FIRST_PENALTY: f64 = 100.0;

/// The factors by which backtracking changes β, and by which Algorithm 4.1 raises ρ (its τ).
const BETA_FACTOR: f64 = 2.0;
const PENALTY_FACTOR: f64 = 10.0;

/// How far our rules let ρ rise in the first iteration, and in one that follows a poor step.
const FIRST_GROWTH: f64 = 1e3;
const WARY_GROWTH: f64 = 2.0;

/// The paper solves its subproblems exactly: we do so to this share of the usual error.
const EXACTNESS: f64 = 1e-4;

/// ε₁ of section 5: the change in f at which Algorithm 3.1 ends.
const SETTLED: f64 = 1e-3;

/// Iterations in a row in which the model could not lower the violation by [`HEADWAY`], after
/// which q becomes 2: the verdict "infeasible" is about the 2-norm, whose minimizers are others.
const BLOCKED_STEPS: usize = 3;
const HEADWAY: f64 = 1e-3;

#[derive(Default)]
pub(super) struct LqPenalty<T> {
    /// Its penalty is ρ, and its regularization β.
    descent: Descent<T>,
    q: f64,
    blocked: usize,
    /// The last step hardly changed f, and even its model was infeasible: ρ is too small.
    needs_penalty: bool,
}

impl<T: Scalar> Algorithm<T> for LqPenalty<T> {
    fn scope(&self) -> Scope {
        Scope::default()
    }

    fn resize(&mut self, cx: &Context<'_, T>) {
        self.descent.resize(cx);
    }

    fn start(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        warm: Option<&Residuals>,
    ) -> Result<(), Error> {
        (self.q, self.blocked, self.needs_penalty) = (cx.options.q, 0, false);
        self.descent.start(cx, Measure::Power(self.q))?;
        if cx.options.preset == Preset::Paper {
            (self.descent.penalty, self.descent.regularization.value) = (FIRST_PENALTY, LEAST_BETA);
        } else if warm.is_none() {
            self.descent.estimate_multipliers(cx, saddle)?;
        }
        Ok(())
    }

    fn step(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
    ) -> Result<Outcome, Error> {
        if self.blocked >= BLOCKED_STEPS && self.q < 2.0 {
            self.q = 2.0;
            self.descent.change_measure(cx, Measure::Power(self.q))?;
        }
        self.descent.measure = Measure::Power(self.q);
        self.descent.survey(cx, residuals)?;
        match cx.options.preset {
            Preset::Paper => self.published_step(cx, saddle, residuals),
            Preset::Default => self.own_step(cx, saddle, residuals),
        }
    }

    fn parameters(&self) -> Parameters {
        self.descent.parameters()
    }

    fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("q", &mut self.q);
        archive.count("blocked", &mut self.blocked);
        archive.flag("needs_penalty", &mut self.needs_penalty);
        self.descent.persist(archive);
    }
}

impl<T: Scalar> LqPenalty<T> {
    fn published_step(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
    ) -> Result<Outcome, Error> {
        let descent = &mut self.descent;
        // Algorithm 4.1: Algorithm 3.1 has ended for this ρ, at an infeasible point.
        if self.needs_penalty && residuals.primal > cx.tolerance {
            descent.set_penalty(cx, PENALTY_FACTOR * descent.penalty);
        }
        let tolerated = descent.negligible / NEGLIGIBLE;
        descent.negligible *= EXACTNESS;
        let subproblem = Subproblem::published(self.q);
        for _ in 0..ATTEMPTS {
            // Algorithm 3.1, step 5.
            if let Some(direction) = subproblem.solve(cx, saddle, descent)? {
                let verdict = descent.test(cx, (&direction, None), 1.0)?; // (9)
                if verdict.accepted {
                    descent.regularization.value =
                        (descent.regularization.value / BETA_FACTOR).max(LEAST_BETA);
                    let held_back = direction.violation.norm > tolerated;
                    let change = cx.model.trial.objective - cx.model.at.objective;
                    self.needs_penalty = held_back && (!verdict.moves || change.abs() < SETTLED);
                    return descent.accept(cx, saddle, 1.0, verdict.moves);
                }
            }
            descent.regularization.value *= BETA_FACTOR;
        }
        Ok(Outcome::Stuck)
    }

    fn own_step(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
    ) -> Result<Outcome, Error> {
        let descent = &mut self.descent;
        // Multipliers are believed at the start and after a good step. Otherwise they may only
        // reflect a large β, which a larger ρ would raise again.
        let growth = match (descent.step_length, descent.streak) {
            (0.0, _) => FIRST_GROWTH,
            (_, 0) => WARY_GROWTH,
            _ => PENALTY_FACTOR,
        };
        let subproblem = Subproblem::own(cx, self.q, residuals, growth * descent.penalty);
        for _ in 0..ATTEMPTS {
            let Some(direction) = subproblem.solve(cx, saddle, descent)? else {
                descent.regularization.convexify(saddle.curvature.pairs.smallest_eigenvalue());
                continue;
            };
            let verdict = descent.search(cx, saddle, (&direction, None))?;
            descent.adapt(&direction, &verdict);
            if verdict.accepted {
                let blocked = residuals.primal > cx.tolerance
                    && direction.violation.measure > (1.0 - HEADWAY) * descent.violation.measure;
                self.blocked = if blocked { self.blocked + 1 } else { 0 };
                let fitting = subproblem.fitting_penalty(cx, descent)?;
                descent.relax_penalty(cx, fitting);
                return descent.accept(cx, saddle, verdict.length, verdict.moves);
            }
        }
        Ok(Outcome::Stuck)
    }
}
