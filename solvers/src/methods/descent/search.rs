//! Trying a step: by a paper's single test, or with corrections and shorter lengths.

use exapen_core::{Error, Scalar};

use super::{Descent, Direction, Violation};
use crate::methods::common::{
    CORRECTIONS, FORCING, GOOD, NEGLIGIBLE, SHORTEST, SUFFICIENT, UNDEFINED_CUT, backtrack,
    curvature_error, rounding_error,
};
use crate::model::Context;
use crate::saddle::{Accuracy, Saddle};

/// What became of a direction.
#[derive(Clone, Copy, Debug)]
pub(in crate::methods) struct Verdict {
    pub accepted: bool,
    /// The length that was accepted, or else the next that would have been tried.
    pub length: f64,
    /// The actual fall over the predicted one.
    pub ratio: f64,
    /// The trial point differs from the current one.
    pub moves: bool,
}

impl Verdict {
    pub fn is_good(&self) -> bool {
        self.accepted && self.length == 1.0 && self.ratio >= GOOD
    }
}

/// What a trial point turned out to be.
enum Trial {
    Unmoved,
    Undefined,
    Defined(Violation),
}

impl<T: Scalar> Descent<T> {
    /// Tries the full step, which must achieve the `share` of the fall of the model with its
    /// proximal term. `end` is x + s, if the method knows it better than rounding would.
    pub fn test(
        &mut self,
        cx: &mut Context<'_, T>,
        (direction, end): (&Direction, Option<&[T]>),
        share: f64,
    ) -> Result<Verdict, Error> {
        let (accepted, moves) = match self.visit(cx, end, 1.0, false)? {
            Trial::Unmoved => (true, false),
            Trial::Undefined => (false, true),
            Trial::Defined(violation) => {
                let predicted = (self.fall(direction) - 0.5 * direction.energy).max(0.0);
                // c has rounding errors of the size of x's, which the penalty magnifies.
                let square = cx.step_square(&cx.model.at.x)?;
                let price =
                    self.penalty * violation.measure / violation.norm.max(f64::MIN_POSITIVE);
                let rounding = self.rounding(cx) + price * T::EPSILON * square.sqrt();
                (self.rise(cx, &violation) - rounding <= -share * predicted, true)
            }
        };
        Ok(Verdict { accepted, length: 1.0, ratio: f64::from(accepted), moves })
    }

    /// Tries the full step, then second-order corrections of it, then shorter steps.
    pub fn search(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        (direction, end): (&Direction, Option<&[T]>),
    ) -> Result<Verdict, Error> {
        let mut length = 1.0;
        while length >= SHORTEST {
            let violation = match self.visit(cx, end, length, false)? {
                Trial::Defined(violation) => violation,
                Trial::Unmoved => {
                    return Ok(Verdict { accepted: true, length, ratio: 1.0, moves: false });
                }
                Trial::Undefined => {
                    length *= UNDEFINED_CUT;
                    continue;
                }
            };
            let rise = self.rise(cx, &violation);
            let mut ratio = self.judge(cx, direction, length, &violation)?;
            if ratio.is_none() && length == 1.0 {
                ratio = self.correct(cx, saddle, (direction, end), violation)?;
            }
            if let Some(ratio) = ratio {
                return Ok(Verdict { accepted: true, length, ratio, moves: true });
            }
            length *= backtrack(length * self.fall(direction), -rise);
        }
        Ok(Verdict { accepted: false, length, ratio: 0.0, moves: true })
    }

    /// Evaluates x + length·s, plus the spare step if `corrected`, and leaves its excess in `bottom`.
    fn visit(
        &mut self,
        cx: &mut Context<'_, T>,
        end: Option<&[T]>,
        length: f64,
        corrected: bool,
    ) -> Result<Trial, Error> {
        let (kernels, point, x) = (cx.kernels, &mut self.top, &cx.model.at.x[..]);
        let (base, along) = end.filter(|_| length == 1.0).map_or((x, length), |end| (end, 0.0));
        kernels.map([point], [base, &self.step.s, &self.spare.s], |_, [base, s, more]| {
            [base + along * s + if corrected { more } else { 0.0 }]
        });
        if end.is_some() && (corrected || length < 1.0) {
            cx.enter_domain(point)?;
        }
        let [moved, differs] = kernels
            .max([point, x, &cx.model.trial.x], |[p, x, last]| [(p - x).abs(), (p - last).abs()])?;
        if moved <= 0.0 {
            return Ok(Trial::Unmoved);
        }
        if !moved.is_finite() {
            return Ok(Trial::Undefined);
        }
        if differs > 0.0 || self.evaluated.is_none() {
            std::mem::swap(point, &mut cx.model.trial.x);
            self.evaluated = Some(cx.try_evaluate()?.is_none());
        }
        if self.evaluated != Some(true) {
            return Ok(Trial::Undefined);
        }
        cx.model.rows.violation(kernels, &cx.model.trial.constraints, &mut self.bottom);
        self.sizes(cx, &self.bottom, None).map(Trial::Defined)
    }

    /// The change in the merit function from the current point to the trial point.
    fn rise(&self, cx: &Context<'_, T>, trial: &Violation) -> f64 {
        cx.model.trial.objective - cx.model.at.objective
            + self.penalty * (trial.measure - self.violation.measure)
    }

    fn rounding(&self, cx: &Context<'_, T>) -> f64 {
        let size = cx.model.at.objective.abs() + self.penalty * self.violation.measure;
        rounding_error::<T>(size)
    }

    /// The actual fall over the predicted one, if the trial point is acceptable.
    fn judge(
        &self,
        cx: &Context<'_, T>,
        direction: &Direction,
        length: f64,
        trial: &Violation,
    ) -> Result<Option<f64>, Error> {
        let (rounding, model) = (self.rounding(cx), &cx.model);
        let bending =
            0.5 * length * (direction.energy - self.regularization.value * direction.square);
        let predicted = |fall: f64| length * (fall - bending.max(0.0)).max(0.0) + rounding;
        if self.feasible && trial.norm <= self.negligible / NEGLIGIBLE {
            // Here the violation is noise, from rounding or from inexact solves, and would drown
            // the objective's fall. The Lagrangian does not feel it.
            let inputs = [&model.at.multipliers[..], &self.step.dy, &self.excess, &self.bottom];
            let [work] = cx.kernels.sum(inputs, |[y, dy, from, to]| [(y + dy) * (from - to)])?;
            let fall = model.at.objective - model.trial.objective + work + rounding;
            let ratio = fall / predicted(direction.energy.abs());
            if ratio >= SUFFICIENT {
                return Ok(Some(ratio));
            }
        }
        let merit = |[objective, measure]: [f64; 2]| objective + self.penalty * measure;
        let slack = self.history.worst(merit) - merit(self.history.newest());
        let (fall, predicted) = (rounding - self.rise(cx, trial), predicted(self.fall(direction)));
        let acceptable = fall + slack >= SUFFICIENT * predicted && trial.norm <= self.violation_cap;
        Ok(acceptable.then_some(fall / predicted))
    }

    /// Steps back toward the linearized constraints from a trial point that their curvature spoiled.
    fn correct(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        (direction, end): (&Direction, Option<&[T]>),
        mut trial: Violation,
    ) -> Result<Option<f64>, Error> {
        let linear = direction.violation.norm;
        for round in 0..CORRECTIONS {
            let matrix = direction.metric.matrix(&self.diagonal, &self.e);
            if trial.measure <= direction.violation.measure
                || trial.norm <= self.negligible
                || !(self.prepared || saddle.prepare(cx, &matrix)?)
            {
                break;
            }
            self.prepared = true;
            let last = (f64::from(round > 0), &self.spare.js[..]);
            curvature_error(cx, (1.0, &self.step.js), last, &mut self.bottom);
            let accuracy = Accuracy::relative(FORCING);
            saddle.solve(cx, &matrix, (None, &self.bottom), &accuracy, &mut self.spare)?;
            let square = cx.step_square(&self.spare.s)?;
            if !(square > 0.0 && square <= direction.square) {
                break;
            }
            let Trial::Defined(next) = self.visit(cx, end, 1.0, true)? else { break };
            if let Some(ratio) = self.judge(cx, direction, 1.0, &next)? {
                return Ok(Some(ratio));
            }
            if next.norm - linear > 0.5 * (trial.norm - linear) {
                break;
            }
            trial = next;
        }
        Ok(None)
    }
}
