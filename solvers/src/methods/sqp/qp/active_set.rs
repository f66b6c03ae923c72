//! The primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002): one saddle-point solve
//! for each guess. With equalities alone, or near a solution, the first guess is right.

use exapen_core::{Error, Scalar};

use super::{Program, Qp, Solution, has_inequalities};
use crate::methods::common::{Regularization, least_squares};
use crate::model::Context;
use crate::saddle::{Accuracy, Saddle};

/// Guesses for one program, and how many of them may fail to lower the number of exchanges.
const GUESSES: usize = 25;
const SETBACKS: usize = 2;

/// CG gives up on multipliers this far beyond the program's limit.
const HOPELESS: f64 = 1e3;

/// The share of the tolerance by which a bound may be passed, or a multiplier have the wrong sign.
const LENIENCE: f64 = 1e-3;

/// The side on which an entry belongs, given its value and the multiplier that holds it.
#[inline(always)]
fn revised(side: f64, [value, low, high]: [f64; 3], multiplier: f64, slack: [f64; 2]) -> f64 {
    if low == high {
        side
    } else if side != 0.0 {
        if side * multiplier < -slack[1] { 0.0 } else { side }
    } else {
        f64::from(value > high + slack[0]) - f64::from(value < low - slack[0])
    }
}

impl<T: Scalar> Qp<T> {
    /// Guesses the active set from the current point alone, and forgets earlier programs.
    pub fn start(&mut self, cx: &Context<'_, T>) {
        let (kernels, at, (lower, upper)) = (cx.kernels, &cx.model.at, cx.model.rows.entries());
        self.regularization = Regularization::new(cx.model.scales.unit);
        if let Some((lower, upper)) = cx.model.variables.get() {
            let inputs = [&at.x[..], &at.lagrangian, lower, upper];
            kernels.map([&mut self.variable_sides], inputs, |_, [x, r, low, high]| {
                [f64::from(x >= high && r < 0.0) - f64::from(x <= low && r >= 0.0)]
            });
        }
        let inputs = [&at.constraints[..], &at.multipliers, lower, upper];
        kernels.map([&mut self.row_sides], inputs, |_, [c, y, low, high]| {
            [f64::from(c + y > high) - f64::from(c + y < low)]
        });
    }

    /// Sets `multipliers` to those that fit ∇f best in the guessed active set, and returns
    /// whether they could be found.
    pub fn fit_multipliers(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        program: &Program,
    ) -> Result<bool, Error> {
        self.return_to_origin(cx);
        self.impose_active_set(cx, saddle, program)?;
        let (kernels, system) = (cx.kernels, &mut self.system);
        kernels.fill(&mut system.bottom, 0.0);
        let matrix = system.matrix(cx, cx.model.scales.unit);
        let rhs = (&self.lagrangian[..], &system.bottom[..]);
        let reliable = least_squares(cx, saddle, matrix, rhs, &program.accuracy, &mut self.step)?;
        let (lower, upper) = cx.model.rows.entries();
        let inputs = [&self.step.dy[..], &self.row_sides, lower, upper];
        kernels.map([&mut self.multipliers], inputs, |_, [y, side, low, high]| {
            [if low == high || side * y > 0.0 { y } else { 0.0 }]
        });
        Ok(reliable && cx.multiplier_norm(&self.multipliers, None)? <= program.limit)
    }

    pub(super) fn exchange_active_sets(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        program: &mut Program,
    ) -> Result<Option<Solution>, Error> {
        let accuracy = Accuracy { multiplier_limit: HOPELESS * program.limit, ..program.accuracy };
        let (mut fewest, mut setbacks) = (f64::INFINITY, 0);
        for guess in 0..GUESSES {
            // Iterative solves gain from the last guess's solution. Direct ones only lose digits.
            if guess == 0
                || saddle.is_factorized()
                || cx.multiplier_norm(&self.multipliers, None)? > program.limit
            {
                self.return_to_origin(cx);
            }
            self.impose_active_set(cx, saddle, program)?;
            if !self.prepare(cx, saddle, program)? {
                break;
            }
            if has_inequalities(cx) {
                self.load_gradient(cx, program.shift);
            }
            let top = if has_inequalities(cx) { &self.system.top } else { &self.lagrangian };
            let (matrix, bottom) = (self.system.matrix(cx, program.shift), &self.system.bottom);
            let solved =
                saddle.solve(cx, &matrix, (Some(top), bottom), &accuracy, &mut self.step)?;
            if !(self.take_step(cx, 1.0)? && solved.energy.is_finite()) {
                break;
            }
            if !has_inequalities(cx) {
                cx.kernels.axpy(&mut self.values, 1.0, &self.step.js);
                return Ok(Some(Solution { energy: solved.energy, reliable: solved.reliable }));
            }
            let energy = self.refresh_primal(cx, saddle, program.shift)?;
            let exchanges = self.exchange(cx, program)?;
            if exchanges == 0.0 {
                return Ok(solved.reliable.then_some(Solution { energy, reliable: true }));
            }
            setbacks += usize::from(exchanges >= fewest);
            fewest = fewest.min(exchanges);
            if setbacks >= SETBACKS {
                break;
            }
        }
        Ok(None)
    }

    /// Puts held variables on their bounds and the multipliers of inactive rows at 0, and builds
    /// the system but for its `top`.
    fn impose_active_set(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        program: &Program,
    ) -> Result<(), Error> {
        let kernels = cx.kernels;
        if let Some((lower, upper)) = cx.model.variables.get() {
            let [moved] = kernels.map_sum(
                [&mut self.d, &mut self.system.diagonal],
                [&self.variable_sides, &cx.model.at.x, lower, upper],
                |[d, _], [side, x, low, high]| {
                    let to = T::narrow(if side > 0.0 { high } else { low } - x).widen();
                    let held = side != 0.0 || low == high;
                    (
                        if held { [to, f64::INFINITY] } else { [d, 0.0] },
                        [f64::from(held && to != d)],
                    )
                },
            )?;
            if moved > 0.0 {
                self.refresh_primal(cx, saddle, program.shift)?;
            }
        }
        let ((lower, upper), softness) = (cx.model.rows.entries(), program.softness);
        let [dropped] = kernels.map_sum(
            [&mut self.multipliers, &mut self.system.e, &mut self.system.bottom],
            [&self.row_sides, &self.values, lower, upper, &cx.model.scales.row_weights],
            |[y, ..], [side, value, low, high, w]| {
                if side != 0.0 || low == high {
                    let e = softness / w;
                    ([y, e, value - if side > 0.0 { high } else { low } - e * y], [0.0])
                } else {
                    ([0.0, f64::INFINITY, 0.0], [y.abs()])
                }
            },
        )?;
        if dropped > 0.0 { self.refresh_dual(cx) } else { Ok(()) }
    }

    /// Adds what is violated to the active set and removes what pulls the wrong way. Returns the
    /// number of changes.
    fn exchange(&mut self, cx: &Context<'_, T>, program: &Program) -> Result<f64, Error> {
        let (kernels, scales) = (cx.kernels, &cx.model.scales);
        let slack = T::EPSILON.powf(0.75).min(LENIENCE * cx.tolerance);
        let (dual_slack, mut changes) = (slack * scales.floor, [0.0]);
        if let Some((lower, upper)) = cx.model.variables.get() {
            self.load_gradient(cx, program.shift);
            let (x, w) = (&cx.model.at.x[..], &scales.variable_weights);
            changes = kernels.local_map_sum(
                [&mut self.variable_sides],
                [x, &self.d, lower, upper, &self.system.top, w],
                |[side], [x, d, low, high, r, w]| {
                    let new = revised(side, [d, low - x, high - x], -r, [slack, dual_slack * w]);
                    ([new], [f64::from(new != side)])
                },
            );
        }
        let (lower, upper) = cx.model.rows.entries();
        changes[0] += kernels.local_map_sum(
            [&mut self.row_sides],
            [&self.values, lower, upper, &self.multipliers, &scales.row_test, &scales.row_weights],
            |[side], [value, low, high, y, test, w]| {
                let slack = [slack / test, dual_slack * w.min(1.0)];
                let new = revised(side, [value, low, high], y, slack);
                ([new], [f64::from(new != side)])
            },
        )[0];
        kernels.all_sum(&mut changes).map(|()| changes[0])
    }
}
