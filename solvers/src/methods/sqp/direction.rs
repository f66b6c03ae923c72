//! Step 1 of Algorithm 2, with an elastic mode for linearized constraints that are incompatible.

use exapen_core::{Error, Scalar};

use super::Sqp;
use super::qp::{Program, Solution};

use crate::methods::common::{NEGLIGIBLE, step_accuracy};
use crate::model::{Context, Residuals};
use crate::saddle::Saddle;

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
    pub program: Program,
    pub elastic: bool,
    /// ∇fᵀd.
    pub slope: f64,
    /// dᵀWd.
    pub square: f64,
    /// dᵀ(M + αW)d.
    pub energy: f64,
    /// The fall of the linearized violation.
    pub gain: f64,
    /// ‖μ‖.
    pub multiplier_norm: f64,
}

impl Direction {
    /// Δ, the fall of the linearized penalty function.
    pub fn descent(&self, penalty: f64) -> f64 {
        penalty * self.gain - self.slope
    }
}

impl<T: Scalar> Sqp<T> {
    /// Solves Q_α(x, M), whose constraints are hard unless that takes multipliers past their limit.
    pub(super) fn find_direction(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
    ) -> Result<Option<Direction>, Error> {
        let feasible = residuals.primal <= NEGLIGIBLE * cx.tolerance;
        if feasible || !self.elastic {
            let direction = self.solve_program(cx, saddle, residuals, false)?;
            if feasible && direction.is_some()
                || direction.is_some_and(|found| found.multiplier_norm <= self.limit)
            {
                self.elastic = false;
                return Ok(direction);
            }
        }
        let mut direction = self.solve_program(cx, saddle, residuals, true)?;
        for _ in 0..STEERING_ROUNDS {
            let Some(found) = direction.filter(|found| found.gain < 0.0 && !feasible) else {
                break;
            };
            if !self
                .raise_limit(cx, STEERING_FACTOR * self.limit.max(YIELD * found.multiplier_norm))
            {
                break;
            }
            direction = self.solve_program(cx, saddle, residuals, true)?;
        }
        let enough = (1.0 - NEARLY_COMPATIBLE) * residuals.violation;
        self.elastic = direction.is_some_and(|found| found.gain < enough);
        Ok(direction)
    }

    /// The parameters of the program at the current point.
    pub(super) fn program(
        &self,
        cx: &Context<'_, T>,
        residuals: &Residuals,
        elastic: bool,
    ) -> Result<Program, Error> {
        let Residuals { violation, primal, .. } = *residuals;
        let negligible = NEGLIGIBLE * cx.tolerable_violation(violation, primal)?;
        let rounding = T::EPSILON.powf(0.75);
        let yielded = if elastic {
            YIELD * violation.max(negligible)
        } else {
            (rounding * violation).max(rounding.min(NEGLIGIBLE * negligible))
        };
        let accuracy = step_accuracy(self.penalty, violation, negligible);
        let limit = if elastic { f64::INFINITY } else { self.limit };
        let shift = self.qp.regularization.value;
        Ok(Program { shift, softness: yielded / self.limit, limit, accuracy })
    }

    fn solve_program(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
        elastic: bool,
    ) -> Result<Option<Direction>, Error> {
        let mut program = self.program(cx, residuals, elastic)?;
        let solution = self.qp.solve(cx, saddle, &mut program)?;
        let Some(Solution { energy, .. }) = solution.filter(|found| found.reliable || elastic)
        else {
            return Ok(None);
        };
        let [slope, square] = cx.slope_and_square(&self.qp.d)?;
        let gain = residuals.violation - cx.violation_norm(&self.qp.values)?;
        let multiplier_norm = cx.multiplier_norm(&self.qp.multipliers, None)?;
        let direction =
            Direction { program, elastic, slope, square, energy, gain, multiplier_norm };
        Ok((slope + square + energy + gain + multiplier_norm).is_finite().then_some(direction))
    }
}
