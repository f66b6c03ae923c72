//! Step 5 of Algorithm 3.1: minimize gᵀs + ½sᵀQs + ρ/q·‖c + J·s‖_q^q.
//!
//! Newton's method replaces each row's [`graph`] by a tangent, whose slope is that row's entry of
//! E in the saddle-point system, and stops on the duality gap. In the graph's units, a row with
//! weight w and mass μ has the violation t·√(w/μ) and the multiplier y/(ρ√(wμ)).

use exapen_core::{Error, Scalar};

use super::graph::{self, Line};
use crate::methods::common::{NEGLIGIBLE, least_compliance};
use crate::methods::descent::{Descent, Direction, Metric};
use crate::model::{Context, Residuals};
use crate::saddle::{Saddle, Step};

/// ρ is kept this many times above the least that would do.
const MARGIN: f64 = 2.0;

/// A step aims for a violation of this share of this power of the KKT error.
const TARGET_SHARE: f64 = 0.1;
const TARGET_POWER: f64 = 1.5;

/// Our limits on the duality gap and on Newton's steps. A rough minimizer is a good enough step.
const GAP_SHARE: f64 = 0.1;
const ROUNDS: usize = 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct Subproblem {
    q: f64,
    /// Whether Q includes B.
    curvature: bool,
    /// The duality gap at which Newton's method stops, as a share of the model's fall.
    gap_share: f64,
    rounds: usize,
    /// The primal residual that the step should leave.
    target: f64,
    /// How far ρ may rise for that.
    ceiling: f64,
}

impl Subproblem {
    pub fn published(q: f64) -> Self {
        Self { q, curvature: false, gap_share: 1e-3, rounds: 30, target: 1.0, ceiling: 0.0 }
    }

    /// The target falls faster than the KKT error, so that a large ρ comes late but never holds up
    /// convergence.
    pub fn own<T: Scalar>(
        cx: &Context<'_, T>,
        q: f64,
        residuals: &Residuals,
        ceiling: f64,
    ) -> Self {
        let target = (TARGET_SHARE * residuals.error().min(1.0).powf(TARGET_POWER))
            .max(NEGLIGIBLE * cx.tolerance);
        let (gap_share, rounds) = (GAP_SHARE, ROUNDS);
        Self { curvature: true, gap_share, rounds, target, ceiling, ..Self::published(q) }
    }

    /// The ρ for which the step's multipliers belong to a violation safely below the target.
    pub fn fitting_penalty<T: Scalar>(
        &self,
        cx: &Context<'_, T>,
        descent: &Descent<T>,
    ) -> Result<f64, Error> {
        let (scales, y) = (&cx.model.scales, &cx.model.at.multipliers[..]);
        let inputs =
            [y, &descent.step.dy, &scales.row_weights, scales.row_masses(), &scales.row_test];
        let [least] = cx.kernels.max(inputs, |[y, dy, w, mass, test]| {
            let violation = (w / mass).sqrt() * self.target / test;
            [(y + dy).abs() / (w * mass).sqrt() / violation.powf(self.q - 1.0)]
        })?;
        Ok(MARGIN * least.max(0.0))
    }

    /// Returns `None` if β is too small for the step to be a direction of descent.
    pub fn solve<T: Scalar>(
        &self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        descent: &mut Descent<T>,
    ) -> Result<Option<Direction>, Error> {
        let kernels = cx.kernels;
        let shift = descent.regularization.value;
        let metric = Metric { curvature: self.curvature, shift, diagonal: false };
        let mut last = None;
        self.begin(cx, descent);
        for round in 0..self.rounds {
            self.linearize_by_tangents(cx, descent, round == 0)?;
            let Some(solved) = descent.refine(cx, saddle, metric, self.price(cx, descent)?)? else {
                return Ok(None);
            };
            last = None;
            if !solved.reliable {
                break;
            }
            if descent.penalty < self.ceiling {
                let fitting = self.fitting_penalty(cx, descent)?;
                if descent.penalty < 0.75 * fitting {
                    descent.set_penalty(cx, fitting.min(self.ceiling));
                }
            }
            let energy =
                if round == 0 { solved.energy } else { descent.bend(cx, saddle, metric)? };
            let direction = descent.direction(cx, metric, [energy, 0.0])?;
            last = Some(direction);
            let noise = self.price(cx, descent)? * descent.negligible;
            let fall = descent.fall(&direction) - 0.5 * energy;
            if self.gap(cx, descent)? <= self.gap_share * fall.max(0.0) + noise {
                return Ok(Some(direction).filter(|direction| is_downhill(descent, direction)));
            }
            if round == 0 {
                descent.bend(cx, saddle, metric)?;
            }
            let inputs = [&cx.model.at.lagrangian[..], &descent.step.jt_dy];
            kernels.map([&mut descent.top], inputs, |[qs], [r, jt_dy]| [qs + r + jt_dy]);
        }
        let falls = |last: &Direction| descent.fall(last) > 0.5 * last.energy.abs();
        if last.as_ref().is_some_and(falls) {
            return Ok(last);
        }

        // Newton's method has failed. A quadratic penalty that lies above this one, and touches
        // it at s = 0, gives descent for certain.
        self.begin(cx, descent);
        self.linearize(cx, descent, true, |t, _| graph::secant(self.q, t))?;
        let solved = descent.refine(cx, saddle, metric, self.price(cx, descent)?)?;
        let Some(solved) = solved else { return Ok(None) };
        let direction = descent.direction(cx, metric, [solved.energy, 0.0])?;
        Ok(Some(direction).filter(|direction| is_downhill(descent, direction)))
    }

    fn begin<T: Scalar>(&self, cx: &Context<'_, T>, descent: &mut Descent<T>) {
        descent.clear_step(cx);
        cx.kernels.copy(&mut descent.top, &cx.model.at.lagrangian);
    }

    /// What a unit of the violation's 2-norm costs the penalty function, at about its present size.
    fn price<T: Scalar>(&self, cx: &Context<'_, T>, descent: &Descent<T>) -> Result<f64, Error> {
        let [mass] = cx.kernels.sum([cx.model.scales.row_masses()], |[mass]| [mass])?;
        let root = if mass > 0.0 { mass.sqrt() } else { 1.0 };
        let typical = (descent.violation.norm / root).max(NEGLIGIBLE * cx.tolerance);
        Ok(descent.penalty * root * typical.powf(self.q - 1.0))
    }

    /// The tangents near the step's violations and multipliers. The first guess is that the
    /// multipliers stay, and that no violation grows.
    fn linearize_by_tangents<T: Scalar>(
        &self,
        cx: &Context<'_, T>,
        descent: &mut Descent<T>,
        first: bool,
    ) -> Result<(), Error> {
        let (scales, y) = (&cx.model.scales, &cx.model.at.multipliers[..]);
        let (step, w, masses) = (&descent.step, &scales.row_weights, scales.row_masses());
        let inputs = [&descent.excess[..], &step.js, y, &step.dy, w, masses];
        let [violation, multiplier] = cx.kernels.max(inputs, |[c, js, y, dy, w, mass]| {
            let size = c.abs().max((c + js).abs());
            [size * (w / mass).sqrt(), (y + dy).abs() / (w * mass).sqrt()]
        })?;
        // Multipliers far beyond their limit would be paid for by about the whole violation.
        let slope = violation.max(T::EPSILON) / (multiplier / descent.penalty).max(1.0);
        self.linearize(cx, descent, first, |t, y| {
            let guess = if first { graph::violation(self.q, y, t.abs()) } else { t };
            graph::tangent(self.q, slope, guess, y)
        })
    }

    /// Sets E and the second right-hand side from each row's `line`(t, y). After the `first`
    /// round, t is taken from the last line: the error of an inexact solve is no sign that a row
    /// gives way.
    fn linearize<T: Scalar>(
        &self,
        cx: &Context<'_, T>,
        descent: &mut Descent<T>,
        first: bool,
        line: impl Fn(f64, f64) -> Line + Sync,
    ) -> Result<(), Error> {
        let (scales, y, penalty) =
            (&cx.model.scales, &cx.model.at.multipliers[..], descent.penalty);

        let size = descent.violation.norm.max(descent.negligible);
        let floor = least_compliance::<T>() * size / self.price(cx, descent)?;
        let (step, w, masses) = (&descent.step, &scales.row_weights, scales.row_masses());
        let Step { js: last_js, dy: last_dy, .. } = &descent.spare;
        let inputs = [&descent.excess[..], &step.js, y, &step.dy, w, masses, last_js, last_dy];
        let row = |[e, bottom]: [f64; 2], [c, js, y, dy, w, mass, last_js, last_dy]: [f64; 8]| {
            let (scale, t) = ((w / mass).sqrt(), c + js);
            let error = if first { 0.0 } else { bottom + last_js - e * last_dy };
            let y = (y + dy) / (penalty * mass * scale);
            let Line { offset, compliance } = line(scale * (t - error), y);
            [(compliance / penalty).max(floor) / w, t - (offset + compliance * y) / scale]
        };
        cx.kernels.map([&mut descent.e, &mut descent.bottom], inputs, row);
        Ok(())
    }

    /// How much further the model could fall, at most.
    fn gap<T: Scalar>(&self, cx: &Context<'_, T>, descent: &Descent<T>) -> Result<f64, Error> {
        let (scales, y, penalty) =
            (&cx.model.scales, &cx.model.at.multipliers[..], descent.penalty);
        let (step, w, masses) = (&descent.step, &scales.row_weights, scales.row_masses());
        let inputs = [&descent.excess[..], &step.js, y, &step.dy, w, masses];
        let [gap] = cx.kernels.sum(inputs, |[c, js, y, dy, w, mass]| {
            let scale = (w / mass).sqrt();
            [mass * graph::gap(self.q, scale * (c + js), (y + dy) / (penalty * mass * scale))]
        })?;
        Ok(penalty * gap)
    }
}

/// Negative energy is harmless only if the penalty's fall outweighs it.
fn is_downhill<T: Scalar>(descent: &Descent<T>, direction: &Direction) -> bool {
    let fall = descent.fall(direction);
    (fall + direction.energy).is_finite() && (direction.energy >= 0.0 || fall > 0.0)
}
