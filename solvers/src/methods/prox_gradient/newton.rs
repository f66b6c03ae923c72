//! The tangential problem with curvature: (2.5) with B + σW in place of I/α.
//!
//! Its minimizer is a fixed point, x + s = prox(x + s + t·ξ) with ξ = −(g + Q·s + Jᵀy). Semismooth
//! Newton holds the variables that the prox puts at kinks, and solves for the rest. That is fast,
//! but may cycle; the caller then falls back on (2.5) itself.

use exapen_core::{Error, Scalar};

use super::ProxGradient;
use crate::methods::common::least_compliance;
use crate::methods::descent::{Descent, Direction, Metric};
use crate::model::Context;
use crate::saddle::Saddle;

/// Newton's method settles in a few rounds or not at all.
const ROUNDS: usize = 10;

/// The last prox may move the step by this share of its length.
const TOLERANCE: f64 = 0.1;

/// The share of a step's worth that its error in the constraints may cost.
const CONSTRAINT_SHARE: f64 = 0.5;

/// The share of the violation that the compliance E may take up.
const YIELD: f64 = 1e-3;

/// The error of a prox, in units of the last place of its argument.
const ROUNDING: f64 = 16.0;

pub(super) enum Attempt {
    Found(Direction),
    /// σ is too small for the model to have a minimizer.
    Indefinite,
    /// The kinks did not settle, or the constraints could not be met.
    Failed,
}

impl<T: Scalar> ProxGradient<T> {
    pub(super) fn newton_step(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
    ) -> Result<Attempt, Error> {
        let (kernels, at, shift) = (cx.kernels, &cx.model.at, self.descent.regularization.value);
        let metric = Metric { curvature: true, shift, diagonal: cx.is_nonsmooth() };
        let Descent { violation, negligible, penalty, .. } = self.descent;
        let floor = least_compliance::<T>() * violation.norm.max(negligible) / penalty;
        kernels.map([&mut self.descent.e], [&cx.model.scales.row_weights], |_, [w]| [floor / w]);
        self.descent.clear_step(cx);
        if !metric.diagonal {
            return self.smooth_step(cx, saddle, metric);
        }

        self.set_steps(cx, shift + saddle.curvature.pairs.scale());
        let inputs = [&at.x[..], &self.steps, &at.lagrangian];
        kernels.map([&mut self.argument], inputs, |_, [x, step, r]| [x - step * r]);
        cx.prox(&self.argument, &self.steps, &mut self.end)?;
        self.set_diagonal(cx)?;
        let inputs = [&at.x[..], &self.end, &self.descent.diagonal];
        kernels.map([&mut self.descent.step.s], inputs, |_, [x, to, curvature]| {
            [if curvature.is_finite() { 0.0 } else { to - x }]
        });
        self.take_products(cx, saddle, metric)?;

        for _ in 0..ROUNDS {
            let descent = &mut self.descent;
            let (step, v, t, u) = (&descent.step, &self.argument[..], &self.steps, &self.end);
            let inputs = [v, t, u, &descent.diagonal, &at.x, &step.s, &at.lagrangian, &step.jt_dy];
            kernels.map([&mut descent.top], inputs, |[qs], [v, t, u, h, x, s, r, jt_dy]| {
                [if h.is_finite() { r + jt_dy + qs + (v - u) / t + h * (x - u + s) } else { 0.0 }]
            });
            kernels.map([&mut descent.bottom], [&step.js, &self.offset], |_, [js, b]| [js + b]);
            if descent.refine(cx, saddle, metric, penalty)?.is_none() {
                return Ok(Attempt::Indefinite);
            }
            let mut energy = descent.bend(cx, saddle, metric)?;
            if !energy.is_finite() {
                return Ok(Attempt::Failed);
            }

            let [moved, square] = self.take_prox(cx)?;
            if moved > 0.0 {
                energy = self.take_products(cx, saddle, metric)?;
            }
            if moved <= TOLERANCE * TOLERANCE * square {
                match self.conclude(cx, saddle, metric, energy)? {
                    Attempt::Failed if moved > 0.0 => {}
                    attempt => return Ok(attempt),
                }
            }
            self.set_diagonal(cx)?;
        }
        Ok(Attempt::Failed)
    }

    /// Without a regularizer or bounds, one solve does it.
    fn smooth_step(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        metric: Metric,
    ) -> Result<Attempt, Error> {
        let (kernels, at, descent) = (cx.kernels, &cx.model.at, &mut self.descent);
        kernels.copy(&mut descent.top, &at.lagrangian);
        kernels.copy(&mut descent.bottom, &self.offset);
        let Some(solved) = descent.refine(cx, saddle, metric, descent.penalty)? else {
            return Ok(Attempt::Indefinite);
        };
        kernels.map([&mut self.end], [&at.x, &descent.step.s], |_, [x, s]| [x + s]);
        if solved.reliable {
            self.conclude(cx, saddle, metric, solved.energy)
        } else {
            Ok(Attempt::Failed)
        }
    }

    /// Computes J·s and Q·s for a new s, and returns sᵀQs.
    fn take_products(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        metric: Metric,
    ) -> Result<f64, Error> {
        let descent = &mut self.descent;
        if cx.kernels.norm_max(&descent.step.s)? == 0.0 {
            cx.kernels.fill(&mut descent.top, 0.0);
            cx.kernels.fill(&mut descent.step.js, 0.0);
            return Ok(0.0);
        }
        cx.jacobian(&descent.step.s, &mut descent.step.js)?;
        descent.bend(cx, saddle, metric)
    }

    /// Moves the step to the prox of x + s + t·ξ. Returns the squared lengths of that move, beyond
    /// rounding, and of the step.
    ///
    /// For a free variable ξ comes from the linearized r, so that the error of an inexact solve
    /// does not move it.
    fn take_prox(&mut self, cx: &Context<'_, T>) -> Result<[f64; 2], Error> {
        let (kernels, at, descent) = (cx.kernels, &cx.model.at, &mut self.descent);
        let (step, t, u) = (&mut descent.step, &self.steps[..], &self.end[..]);
        let inputs =
            [t, u, &descent.diagonal, &at.x, &step.s, &at.lagrangian, &step.jt_dy, &descent.top];
        kernels.map([&mut self.argument], inputs, |[v], [t, u, h, x, s, r, jt_dy, qs]| {
            let pull =
                if h.is_finite() { v - u + t * h * (x - u + s) } else { -t * (r + jt_dy + qs) };
            [if h.is_finite() { x + s } else { u } + pull]
        });
        cx.prox(&self.argument, t, &mut self.end)?;
        let inputs = [&self.argument[..], &self.end, &at.x, &cx.model.scales.variable_weights];
        kernels.map_sum([&mut step.s], inputs, |[s], [v, u, x, w]| {
            let moved = (u - x - s).abs() - ROUNDING * T::EPSILON * (v.abs() + x.abs());
            ([u - x], [w * moved.max(0.0).powi(2), w * (u - x).powi(2)])
        })
    }

    /// Takes the step if it meets the constraints and is a direction of descent.
    fn conclude(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &Saddle<T>,
        metric: Metric,
        energy: f64,
    ) -> Result<Attempt, Error> {
        let descent = &self.descent;
        let residual = descent.sizes(cx, &self.offset, Some(&descent.step.js))?.norm;
        // Multipliers so large that E gives way mean that the constraints cannot be met.
        let inputs = [&descent.e[..], &descent.step.dy, &cx.model.scales.row_weights];
        let [yielded] = cx.kernels.sum(inputs, |[e, dy, w]| [w * (e * dy).powi(2)])?;
        let gives_way = yielded.sqrt() > YIELD * descent.violation.norm.max(descent.negligible);
        let meets = residual <= descent.negligible
            || self.is_tangential(residual, energy, CONSTRAINT_SHARE);
        if gives_way || !meets {
            return Ok(Attempt::Failed);
        }
        let change = cx.regularization(&self.end)? - self.regularizer_value;
        let direction = descent.direction(cx, metric, [energy, change])?;
        // Negative energy is harmless if it comes from v, which only a factor can show.
        let gain = descent.violation.norm - direction.violation.norm;
        let harmless = -energy <= descent.penalty * gain.max(0.0)
            || saddle.is_factorized() && gain > descent.negligible;
        Ok(if harmless { Attempt::Found(direction) } else { Attempt::Indefinite })
    }
}
