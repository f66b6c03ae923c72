//! The line search LS2 on θ = f + r‖violation‖, along the arc x + ρd + ρ²v.

use exapen_core::{Error, Scalar};

use super::Sqp;
use super::direction::Direction;
use crate::Preset;
use crate::methods::common::{
    CORRECTIONS, GOOD, NEGLIGIBLE, SUFFICIENT, UNDEFINED_CUT, backtrack, rounding_error,
};
use crate::model::Context;
use crate::saddle::Saddle;

/// β of the published rules.
const BACKTRACKING: f64 = 0.5;

/// Trial points in one search.
const TRIALS: usize = 60;

/// The share of each distance to a bound that a step leaves, once a bound has proved unsafe.
const SHY_MARGIN: f64 = 0.01;

/// f and the violation at a point.
type Merit = [f64; 2];

/// How a search ended.
#[derive(Clone, Copy)]
pub(super) enum Search {
    /// The trial point is good. `ratio` is the fall of θ over that of its quadratic model.
    Accepted { length: f64, ratio: f64 },
    /// At this length the arc no longer leaves x.
    Vanished { length: f64 },
}

/// What the evaluation of a point on the arc gave.
#[derive(Clone, Copy)]
enum Trial {
    Defined(Merit),
    Undefined,
    Current,
}

impl<T: Scalar> Sqp<T> {
    /// Returns `None` for a null step.
    pub(super) fn search(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        direction: &Direction,
    ) -> Result<Option<Search>, Error> {
        let paper = cx.options.preset == Preset::Paper;
        let mut unit = None;
        if paper {
            // (3.1): r stays if the unit step is good as it is.
            if self.is_feasible_descent(cx, direction) {
                let trial = self.try_point(cx, 1.0, false, None)?;
                if let Some(search) = self.judge(cx, direction, 1.0, trial)? {
                    return Ok(Some(search));
                }
                unit = Some(trial);
            }
            self.penalty = self.penalty.max((direction.multiplier_norm + 2.0).floor());
            if !self.is_feasible_descent(cx, direction) {
                return Ok(None);
            }
        }
        let mut trial = self.try_point(cx, 1.0, false, unit)?;
        let mut verdict = self.judge(cx, direction, 1.0, trial)?;

        let (linear, mut curved) = (self.history.newest()[1] - direction.gain, false);
        for _ in 0..if paper { 1 } else { CORRECTIONS } {
            let Trial::Defined([_, before]) = trial else { break };
            // A step that is acceptable but poor is worth correcting too.
            let settled = matches!(verdict, Some(Search::Accepted { ratio, .. }) if ratio >= GOOD);
            if settled || before <= linear && !paper || cx.sizes[1] == 0 {
                break;
            }
            self.qp.correct(cx, saddle, &direction.program, curved)?; // (4.2)
            let square = cx.step_square(&self.qp.step.s)?;
            // A correction longer than d is no second-order term.
            curved = square <= direction.square;
            if !curved {
                break;
            }
            trial = self.try_point(cx, 1.0, true, Some(trial))?;
            verdict = self.judge(cx, direction, 1.0, trial)?;
            if !matches!(trial, Trial::Defined([_, after]) if after - linear <= 0.5 * (before - linear))
            {
                break;
            }
        }

        if verdict.is_some() {
            return Ok(verdict);
        }

        let mut length = 1.0;
        for _ in 0..TRIALS {
            length *= match trial {
                _ if paper => BACKTRACKING,
                Trial::Defined(merit) => {
                    let fall = self.theta(self.history.newest()) - self.theta(merit);
                    backtrack(length * direction.descent(self.penalty), fall)
                }
                _ => UNDEFINED_CUT,
            };
            trial = self.try_point(cx, length, curved, Some(trial))?;
            if let Some(search) = self.judge(cx, direction, length, trial)? {
                return Ok(Some(search));
            }
        }
        Ok(Some(Search::Vanished { length }))
    }

    fn theta(&self, [objective, violation]: Merit) -> f64 {
        objective + self.penalty * violation
    }

    /// The error to expect in θ at the current point.
    pub(super) fn rounding(&self) -> f64 {
        let [objective, violation] = self.history.newest();
        rounding_error::<T>(self.theta([objective.abs(), violation]))
    }

    /// Evaluates x + ρd, plus ρ²v if `curved`. `last` is what this search's last point gave.
    fn try_point(
        &mut self,
        cx: &mut Context<'_, T>,
        length: f64,
        curved: bool,
        last: Option<Trial>,
    ) -> Result<Trial, Error> {
        let (kernels, model, d) = (cx.kernels, &mut *cx.model, &self.qp.d[..]);
        let (v, bend) = if curved { (&self.qp.step.s[..], length * length) } else { (d, 0.0) };
        let place = |to: f64, x: f64, old: f64| {
            let to = T::narrow(to).widen();
            ([to], [f64::from(to != x), f64::from(to != old)])
        };
        let shy = self.shy;
        let keep = |bound: f64, x: f64| {
            if bound.is_finite() { bound + SHY_MARGIN * (x - bound) } else { bound }
        };
        let (x, trial) = (&model.at.x[..], &mut model.trial.x[..]);
        let [moves, new] = match model.variables.get() {
            None => kernels.map_sum([trial], [x, d, v], |[old], [x, d, v]| {
                place(x + length * d + bend * v, x, old)
            })?,
            Some((lower, upper)) => {
                kernels.map_sum(
                    [trial],
                    [x, d, v, lower, upper],
                    |[old], [x, d, v, low, high]| {
                        let (low, high) =
                            if shy { (keep(low, x), keep(high, x)) } else { (low, high) };
                        // A step to a bound lands on it exactly, whatever the rounding.
                        let (to, near) =
                            (x + length * d + bend * v, T::EPSILON * (length * d).abs());
                        place(
                            if to <= low + near {
                                low
                            } else if to >= high - near {
                                high
                            } else {
                                to
                            },
                            x,
                            old,
                        )
                    },
                )?
            }
        };
        Ok(match last {
            _ if moves == 0.0 => Trial::Current,
            Some(last) if new == 0.0 => last,
            _ if cx.try_evaluate()?.is_some() => Trial::Undefined,
            _ => {
                let trial = &cx.model.trial;
                Trial::Defined([trial.objective, cx.violation_norm(&trial.constraints)?])
            }
        })
    }

    /// (4.8). By default θ is compared with the worst of its recent values.
    fn judge(
        &self,
        cx: &Context<'_, T>,
        direction: &Direction,
        length: f64,
        trial: Trial,
    ) -> Result<Option<Search>, Error> {
        let merit = match trial {
            Trial::Defined(merit) => merit,
            Trial::Undefined => return Ok(None),
            Trial::Current => return Ok(Some(Search::Vanished { length })),
        };
        let (paper, now) = (cx.options.preset == Preset::Paper, self.history.newest());
        let (rounding, descent) = (self.rounding(), direction.descent(self.penalty).max(0.0));
        let bending =
            0.5 * length * (direction.energy - direction.program.shift * direction.square).max(0.0);
        let ratio = (self.theta(now) - self.theta(merit) + rounding)
            / (length * (descent - bending).max(0.0) + rounding);
        let worst =
            if paper { self.theta(now) } else { self.history.worst(|merit| self.theta(merit)) };
        let small = direction.program.accuracy.enough / NEGLIGIBLE;
        if ratio < SUFFICIENT && merit[1].max(now[1]) <= small && direction.energy > 0.0 {
            // Such a violation is noise, from rounding or from inexact solves, and would drown the
            // objective's fall. The Lagrangian does not feel it.
            let (at, trial) = (&cx.model.at, &cx.model.trial);
            let inputs = [&self.qp.multipliers[..], &at.constraints, &trial.constraints];
            let [work] = cx.kernels.sum(inputs, |[y, from, to]| [y * (from - to)])?;
            let ratio = (now[0] - merit[0] + work + rounding)
                / (length * (direction.energy - bending) + rounding);
            if ratio >= SUFFICIENT {
                return Ok(Some(Search::Accepted { length, ratio }));
            }
        }
        let falls = worst - self.theta(merit) + rounding >= SUFFICIENT * length * descent;
        let accepted = falls && (paper || merit[1] <= self.violation_cap);
        Ok(accepted.then_some(Search::Accepted { length, ratio }))
    }
}
