//! The search along a step in the null space of the state equations.
//!
//! A norm of their residual grossly overprices what a solve can remove, and more so on a finer mesh.
//! So each trial point is corrected by one solve. If that correction is short beside the step,
//! Newton's method converges from there (Deuflhard, 2004), and the Lagrangian tells what f will be
//! once it has. The method's own merit function remains as a second way to accept a point.

use exapen_core::{Error, Scalar};

use super::trials::{Candidate, Trials, UNDEFINED_CUT, Visit, parabola, shortened};
use super::{Accepted, Arc, GOOD, Rejected};
use crate::engine::step::StepSolver;
use crate::model::Context;

/// The longest correction of the states, as a share of their step.
const CONTRACTION: f64 = 0.5;

/// One that is expected to be below this share is left to the next step.
const HARMLESS: f64 = 0.1;

/// A cut aims at this share of that.
const SAFETY: f64 = 0.8;

/// A shorter step costs one solve at most, and a new one many, so the search goes on for long.
const SHORTEST: f64 = 1e-10;

/// A point is not worth a correction if the Lagrangian has risen by this many times its predicted fall.
const HOPELESS: f64 = 3.0;

impl<T: Scalar> Trials<'_, T> {
    pub fn run_on_states(
        &mut self,
        cx: &mut Context<'_, T>,
        solver: &mut StepSolver<T>,
    ) -> Result<Result<Accepted, Rejected>, Error> {
        let (line, now) = (self.line, self.search.current);
        // The errors in yᵀc are those of the state equations' terms, which are far larger than c.
        let rounding = cx.precision.powf(0.75) * self.merit.smooth(&now).abs() + self.search.noise;
        let mut length = line.longest;
        while length >= SHORTEST * line.longest {
            let mut point = match self.visit(cx, Arc { length, correction: 0.0 })? {
                Visit::Defined(point) => point,
                Visit::Undefined => {
                    length *= UNDEFINED_CUT;
                    continue;
                }
                Visit::Unmoved => return Ok(Ok(self.unmoved(length))),
            };
            let predicted = line.predict(line.energy.abs(), length);
            let (mut fall, mut contraction) = (self.lagrangian_fall(cx, &point)?, 0.0);
            let damage =
                point.violation - (now.violation + length * (line.violation - now.violation));
            let step = cx.state_square(|i| cx.model.trial.x[i] - cx.model.at.x[i])?.sqrt();
            // Newton's next step makes a small correction for nothing.
            let is_safe = solver.hessian.has_products()
                && self.search.nonlinearity > 0.0
                && self.search.nonlinearity * step <= HARMLESS
                && fall >= GOOD * predicted;
            let is_hopeless = !point.acceptable && fall + rounding < -HOPELESS * predicted;
            if damage > self.search.negligible && !is_safe && !is_hopeless {
                contraction = (self.correct_states(cx, solver, &mut point)? / step).max(0.0);
                self.search.nonlinearity = contraction / step;
                fall = self.lagrangian_fall(cx, &point)?;
            }
            let lowers = predicted > 0.0 && fall + rounding >= self.rules.sufficient * predicted;
            let ratio = match (lowers && contraction <= CONTRACTION, point.acceptable) {
                (true, _) => (fall + rounding) / (predicted + rounding),
                (false, true) => point.ratio,
                (false, false) => {
                    let cut = parabola(length * line.energy.abs(), fall)
                        .min(SAFETY * CONTRACTION / contraction);
                    length *= shortened(cut);
                    continue;
                }
            };
            let violation = point.violation;
            return Ok(Ok(Accepted { length, ratio, taken: length, moves: true, violation }));
        }
        Ok(Err(Rejected(length)))
    }

    fn lagrangian_fall(&self, cx: &Context<'_, T>, point: &Candidate) -> Result<f64, Error> {
        let merit = &self.merit;
        Ok(merit.smooth(&self.search.current) - merit.smooth(&point.terms) - merit.work(cx)?)
    }

    /// Makes the corrected `point` the trial point. Returns the length of the states' correction, or ∞
    /// if it changes nothing in the violation: it is then short only because it has failed, or met the bounds.
    fn correct_states(
        &mut self,
        cx: &mut Context<'_, T>,
        solver: &mut StepSolver<T>,
        point: &mut Candidate,
    ) -> Result<f64, Error> {
        self.merit.correct(cx, solver, point.arc)?;
        let Visit::Defined(corrected) = self.visit(cx, Arc { correction: 1.0, ..point.arc })?
        else {
            point.acceptable = false;
            return Ok(f64::INFINITY);
        };
        let before = std::mem::replace(point, corrected).violation;
        if !((point.violation - before).abs() > cx.precision.sqrt() * before) {
            return Ok(f64::INFINITY);
        }
        cx.state_square(|i| cx.model.trial.x[i] - self.search.aside.x[i]).map(f64::sqrt)
    }
}
