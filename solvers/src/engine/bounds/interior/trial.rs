//! Steps and trial points that stay strictly inside the bounds.

use exapen_core::{Error, Scalar};

use super::{Interior, Region, Target, measure, slack_region, targets, variable_region};
use crate::engine::search::{Arc, Terms};
use crate::engine::step::{Step, StepSolver};
use crate::model::Context;

/// A slack jumps to its constraint's value only if that leaves this share of its gaps.
const KEPT_GAP: f64 = 0.1;

/// What a step does to the linear model of the merit function.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Effect {
    /// The directional derivative of f plus the barrier.
    pub slope: f64,
    /// The norm of the linearized c − t after the step.
    pub violation: f64,
    /// The slacks' part of sᵀQs.
    pub slack_energy: f64,
    /// sᵀWs.
    pub square: f64,
    /// The longest step length that stays inside, at most 1.
    pub longest: f64,
    /// The same without that limit.
    pub farthest: f64,
}

impl<T: Scalar> Interior<T> {
    /// Recovers the slacks' step from the solution with this α, and measures the whole step.
    pub fn effect(
        &mut self,
        cx: &Context<'_, T>,
        step: &Step<T>,
        alpha: f64,
    ) -> Result<Effect, Error> {
        let (kernels, at, scales) = (cx.kernels, &cx.model.at, &cx.model.scales);
        let w = &scales.row_weights[..];
        let [mut slope, square] = kernels.local_map_sum(
            [],
            [&at.gradient, &step.s, cx.model.metric.diagonal()],
            |[], [g, s, w]| ([], [g * s, w * s * s]),
        );
        let (mut reach, mut slack_energy) = (0.0f64, 0.0);
        if let Some(region) = variable_region(cx) {
            slope +=
                kernels.local_map_sum([], [&self.variables.gradient, &step.s], |[], [g, s]| {
                    ([], [g * s])
                })[0];
            reach = region.reach(&at.x, &step.s);
        }
        let [violation] = if let Some(region) = slack_region(cx) {
            let unit = scales.unit;
            let inputs = [
                &at.multipliers[..],
                &step.dy,
                &self.slack.gradient,
                &self.compliance,
                &self.excess,
                &step.js,
                w,
            ];
            let sums = kernels.local_map_sum(
                [&mut self.slack_step],
                inputs,
                |_, [y, dy, gradient, compliance, c, js, w]| {
                    // The two forms agree but for the solve's residual, which goes where it does least harm.
                    let loose = compliance * w * unit > 1.0;
                    let dt = if loose {
                        c + js - alpha * (y + dy) / w
                    } else {
                        compliance * (y + dy - gradient)
                    };
                    let energy = if compliance > 0.0 { dt * dt / compliance } else { 0.0 };
                    ([dt], [gradient * dt, energy, w * (c + js - dt).powi(2)])
                },
            );
            (slope, slack_energy) = (slope + sums[0], sums[1]);
            reach = reach.max(region.reach(&self.slacks, &self.slack_step));
            [sums[2]]
        } else {
            kernels.local_map_sum([], [self.excess(cx), &step.js, w], |[], [c, js, w]| {
                ([], [w * (c + js).powi(2)])
            })
        };
        let (mut sums, mut reach) = ([slope, violation, slack_energy, square], [reach]);
        kernels.all_sum(&mut sums)?;
        kernels.all_max(&mut reach)?;
        let [slope, violation, slack_energy, square] = sums;
        let square = if cx.is_reduced() { cx.step_square(&step.s)? } else { square };
        Ok(Effect {
            slope,
            violation: violation.sqrt(),
            slack_energy,
            square,
            longest: self.longest(reach[0]),
            farthest: (1.0 - self.margin) / reach[0].max(f64::MIN_POSITIVE),
        })
    }

    /// Writes the end of `arc`, along a step and its correction, to `point` and the trial slacks.
    pub fn place(
        &mut self,
        cx: &Context<'_, T>,
        [step, v]: [&Step<T>; 2],
        arc: Arc,
        point: &mut [T],
    ) {
        let (kernels, x, Arc { length, correction }) = (cx.kernels, &cx.model.at.x, arc);
        if let Some(region) = slack_region(cx) {
            let trial = &mut self.trial_slacks;
            kernels.map([trial], [&self.slacks, &self.slack_step], |_, [t, dt]| [t + length * dt]);
            if correction > 0.0 {
                kernels.map([trial], [&self.compliance, &v.dy], |[t], [e, dy]| {
                    [t + correction * e * dy]
                });
            }
            region.confine(trial, &self.slacks, self.margin);
        }
        kernels.map([point], [x, &step.s], |_, [x, s]| [x + length * s]);
        if correction > 0.0 {
            kernels.axpy(point, correction, &v.s);
        }
        if let Some(region) = variable_region(cx) {
            region.confine(point, x, self.margin);
        }
    }

    /// Stiffens the barrier's model where a `step` has run into the bounds, and returns `true`. It does
    /// not where another solve would cost more products than the steps that it saves.
    pub fn anticipate(
        &mut self,
        cx: &Context<'_, T>,
        solver: &StepSolver<T>,
        step: &Step<T>,
    ) -> bool {
        if !solver.is_direct() {
            return false;
        }
        if let Some(region) = variable_region(cx) {
            self.variables.anticipate(region, [&cx.model.at.x, &step.s], self.mu);
        }
        if let Some(region) = slack_region(cx) {
            self.slack.anticipate(region, [&self.slacks, &self.slack_step], self.mu);
        }
        self.linearize(cx);
        true
    }

    /// Swaps the trial slacks with those that were set aside.
    pub fn exchange(&mut self) {
        std::mem::swap(&mut self.trial_slacks, &mut self.aside_slacks);
    }

    /// (y + dy)ᵀ times the rise of c − t from the current point to the trial point.
    pub fn work(&self, cx: &Context<'_, T>, dy: &[T]) -> Result<f64, Error> {
        let c = &cx.model.trial.constraints[..];
        let inputs = [
            &cx.model.at.multipliers,
            dy,
            c,
            targets(cx.model, &self.trial_slacks, c),
            self.excess(cx),
        ];
        Ok(cx.kernels.sum(inputs, |[y, dy, c, t, before]| [(y + dy) * (c - t - before)])?[0])
    }

    /// The merit function's terms at the trial point, which has been evaluated. First each slack
    /// jumps to its constraint's value if that lowers the merit, so that the curvature of an
    /// inactive constraint cannot spoil a step.
    pub fn trial_terms(&mut self, cx: &Context<'_, T>, penalty: f64) -> Result<Terms, Error> {
        let (kernels, trial) = (cx.kernels, &cx.model.trial);
        if let Some(Region { lower, upper, weights: masses, .. }) = slack_region(cx) {
            let (c, w, mu) = (&trial.constraints[..], &cx.model.scales.row_weights[..], self.mu);
            let [square] =
                kernels.sum([c, &self.trial_slacks, w], |[c, t, w]| [w * (c - t).powi(2)])?;
            // By concavity of the root, the penalty falls by at least this times w·(c − t)².
            let rate = 0.5 * penalty / square.sqrt();
            kernels.map(
                [&mut self.trial_slacks],
                [c, lower, upper, w, masses],
                |[t], [c, low, high, w, mass]| {
                    let kept = |new: f64, old: f64| if old.is_finite() { new / old } else { 1.0 };
                    let (below, above) = (kept(c - low, t - low), kept(high - c, high - t));
                    let cost = mu * mass * (1.0 / (below * above) - 1.0);
                    [
                        if low < high
                            && below.min(above) >= KEPT_GAP
                            && cost <= rate * w * (c - t).powi(2)
                        {
                            c
                        } else {
                            t
                        },
                    ]
                },
            );
        }
        measure(cx, (&trial.x, trial.objective, &trial.constraints), &self.trial_slacks)
    }

    /// Moves the slacks and the duals to the trial point, before the model itself moves.
    pub fn advance(&mut self, cx: &Context<'_, T>, step: &Step<T>) -> Result<(), Error> {
        if self.mu == 0.0 {
            return Ok(());
        }
        let (variables, slacks, x) = (variable_region(cx), slack_region(cx), &cx.model.at.x);
        let (x_ray, t_ray) = ([&x[..], &step.s], [&self.slacks[..], &self.slack_step]);
        let target = Target::central(self.mu);
        let x_reach =
            variables.map_or(0.0, |region| self.variables.dual_reach(region, x_ray, target));
        let t_reach = slacks.map_or(0.0, |region| self.slack.dual_reach(region, t_ray, target));
        let mut reach = [x_reach.max(t_reach)];
        cx.kernels.all_max(&mut reach)?;
        let length = self.longest(reach[0]);
        if let Some(region) = variables {
            self.variables.advance(region, x_ray, target, length);
        }
        if let Some(region) = slacks {
            self.slack.advance(region, t_ray, target, length);
            std::mem::swap(&mut self.slacks, &mut self.trial_slacks);
        }
        Ok(())
    }

    /// The fraction-to-boundary rule.
    fn longest(&self, reach: f64) -> f64 {
        if reach > 1.0 - self.margin { (1.0 - self.margin) / reach } else { 1.0 }
    }
}
