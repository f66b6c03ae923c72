//! The verdict "infeasible", and the restarts that must fail before it is given.

use exapen_core::internal::{Archive, Random, reset};
use exapen_core::{Error, Scalar};

use super::best::Best;
use super::setup::START_MARGIN;
use crate::model::{Context, Residuals};

/// Stationarity is worth a product to test once a step lowers the violation by less than this.
const SLOW: f64 = 1e-3;

/// A relative slope of the violation below ε to this power is stationary; and to the second, in a
/// run that has stalled.
const STATIONARITY: f64 = 1.0 / 3.0;
const STALLED_STATIONARITY: f64 = 1.0 / 6.0;

/// A restart from a stationary point may take this many iterations more than came before it.
const GRACE: usize = 100;

/// Violations within this share of each other belong to the same minimum.
const SAME: f64 = 1e-3;

/// A perturbation begins at this share of each entry's size.
const RADIUS: f64 = 0.1;

/// It shrinks until it multiplies the violation by at most this.
const FARTHEST: f64 = 10.0;

/// The factor on the best violation beyond which a run has diverged.
const RUNAWAY: f64 = 100.0;

/// Restarts in one solve, whatever their causes.
const RESTARTS: usize = 5;

/// Jumps out of a trap in one solve, apart from those restarts.
const JUMPS: usize = 5;

/// A jump is refused if it multiplies the violation by more: such bounds only stand for infinity.
const FARTHEST_JUMP: f64 = 1e3;

/// Whether the violation is so far above the best one that its slope says nothing of the problem:
/// against a huge violation, every slope is small.
pub(super) fn has_run_away(residuals: &Residuals, best: f64) -> bool {
    residuals.plain_violation > RUNAWAY * best.max(1.0)
}

/// A vector of each length, untouched until it is needed.
#[derive(Default)]
pub(super) struct Scratch<T> {
    pub variables: Vec<T>,
    pub rows: Vec<T>,
}

#[derive(Default)]
pub(super) struct Feasibility<T> {
    scratch: Scratch<T>,
    /// The violation at the previous iteration.
    previous: f64,
    /// The least violation at a stationary point so far, without automatic scaling.
    least: f64,
    /// That violation if it was the best point's too, so that the restart began next to it; else 0.
    tested: f64,
    /// The least KKT error at a stall so far.
    least_error: f64,
    restarts: usize,
    jumps: usize,
    /// The iteration by which the last restart must have lowered the violation.
    deadline: usize,
}

impl<T: Scalar> Feasibility<T> {
    pub fn clear(&mut self, n: usize, m: usize) {
        reset(&mut self.scratch.variables, n);
        reset(&mut self.scratch.rows, m);
        self.tested = 0.0;
        (self.previous, self.least, self.least_error, self.restarts) =
            (f64::INFINITY, f64::INFINITY, f64::INFINITY, 0);
        self.jumps = 0;
    }

    pub fn scratch(&mut self) -> &mut Scratch<T> {
        &mut self.scratch
    }

    /// Whether the point is infeasible, and no direction within the bounds lowers the violation.
    pub fn is_stationary(
        &mut self,
        cx: &Context<'_, T>,
        residuals: &Residuals,
        stalled: bool,
    ) -> Result<bool, Error> {
        let (violation, previous) =
            (residuals.violation, std::mem::replace(&mut self.previous, residuals.violation));
        let slow = (violation - previous).abs() <= SLOW * violation;
        if residuals.primal <= cx.tolerance || !(slow || stalled) {
            return Ok(false);
        }
        let (kernels, model, Scratch { variables: slope, rows }) =
            (cx.kernels, &cx.model, &mut self.scratch);
        model.rows.violation(kernels, &model.at.constraints, rows);
        kernels.map([rows], [&model.scales.row_weights], |[v], [w]| [w * v / violation]);
        cx.jacobian_transpose(rows, slope)?;
        // The fall of the violation, to first order, when each variable moves by its own size or by
        // 1: by the larger, unless the run has stalled and rounding may hide the rest.
        let reach = move |x: f64| if stalled { x.abs().min(1.0) } else { x.abs().max(1.0) };
        let [square] = match model.variables.get() {
            _ if model.proximal.present => [cx.fall_within_domain(slope)?],
            None => kernels.sum([slope, &model.at.x], |[q, x]| [(q * reach(x)).powi(2)])?,
            Some((lower, upper)) => {
                kernels.sum([slope, &model.at.x, lower, upper], |[q, x, low, high]| {
                    [(q * if q > 0.0 { x - low } else { high - x }.min(reach(x))).powi(2)]
                })?
            }
        };
        Ok(square.sqrt()
            <= T::EPSILON.powf(if stalled { STALLED_STATIONARITY } else { STATIONARITY })
                * violation)
    }

    /// Whether a restart from a stationary point has had its time.
    pub fn is_overdue(&self, iteration: usize, violation: f64) -> bool {
        iteration >= self.deadline && self.confirms(violation)
    }

    /// Whether there was a restart from a stationary point, and this violation is no better than that point's.
    pub fn confirms(&self, violation: f64) -> bool {
        violation >= (1.0 - SAME) * self.least
    }

    /// Whether the restart from a stationary point has led to this smaller violation, although not
    /// to another stationary point. A method can be drawn back to a maximum of the violation.
    pub fn refutes(&self, violation: f64) -> bool {
        violation < (1.0 - SAME) * self.tested
    }

    /// Evaluates a trial point near the best one, from which to restart. Returns `false` if
    /// restarting has stopped helping.
    pub fn perturb(
        &mut self,
        cx: &mut Context<'_, T>,
        residuals: &Residuals,
        (stationary, iteration): (bool, usize),
        best: &Best<T>,
    ) -> Result<bool, Error> {
        let error =
            if residuals.primal > cx.tolerance { residuals.primal } else { residuals.error() };
        if self.restarts >= RESTARTS || !stationary && error > 0.5 * self.least_error {
            return Ok(false);
        }
        let kernels = cx.kernels;
        if stationary {
            // The verdict is to be about the violation in the user's own norm.
            cx.model.scales.unscale_rows(kernels);
            self.least = self.least.min(residuals.plain_violation);
            self.tested = if self.confirms(best.violation) { self.least } else { 0.0 };
        } else {
            self.least_error = error;
        }
        self.restarts += 1;
        self.deadline = 2 * iteration + GRACE;
        self.previous = f64::INFINITY;
        let mut random = Random::new(((self.restarts as u64) << 32) + kernels.rank() as u64);
        let mut radius = RADIUS;
        while radius > T::EPSILON.sqrt() {
            let model = &mut *cx.model;
            model.trial.x.fill_with(|| T::narrow(radius * random.probe()));
            kernels.map([&mut model.trial.x], [&best.report.x], |[noise], [x]| {
                [x + noise * (x.abs() + radius / RADIUS)]
            });
            model.variables.push_inside(kernels, &mut model.trial.x, radius.min(START_MARGIN));
            cx.admit_trial()?;
            if cx.try_evaluate()?.is_none()
                && self.trial_violation(cx)? <= FARTHEST * residuals.plain_violation.max(1.0)
            {
                return Ok(true);
            }
            radius /= 10.0;
        }
        Ok(false)
    }

    /// Evaluates a trial point at which the variables that have both bounds are drawn at random
    /// between them. Returns `false` if there are none, or there have been enough jumps.
    pub fn jump(&mut self, cx: &mut Context<'_, T>) -> Result<bool, Error> {
        let (kernels, model) = (cx.kernels, &mut *cx.model);
        let Some((lower, upper)) = model.variables.get().filter(|_| self.jumps < JUMPS) else {
            return Ok(false);
        };
        (self.jumps, self.previous) = (self.jumps + 1, f64::INFINITY);
        // x is part of the seed, so that solves from many starts do not all jump alike.
        let [seed] = kernels.sum([&model.at.x], |[x]| [x])?;
        let mut random =
            Random::new(seed.to_bits() ^ (((self.jumps as u64) << 32) + kernels.rank() as u64));
        model.trial.x.fill_with(|| T::narrow(random.uniform(0.0, 1.0)));
        let [drawn] = kernels.map_sum(
            [&mut model.trial.x],
            [&model.at.x, lower, upper],
            |[share], [x, low, high]| {
                let boxed = low < high && (high - low).is_finite();
                (
                    [if boxed { (low + share * (high - low)).min(high) } else { x }],
                    [f64::from(boxed)],
                )
            },
        )?;
        Ok(drawn > 0.0
            && cx.try_evaluate()?.is_none()
            && self.trial_violation(cx)?
                <= FARTHEST_JUMP * Residuals::measure(cx)?.plain_violation.max(1.0))
    }

    fn trial_violation(&mut self, cx: &Context<'_, T>) -> Result<f64, Error> {
        let (model, rows) = (&cx.model, &mut self.scratch.rows);
        model.rows.violation(cx.kernels, &model.trial.constraints, rows);
        cx.kernels
            .sum([rows, model.scales.row_masses()], |[v, mass]| [mass * v * v])
            .map(|[square]| square.sqrt())
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("feasibility.previous", &mut self.previous);
        archive.number("feasibility.least", &mut self.least);
        archive.number("feasibility.tested", &mut self.tested);
        archive.number("feasibility.least_error", &mut self.least_error);
        archive.count("feasibility.deadline", &mut self.deadline);
        archive.count("feasibility.restarts", &mut self.restarts);
        archive.count("feasibility.jumps", &mut self.jumps);
    }
}
