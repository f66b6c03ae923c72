//! Step 1 of Algorithm 2: the quadratic program Q_α(x, M) of (1.6).
//!
//! ```text
//! minimize  ∇fᵀd + ½ dᵀ(M + αW)d + ‖violation of c + J·d‖²/(2ε)   with x + d within its bounds
//! ```
//!
//! A negligible ε makes the constraints hard, and the multipliers unique. A larger one is the
//! elastic mode, for linearized constraints that are incompatible.

use exapen_core::{Error, Scalar};

use super::Sqp;
use crate::engine::bounds::{Demand, Rows};
use crate::engine::search::Line;
use crate::engine::step::{Accuracy, NEGLIGIBLE, StepSolver};
use crate::engine::{Form, Regularization};
use crate::model::{Context, Residuals};

/// In elastic mode, multipliers as large as their limit leave this share of the violation.
const YIELD: f64 = 0.5;

/// An elastic step that leaves less than this share of the violation ends the mode.
const NEARLY_COMPATIBLE: f64 = 0.1;

/// While an elastic step would raise the violation, the limit rises by this factor, this often.
const STEERING_FACTOR: f64 = 10.0;
const STEERING_ROUNDS: usize = 3;

/// The measures of a direction d. Its vectors are in the quadratic program's workspace.
#[derive(Clone, Copy)]
pub(super) struct Direction {
    pub elastic: bool,
    /// α, raised as far as negative curvature demanded.
    pub regularization: Regularization,
    /// ∇fᵀd.
    pub slope: f64,
    /// dᵀWd.
    pub square: f64,
    /// dᵀ(M + αW)d.
    pub energy: f64,
    /// The linearized violation at d, and its fall from 0 to d.
    pub violation: f64,
    pub gain: f64,
    /// ‖μ‖.
    pub multiplier_norm: f64,
}

impl Direction {
    /// Δ, the fall of the linearized penalty function.
    pub fn descent(&self, penalty: f64) -> f64 {
        penalty * self.gain - self.slope
    }

    pub fn line(&self, penalty: f64) -> Line {
        let measures = [self.descent(penalty).max(0.0), self.energy, self.square, self.violation];
        Line::new(measures, self.regularization.value)
    }
}

impl<T: Scalar> Sqp<T> {
    /// Solves Q_α(x, M), whose constraints are hard unless that takes multipliers past their limit.
    pub(super) fn find_direction(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        residuals: &Residuals,
    ) -> Result<Option<Direction>, Error> {
        let feasible = residuals.primal <= NEGLIGIBLE * cx.tolerance;
        if feasible || !self.elastic {
            let direction = self.solve_program(cx, solver, residuals, false)?;
            if direction.is_some_and(|found| feasible || found.multiplier_norm <= self.limit.value)
            {
                self.elastic = false;
                return Ok(direction);
            }
        }
        let mut direction = self.solve_program(cx, solver, residuals, true)?;
        for _ in 0..STEERING_ROUNDS {
            let Some(found) = direction.filter(|found| found.gain < 0.0 && !feasible) else {
                break;
            };
            let wanted = STEERING_FACTOR * self.limit.value.max(YIELD * found.multiplier_norm);
            if !self.limit.raise_to(wanted) {
                break;
            }
            direction = self.solve_program(cx, solver, residuals, true)?;
        }
        let enough = (1.0 - NEARLY_COMPATIBLE) * residuals.violation;
        self.elastic = direction.is_some_and(|found| found.gain < enough);
        Ok(direction)
    }

    /// Finds a stationary point with no negative curvature in its active set. The last active set
    /// is tried first, unless the sets are still changing. An interior method takes over if a few
    /// exchanges do not settle it.
    fn solve_program(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        residuals: &Residuals,
        elastic: bool,
    ) -> Result<Option<Direction>, Error> {
        let (violation, negligible, rounding) =
            (residuals.violation, self.search.negligible, T::EPSILON.powf(0.75));
        let (yielded, limit) = if elastic {
            (YIELD * violation.max(negligible), f64::INFINITY)
        } else {
            ((rounding * violation).max(rounding.min(NEGLIGIBLE * negligible)), self.limit.value)
        };
        let softness = yielded / self.limit.value;
        let accuracy = Accuracy::for_step(self.penalty, violation, negligible);
        let accuracy =
            Accuracy { multiplier_limit: limit, tentative: cx.has_inequalities(), ..accuracy };
        let diagonal = cx.model.variables.any_finite;
        let form = |alpha: &Regularization| Form { curvature: true, shift: alpha.value, diagonal };

        let (program, mut regularization, mut usable) =
            (&mut self.program, self.regularization, false);
        for _ in
            0..if self.unsettled && cx.has_inequalities() { 0 } else { Regularization::ATTEMPTS }
        {
            program.form = form(&regularization);
            match self.active_set.minimize(
                cx,
                solver,
                program,
                (Rows::Bounded { softness }, &accuracy),
            )? {
                Err(evidence) => regularization.convexify(evidence),
                Ok(settled) => {
                    usable = settled || elastic && !cx.has_inequalities();
                    break;
                }
            }
        }
        if !usable && cx.has_inequalities() {
            // The curvature that a wrong active set showed is no reason to damp the step.
            regularization.value = self.regularization.value;
            program.form = form(&regularization);
            let model = (&mut *program, &mut regularization);
            self.active_set.remember(cx);
            // Even hard rows give way a little, and ever less, or their multipliers can be unbounded.
            let error = residuals.error();
            let softness = softness.max(YIELD * error.min(1.0) * violation / self.limit.value);
            let demand = Demand { softness, limit, violation, negligible, error };
            usable = self.interior.minimize(cx, solver, model, &demand, &mut self.active_set)?;
            self.unsettled = self.active_set.is_unsettled(cx)?;
        }
        if !usable {
            return Ok(None);
        }
        let (step, at, energy) = (&program.step, &cx.model.at, program.energy);
        let [slope, square] = cx.slope_and_square(&step.s)?;
        let left = cx.violation_norm(&at.constraints, Some(&step.js))?;
        let multiplier_norm = cx.multiplier_norm(&at.multipliers, Some(&step.dy))?;
        let (gain, finite) =
            (violation - left, (slope + square + energy + left + multiplier_norm).is_finite());
        Ok(finite.then_some(Direction {
            elastic,
            regularization,
            slope,
            square,
            energy,
            violation: left,
            gain,
            multiplier_norm,
        }))
    }
}
