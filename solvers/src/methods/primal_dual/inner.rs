//! Step 2: one iteration toward a minimizer of L_w(·, u, v) within the bounds.

use exapen_core::internal::Archive;
use exapen_core::{Error, Scalar};

use super::newton::{Direction, Newton};
use super::penalty::{Penalty, Row, over_rows};
use crate::methods::common::{
    GOOD, SHORTEST, SUFFICIENT, UNDEFINED_CUT, missing_curvature, parabola, rounding_error,
};
use crate::model::Context;
use crate::saddle::Saddle;

/// The first σ and the least, in the objective's units.
const FIRST_SHIFT: f64 = 1e-4;
const LEAST_SHIFT: f64 = 1e-16;

/// Negative curvature raises σ at least to this, which saves the solves of a long climb.
const CONVEXIFYING_SHIFT: f64 = 1e-6;

/// σ rises at most this often in one iteration, and at least by this factor each time.
const ATTEMPTS: usize = 50;
const RISE: f64 = 4.0;

/// σ falls by this factor after a good step.
const FALL: f64 = 5.0;

/// The least, first and greatest share of its weight with which a row slows the steps near it.
const CAUTION: [f64; 3] = [1e-10, 1e-2, 0.1];

/// For that, every row counts as farther by this share of the last step, or it could not leave.
const LEEWAY: f64 = 0.1;

/// A step is blocked if the rows that it crosses cut it to less than this.
const BLOCKED: f64 = 0.5;

/// The range of the factor on a rejected length.
const BACKTRACK: [f64; 2] = [0.2, 0.5];

/// Second-order corrections of one step.
const CORRECTIONS: usize = 5;

/// Halvings in the search for the model's minimizer along a step, and its relative precision.
const BISECTIONS: usize = 40;
const LENGTH_PRECISION: f64 = 1e-3;

/// What became of an iteration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Move {
    Taken,
    /// x cannot be improved for these weights.
    None,
    /// L_w falls toward a violation beyond the cap, so the weights are too small to bound it.
    Runaway,
}

#[derive(Default)]
pub(super) struct Inner<T> {
    /// σ.
    pub shift: f64,
    pub length: f64,
    /// No step may end with a larger violation.
    pub cap: f64,
    /// See [`Row::compliance`].
    caution: f64,
    /// The typical change of a row in the last step, in the units of the stopping test.
    leeway: f64,
    pub newton: Newton<T>,
}

/// L_w at the current point, and its model along the step.
struct Line {
    direction: Direction,
    /// The penalty term, and the rounding error of L_w.
    term: f64,
    noise: f64,
}

impl<T: Scalar> Inner<T> {
    pub fn start(&mut self, cx: &Context<'_, T>, cap: f64) {
        self.shift = FIRST_SHIFT * cx.model.scales.unit;
        (self.length, self.cap, self.caution, self.leeway) = (0.0, cap, CAUTION[1], 0.0);
    }

    pub fn iterate(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        penalty: &Penalty<T>,
    ) -> Result<Move, Error> {
        let mut accuracy = self.newton.linearize(cx, penalty, self.caution, self.leeway)?;
        let (first_shift, unit) = (self.shift, cx.model.scales.unit);
        for _ in 0..ATTEMPTS {
            let Some(direction) = self.newton.solve(cx, saddle, self.shift, &accuracy)? else {
                let needed = -1.5 * saddle.curvature.pairs.smallest_eigenvalue();
                self.shift = (RISE * self.shift).max(needed).max(CONVEXIFYING_SHIFT * unit);
                continue;
            };
            let [term, slope] = penalty.along(cx, &self.newton.step.js, 0.0)?;
            let noise = rounding_error::<T>(cx.model.at.objective.abs() + term);
            let line = Line { direction, term, noise };
            let slope = slope + direction.slope;
            if slope > noise && self.predict(cx, penalty, &line, 1.0)? < -noise {
                // An inexact solve, or a variable pinned too far away, has spoiled the step.
                accuracy.relative = (0.1 * accuracy.relative).max(T::EPSILON.sqrt());
                self.shift = (RISE * self.shift).max(0.1 * direction.energy / direction.square);
                continue;
            }
            let first = self.first_length(cx, penalty, &line)?;
            if let Some(outcome) = self.search(cx, saddle, penalty, &line, first)? {
                return Ok(outcome);
            }
            let curvature = slope.abs().max(direction.energy.abs()) / direction.square;
            self.shift =
                (RISE * self.shift).max((curvature / (first * SHORTEST) * 0.1).min(f64::MAX));
        }
        self.shift = first_shift;
        Ok(Move::None)
    }

    /// The fall of the model, in which c is linear but the term is not approximated.
    fn predict(
        &self,
        cx: &Context<'_, T>,
        penalty: &Penalty<T>,
        line: &Line,
        length: f64,
    ) -> Result<f64, Error> {
        let [term, _] = penalty.along(cx, &self.newton.step.js, length)?;
        let Direction { slope, energy, .. } = line.direction;
        Ok(line.term - term - length * (slope + 0.5 * length * energy))
    }

    /// 1 if the model falls well there, or else its minimizer along the step. That costs no
    /// evaluation, and ends in the rounding region of the row that is in the way.
    fn first_length(
        &self,
        cx: &Context<'_, T>,
        penalty: &Penalty<T>,
        line: &Line,
    ) -> Result<f64, Error> {
        let full = self.predict(cx, penalty, line, 1.0)? + line.noise;
        if full >= 0.5 * self.predict(cx, penalty, line, 0.5)?.max(0.0) {
            return Ok(1.0);
        }
        let (mut short, mut long) = (0.0, 1.0);
        for _ in 0..BISECTIONS {
            let middle = 0.5 * (short + long);
            let [_, slope] = penalty.along(cx, &self.newton.step.js, middle)?;
            if slope + line.direction.slope + middle * line.direction.energy < 0.0 {
                short = middle;
            } else {
                long = middle;
            }
            if long - short <= LENGTH_PRECISION * long {
                break;
            }
        }
        Ok(long)
    }

    /// Backtracks along x + t·s + (t/first)²·correction, and moves. `None` if no length will do.
    fn search(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        penalty: &Penalty<T>,
        line: &Line,
        first: f64,
    ) -> Result<Option<Move>, Error> {
        let (mut length, mut corrected, mut last_fall) = (first, false, f64::NEG_INFINITY);
        let mut corrections = if cx.sizes[1] > 0 { CORRECTIONS } else { 0 };
        while length >= SHORTEST * first {
            let bend = if corrected { (length / first).powi(2) } else { 0.0 };
            if !self.place_trial(cx, length, bend)? {
                penalty.move_multipliers(cx, &self.newton.step.dy, 1.0);
                return cx.refresh_lagrangian().map(|()| Some(Move::None));
            }
            if cx.try_evaluate()?.is_some() {
                (length, corrections) = (length * UNDEFINED_CUT, 0);
                continue;
            }
            let (at, trial) = (&cx.model.at, &cx.model.trial);
            let predicted = self.predict(cx, penalty, line, length)?.max(0.0);
            let [term, square, error] = over_rows!(
                penalty,
                cx,
                sum(),
                [
                    trial.constraints,
                    cx.model.scales.row_weights,
                    at.constraints,
                    self.newton.step.js,
                    at.multipliers
                ],
                |row, c, w, from, js, y| {
                    let (term, linear) = (row.weight * row.rounded(c), from + length * js);
                    let error = term - row.weight * row.rounded(linear) - y * (c - linear);
                    [term, w * row.excess(c).powi(2), error]
                }
            )?;
            let fall = at.objective - trial.objective + line.term - term + line.noise;
            let ratio = fall / (predicted + line.noise).max(f64::MIN_POSITIVE);
            if fall >= SUFFICIENT * predicted {
                if square.sqrt() > self.cap {
                    self.shift = (RISE * self.shift).max(predicted / line.direction.square);
                    return Ok(Some(Move::Runaway));
                }
                self.adapt(cx, line, first, length, ratio)?;
                return self.accept(cx, saddle, penalty).map(|()| Some(Move::Taken));
            }
            // A correction helps only if the constraints' curvature is what spoiled the step.
            if corrections > 0 && error > -0.5 * fall && fall > 0.5 * last_fall {
                let square = self.newton.correct(cx, saddle, length, bend)?;
                corrected = square > 0.0 && square <= length * length * line.direction.square;
                (corrections, last_fall) = (corrections - 1, fall);
                if corrected {
                    continue;
                }
            }
            corrections = 0;
            length *= parabola(predicted, fall).clamp(BACKTRACK[0], BACKTRACK[1]);
        }
        Ok(None)
    }

    /// Sets the trial point, and returns whether it differs from x.
    fn place_trial(&self, cx: &mut Context<'_, T>, length: f64, bend: f64) -> Result<bool, Error> {
        let (model, Newton { step, correction, .. }) = (&mut *cx.model, &self.newton);
        let (x, trial) = (&model.at.x[..], &mut model.trial.x[..]);
        cx.kernels.map([trial], [x, &step.s, &correction.s], |_, [x, s, v]| {
            [x + length * s + if bend > 0.0 { bend * v } else { 0.0 }]
        });
        if let Some((lower, upper)) = model.variables.get() {
            // x + (bound − x) can miss the bound by a rounding error, which would leave it free.
            cx.kernels.map([trial], [x, lower, upper], |[to], [x, low, high]| {
                let slack = 2.0 * T::EPSILON * (to - x).abs();
                [if to <= low + slack {
                    low
                } else if to >= high - slack {
                    high
                } else {
                    to
                }]
            });
        }
        cx.kernels.sum([trial, x], |[to, x]| [f64::from(to != x)]).map(|[count]| count > 0.0)
    }

    /// Sets σ from how well the model predicted the step, and the caution from how far it got.
    fn adapt(
        &mut self,
        cx: &Context<'_, T>,
        line: &Line,
        first: f64,
        length: f64,
        ratio: f64,
    ) -> Result<(), Error> {
        let (Direction { energy, square, .. }, scales) = (line.direction, &cx.model.scales);
        if length < first {
            let curvature = missing_curvature(length / first, energy.abs() / square);
            self.shift = (2.0 * self.shift).max(curvature);
        } else if first >= BLOCKED && ratio >= GOOD {
            self.shift = (self.shift / FALL).max(LEAST_SHIFT * scales.unit);
        }
        let factor = if first < BLOCKED {
            RISE
        } else if first == 1.0 {
            1.0 / RISE
        } else {
            1.0
        };
        self.caution = (factor * self.caution).clamp(CAUTION[0], CAUTION[2]);
        let inputs = [&self.newton.step.js[..], &scales.row_test];
        let [change] = cx.kernels.sum(inputs, |[js, test]| [(js * test).abs()])?;
        self.leeway = LEEWAY * length * change / cx.sizes[1].max(1) as f64;
        self.length = length;
        Ok(())
    }

    /// Moves to the trial point, and updates the multipliers and the quasi-Newton pairs.
    fn accept(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        penalty: &Penalty<T>,
    ) -> Result<(), Error> {
        let step = &mut self.newton.step;
        penalty.move_multipliers(cx, &step.dy, 1.0);
        cx.refresh_lagrangian()?;
        cx.kernels.copy(&mut step.jt_dy, &cx.model.at.lagrangian);
        cx.advance()?;
        saddle.curvature.learn(cx, &mut step.jt_dy, &mut step.s)
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("shift", &mut self.shift);
        archive.number("step_length", &mut self.length);
        archive.number("violation_cap", &mut self.cap);
        archive.number("caution", &mut self.caution);
        archive.number("leeway", &mut self.leeway);
    }
}
