//! The proximal-gradient method of Dai, Qu and Robinson for f + r subject to c = 0.
//!
//! Each iteration is one of Algorithm 2.1: a normal step v toward feasibility, a tangential step
//! that keeps J·v and minimizes a model of f + r, and a test on the merit function, which is kept
//! here as f + r + ‖c‖/τ. The regularization σ is 1/α.

mod dual;
mod newton;
mod normal;

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};
use newton::Attempt;

use super::descent::{ATTEMPTS, Descent, Direction, Measure, Verdict};
use super::{Algorithm, Outcome, Scope};
use crate::methods::common::missing_curvature;
use crate::model::{Context, Residuals};
use crate::saddle::Saddle;
use crate::{Hessian, Parameters, Preset};

/// Table 4.1: α₀, τ₋₁, σ_c, ε_τ, ξ, η and σ_u.
const FIRST_ALPHA: f64 = 10.0;
const FIRST_TAU: f64 = 1.0;
const FEASIBILITY_SHARE: f64 = 0.1;
const TAU_FALL: f64 = 0.1;
const ALPHA_FACTOR: f64 = 0.5;
const SUFFICIENT: f64 = 1e-4;
const OPTIMALITY_SHARE: f64 = 0.1;

/// The damping of the normal step once it needs any, for rows of J of about unit size.
const FIRST_DAMPING: f64 = 1e-8;

/// The damping falls by this factor after a good step.
const DAMPING_FALL: f64 = 10.0;

/// A normal step that leaves less than this share of the violation is as good as undamped.
const COMPLETE: f64 = 1e-2;

#[derive(Default)]
pub(super) struct ProxGradient<T> {
    descent: Descent<T>,
    /// δ: the normal step minimizes ‖c + J·v‖² + δ‖v‖². It plays the part of the radius in (2.1).
    damping: f64,
    /// r at the current point.
    regularizer_value: f64,
    /// The share of ‖c‖ that the normal step leaves.
    remainder: f64,
    /// −J·v.
    offset: Vec<T>,
    /// The argument, the steps and the result of the last prox. The result is x + s.
    argument: Vec<T>,
    steps: Vec<T>,
    end: Vec<T>,
}

impl<T: Scalar> Algorithm<T> for ProxGradient<T> {
    fn scope(&self) -> Scope {
        Scope { regularizer: true, ..Scope::default() }
    }

    fn takes_variable_bounds(&self) -> bool {
        true
    }

    fn resize(&mut self, cx: &Context<'_, T>) {
        let (n, m) = cx.lengths();
        self.descent.resize(cx);
        reset(&mut self.offset, m);
        [&mut self.argument, &mut self.steps, &mut self.end].into_iter().for_each(|v| reset(v, n));
    }

    fn start(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        warm: Option<&Residuals>,
    ) -> Result<(), Error> {
        self.damping = 0.0;
        let descent = &mut self.descent;
        descent.start(cx, Measure::Norm)?;
        if cx.options.preset == Preset::Paper {
            (descent.penalty, descent.regularization.value) = (1.0 / FIRST_TAU, 1.0 / FIRST_ALPHA);
        } else if warm.is_none() {
            descent.estimate_multipliers(cx, saddle)?;
        }
        Ok(())
    }

    fn step(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
    ) -> Result<Outcome, Error> {
        self.descent.survey(cx, residuals)?;
        self.regularizer_value = cx.regularization(&cx.model.at.x)?;
        for _ in 0..ATTEMPTS {
            let verdict = match cx.options.preset {
                Preset::Paper => self.published_attempt(cx, saddle)?,
                Preset::Default => self.own_attempt(cx, saddle)?,
            };
            if let Some(verdict) = verdict.filter(|verdict| verdict.accepted) {
                return self.descent.accept(cx, saddle, verdict.length, verdict.moves);
            }
        }
        Ok(Outcome::Stuck)
    }

    fn parameters(&self) -> Parameters {
        self.descent.parameters()
    }

    fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("damping", &mut self.damping);
        self.descent.persist(archive);
    }
}

impl<T: Scalar> ProxGradient<T> {
    /// The body of Algorithm 2.1.
    fn published_attempt(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
    ) -> Result<Option<Verdict>, Error> {
        let sigma = self.descent.regularization.value;
        self.published_normal_step(cx, saddle)?; // (2.1)
        let direction = self.tangential_step(cx, saddle, sigma)?; // (2.5), (2.6)
        let needed = self.needed_penalty(&direction);
        let descent = &mut self.descent;
        if descent.penalty < needed {
            descent.set_penalty(cx, needed.max(descent.penalty / (1.0 - TAU_FALL))); // (2.8)
        }
        let verdict = descent.test(cx, (&direction, Some(&self.end)), SUFFICIENT)?; // (2.7)
        if !verdict.accepted {
            descent.regularization.value /= ALPHA_FACTOR;
        }
        Ok(Some(verdict))
    }

    /// The same steps, with B in the model where that works, and parameters that move both ways.
    fn own_attempt(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
    ) -> Result<Option<Verdict>, Error> {
        let Some(direction) = self.own_direction(cx, saddle)? else {
            self.descent.regularization.convexify(saddle.curvature.pairs.smallest_eigenvalue());
            return Ok(None);
        };
        let needed = self.needed_penalty(&direction);
        let descent = &mut self.descent;
        let fitting = 2.0 * needed.max(descent.multiplier_norm(cx)?);
        if descent.penalty < 0.75 * fitting {
            descent.set_penalty(cx, fitting);
        } else {
            descent.relax_penalty(cx, fitting);
        }
        let verdict = descent.search(cx, saddle, (&direction, Some(&self.end)))?;
        descent.adapt(&direction, &verdict);

        if verdict.length < 1.0 {
            // ‖J·v‖/‖s‖ is small, and so is this δ, unless v is what made the step too long.
            let gain = (1.0 - self.remainder) * descent.violation.norm * descent.violation.norm;
            let damping = missing_curvature(verdict.length, gain / direction.square);
            self.damping = damping.max(self.damping).min(T::max_value().widen().sqrt());
        } else if self.remainder <= COMPLETE {
            self.damping = 0.0;
        } else if verdict.is_good() {
            self.damping /= DAMPING_FALL;
        }
        Ok(Some(verdict))
    }

    /// Returns `None` if σ is too small for the model to have a minimizer.
    fn own_direction(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
    ) -> Result<Option<Direction>, Error> {
        let mut curved = cx.options.hessian != Hessian::None;
        if curved && self.damping == 0.0 {
            // J·v = −c needs no solve, if the linearized constraints are compatible.
            cx.kernels.copy(&mut self.offset, &self.descent.excess);
            self.remainder = 0.0;
            match self.newton_step(cx, saddle)? {
                Attempt::Found(direction) => return Ok(Some(direction)),
                Attempt::Indefinite => return Ok(None),
                Attempt::Failed => self.damping = FIRST_DAMPING,
            }
            self.normal_step(cx, saddle, self.damping)?;
            curved = self.remainder > COMPLETE;
        } else {
            self.normal_step(cx, saddle, self.damping)?;
        }
        if curved {
            match self.newton_step(cx, saddle)? {
                Attempt::Found(direction) => return Ok(Some(direction)),
                Attempt::Indefinite => return Ok(None),
                Attempt::Failed => {}
            }
        }
        let sigma = self.descent.regularization.value + saddle.curvature.pairs.scale();
        self.tangential_step(cx, saddle, sigma).map(Some)
    }

    /// 1/τ_trial, or 0 where the gain in feasibility is only noise.
    fn needed_penalty(&self, direction: &Direction) -> f64 {
        let Descent { violation, negligible, .. } = self.descent;
        let gain = violation.norm - direction.violation.norm;
        let cost = direction.slope + (0.5 + OPTIMALITY_SHARE) * direction.energy.max(0.0);
        let known = gain > 0.0 && violation.norm > negligible;
        if known { (cost / ((1.0 - FEASIBILITY_SHARE) * gain)).max(0.0) } else { 0.0 }
    }

    /// Sets the steps of the prox for the metric σW.
    fn set_steps(&mut self, cx: &Context<'_, T>, sigma: f64) {
        let limit = T::max_value().widen().sqrt();
        cx.kernels.map([&mut self.steps], [&cx.model.scales.variable_weights], |_, [w]| {
            [(1.0 / (sigma * w)).min(limit).max(1.0 / limit)]
        });
    }

    /// Sets the diagonal to the curvature of r that the last prox has met: infinite at a kink.
    fn set_diagonal(&mut self, cx: &Context<'_, T>) -> Result<(), Error> {
        let diagonal = &mut self.descent.diagonal;
        cx.prox_derivative([&self.argument, &self.steps, &self.end], diagonal)?;
        cx.kernels.map([diagonal], [&self.steps], |[slope], [step]| {
            [if slope > 0.0 { (1.0 / slope - 1.0).max(0.0) / step } else { f64::INFINITY }]
        });
        Ok(())
    }

    /// Whether a step of this energy meets J·s = J·v well enough, for an error of `residual`.
    fn is_tangential(&self, residual: f64, energy: f64, share: f64) -> bool {
        let Descent { violation, penalty, .. } = self.descent;
        let gain = (1.0 - self.remainder).max(0.0) * violation.norm;
        residual <= share * (gain + energy.abs() / penalty)
    }
}
