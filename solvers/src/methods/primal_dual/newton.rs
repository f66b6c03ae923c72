//! The direction of the inner solver: a primal-dual Newton step that keeps to the bounds on x.

use exapen_core::internal::reset;
use exapen_core::{Error, Scalar};

use super::penalty::{Penalty, Row, over_rows};
use crate::methods::common::{FORCING, curvature_error, least_squares};
use crate::model::Context;
use crate::saddle::{Accuracy, Matrix, Saddle, Step};

/// Solves for one direction. Each but the first pins the variables that the last took outside.
const ROUNDS: usize = 5;

/// The linear system of a step, and its solution.
#[derive(Default)]
pub(super) struct Newton<T> {
    pub step: Step<T>,
    /// The second-order correction.
    pub correction: Step<T>,
    e: Vec<T>,
    bottom: Vec<T>,

    /// The right-hand sides with pinned variables, or of a correction.
    other_top: Vec<T>,
    other_bottom: Vec<T>,
    /// +∞ for a variable that ends the step at a bound, and else 0.
    held: Vec<T>,
    /// The step of those variables.
    pinned: Vec<T>,
    shift: f64,
}

/// What a step does to the smooth part of the model.
#[derive(Clone, Copy, Debug)]
pub(super) struct Direction {
    /// ∇fᵀs.
    pub slope: f64,
    /// sᵀ(B + σW)s.
    pub energy: f64,
    /// sᵀWs.
    pub square: f64,
}

fn matrix<'a, T: Scalar>(
    cx: &Context<'_, T>,
    shift: f64,
    held: &'a [T],
    e: &'a [T],
) -> Matrix<'a, T> {
    Matrix { curvature: true, shift, diagonal: cx.model.variables.any_finite.then_some(held), e }
}

impl<T: Scalar> Newton<T> {
    pub fn resize(&mut self, cx: &Context<'_, T>) {
        let (n, m) = cx.lengths();
        self.step.resize((n, m));
        self.correction.resize((n, m));
        for vector in [&mut self.e, &mut self.bottom, &mut self.other_bottom] {
            reset(vector, m);
        }
        for vector in [&mut self.other_top, &mut self.held, &mut self.pinned] {
            reset(vector, if cx.model.variables.any_finite { n } else { 0 });
        }
    }

    /// Puts the least-squares multipliers of the equalities into `step.dy`, if there are any.
    pub fn estimate_multipliers(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
    ) -> Result<bool, Error> {
        let (scales, Some((lower, upper))) = (&cx.model.scales, cx.model.rows.get()) else {
            return Ok(false);
        };
        let damping = T::EPSILON.cbrt() / scales.unit;
        cx.kernels.map(
            [&mut self.e, &mut self.bottom],
            [lower, upper, &scales.row_weights],
            |_, [low, high, w]| [if low < high { f64::INFINITY } else { damping / w }, 0.0],
        );
        self.hold(cx);
        let matrix = matrix(cx, scales.unit, &self.held, &self.e);
        let rhs = (&cx.model.at.lagrangian[..], &self.bottom[..]);
        least_squares(cx, saddle, matrix, rhs, &Accuracy::relative(FORCING), &mut self.step)
    }

    /// Builds the rows of the system, and says how well it must be solved.
    pub fn linearize(
        &mut self,
        cx: &Context<'_, T>,
        penalty: &Penalty<T>,
        caution: f64,
        leeway: f64,
    ) -> Result<Accuracy, Error> {
        let (at, widths) = (&cx.model.at, leeway / penalty.rounding);
        let [allowance, square] = over_rows!(
            penalty,
            cx,
            map_sum([&mut self.e, &mut self.bottom]),
            [at.constraints, at.multipliers, cx.model.scales.row_weights],
            |row, c, y, w| {
                // Only a row without bounds has no compliance, and its multiplier stays 0.
                let e = row.compliance(c, y, caution, widths * row.width);
                let e = e.min(T::max_value().widen().sqrt());
                let bottom = e * (row.slope(c) - y);
                (
                    [e, bottom],
                    [(row.slope(c) - y).abs() * bottom.abs(), row.weight * row.weight / w],
                )
            }
        )?;
        Ok(Accuracy { price: square.sqrt(), allowance, ..Accuracy::relative(FORCING) })
    }

    /// Solves for the step with σ = `shift`. Returns `None` if that leaves the model nonconvex.
    pub fn solve(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        shift: f64,
        accuracy: &Accuracy,
    ) -> Result<Option<Direction>, Error> {
        let (kernels, at) = (cx.kernels, &cx.model.at);
        self.shift = shift;
        self.hold(cx);
        let (mut energy, mut altered) = (0.0, false);
        for round in 0..ROUNDS {
            let matrix = matrix(cx, shift, &self.held, &self.e);
            if !saddle.prepare(cx, &matrix)? {
                return Ok(None);
            }
            let rhs = if altered {
                let whole = Matrix { diagonal: None, ..matrix };
                saddle.curvature.multiply(cx, &whole, &self.pinned, &mut self.other_top)?;
                kernels.axpy(&mut self.other_top, 1.0, &at.lagrangian);
                cx.jacobian(&self.pinned, &mut self.other_bottom)?;
                kernels.axpy(&mut self.other_bottom, 1.0, &self.bottom);
                (Some(&self.other_top[..]), &self.other_bottom[..])
            } else {
                (Some(&at.lagrangian[..]), &self.bottom[..])
            };
            energy = saddle.solve(cx, &matrix, rhs, accuracy, &mut self.step)?.energy;
            if !energy.is_finite() {
                return Ok(None);
            }
            if !self.clip(cx, round + 1 < ROUNDS)? {
                break;
            }
            altered = true;
        }
        if altered {
            let whole = Matrix { curvature: true, shift, diagonal: None, e: &self.e };
            saddle.curvature.multiply(cx, &whole, &self.step.s, &mut self.other_top)?;
            energy = kernels.dot(&self.step.s, &self.other_top)?;
            cx.jacobian(&self.step.s, &mut self.step.js)?;
        }
        let [rows] = kernels.sum([&self.step.js, &self.e], |[js, e]| [js * js / e])?;
        let [slope, square] = cx.slope_and_square(&self.step.s)?;

        let convex = energy + rows >= 0.0 && (slope + square).is_finite();
        Ok(convex.then_some(Direction { slope, energy, square }))
    }

    /// Solves for the correction that undoes the constraints' curvature, as the trial point shows
    /// it. That point is x + length·s + `bend`·correction. Returns the correction's squared norm.
    pub fn correct(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        length: f64,
        bend: f64,
    ) -> Result<f64, Error> {
        curvature_error(
            cx,
            (length, &self.step.js),
            (bend, &self.correction.js),
            &mut self.other_bottom,
        );
        let (matrix, rhs) =
            (matrix(cx, self.shift, &self.held, &self.e), (None, &self.other_bottom[..]));
        saddle.solve(cx, &matrix, rhs, &Accuracy::relative(FORCING), &mut self.correction)?;
        cx.step_square(&self.correction.s)
    }

    /// Holds the variables that ∇L presses against a bound.
    fn hold(&mut self, cx: &Context<'_, T>) {
        let (at, Some((lower, upper))) = (&cx.model.at, cx.model.variables.get()) else { return };
        cx.kernels.map(
            [&mut self.held, &mut self.pinned],
            [&at.x, &at.lagrangian, lower, upper],
            |_, [x, r, low, high]| {
                let pressed = x <= low && r >= 0.0 || x >= high && r <= 0.0;
                [if pressed { f64::INFINITY } else { 0.0 }, 0.0]
            },
        );
    }

    /// Completes the step with the pinned variables, and cuts off what would leave the bounds.
    /// Returns whether anything was cut off. With `pin`, those variables are pinned from now on.
    fn clip(&mut self, cx: &Context<'_, T>, pin: bool) -> Result<bool, Error> {
        let Some((lower, upper)) = cx.model.variables.get() else { return Ok(false) };
        let [count] = cx.kernels.map_sum(
            [&mut self.step.s, &mut self.held, &mut self.pinned],
            [&cx.model.at.x, lower, upper],
            |[s, held, pinned], [x, low, high]| {
                let inside = s.max(low - x).min(high - x);
                if held.is_infinite() {
                    ([pinned, held, pinned], [0.0])
                } else if inside != s && pin {
                    ([inside, f64::INFINITY, inside], [1.0])
                } else {
                    ([inside, held, 0.0], [f64::from(inside != s)])
                }
            },
        )?;
        Ok(count > 0.0)
    }
}
