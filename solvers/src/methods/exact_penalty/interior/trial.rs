//! Steps and trial points that stay strictly inside the bounds.

use exapen_core::{Error, Scalar};

use super::super::merit::Merit;
use super::barrier::Region;
use super::{Interior, measure, slack_region, variable_region, with_trial};
use crate::model::Context;
use crate::saddle::Step;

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

/// A step of some length, bent by a multiple of a correction.
pub(crate) struct Arc<'a, T> {
    pub step: &'a Step<T>,
    pub length: f64,
    pub correction: Option<(&'a Step<T>, f64)>,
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
            [&at.gradient, &step.s, &scales.variable_weights],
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
            kernels.local_map_sum([], [&self.excess, &step.js, w], |[], [c, js, w]| {
                ([], [w * (c + js).powi(2)])
            })
        };
        let (mut sums, mut reach) = ([slope, violation, slack_energy, square], [reach]);
        kernels.all_sum(&mut sums)?;
        kernels.all_max(&mut reach)?;
        let [slope, violation, slack_energy, square] = sums;
        Ok(Effect {
            slope,
            violation: violation.sqrt(),
            slack_energy,
            square,
            longest: self.longest(reach[0]),
            farthest: (1.0 - self.margin) / reach[0].max(f64::MIN_POSITIVE),
        })
    }

    /// Puts the end of `arc` into the model as its trial point. Returns whether that is another
    /// point than the current one.
    pub fn place_trial(&mut self, cx: &mut Context<'_, T>, arc: Arc<'_, T>) -> Result<bool, Error> {
        let Arc { step, length, correction } = arc;
        let (kernels, margin) = (cx.kernels, self.margin);
        if let Some(region) = slack_region(cx) {
            kernels.map(
                [&mut self.trial_slacks],
                [&self.slacks, &self.slack_step],
                |_, [t, dt]| [t + length * dt],
            );
            if let Some((correction, share)) = correction {
                kernels.map(
                    [&mut self.trial_slacks],
                    [&self.compliance, &correction.dy],
                    |[t], [e, dy]| [t + share * e * dy],
                );
            }
            region.confine(&mut self.trial_slacks, &self.slacks, margin);
        }
        with_trial(cx, |cx, trial| {
            let x = &cx.model.at.x;
            kernels.map([trial], [x, &step.s], |_, [x, s]| [x + length * s]);
            if let Some((correction, share)) = correction {
                kernels.axpy(trial, share, &correction.s);
            }
            if let Some(region) = variable_region(cx) {
                region.confine(trial, x, margin);
            }
            differ(cx, trial, x)
        })
    }

    /// Swaps the trial point with the one that was set aside.
    pub fn exchange_trial(&mut self, cx: &mut Context<'_, T>) {
        std::mem::swap(&mut cx.model.trial, &mut self.aside.0);
        std::mem::swap(&mut self.trial_slacks, &mut self.aside.1);
    }

    /// Whether the trial point differs from the one that was set aside.
    pub fn trials_differ(&self, cx: &Context<'_, T>) -> Result<bool, Error> {
        differ(cx, &cx.model.trial.x, &self.aside.0.x)
    }

    /// The merit function's terms at the trial point, which has been evaluated. First each slack
    /// jumps to its constraint's value if that lowers the merit, so that the curvature of an
    /// inactive constraint cannot spoil a step.
    pub fn trial_merit(
        &mut self,
        cx: &Context<'_, T>,
        step: &Step<T>,
        penalty: f64,
    ) -> Result<Merit, Error> {
        let (kernels, trial, y) = (cx.kernels, &cx.model.trial, &cx.model.at.multipliers);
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
        measure(
            cx,
            (&trial.x, trial.objective, &trial.constraints),
            &self.trial_slacks,
            y,
            Some(&step.dy),
        )
    }

    /// Moves the slacks and the duals to the trial point, before the model itself moves.
    pub fn advance(&mut self, cx: &Context<'_, T>, step: &Step<T>) -> Result<(), Error> {
        if self.mu == 0.0 {
            return Ok(());
        }
        let (variables, slacks, x) = (variable_region(cx), slack_region(cx), &cx.model.at.x);
        let x_reach =
            variables.map_or(0.0, |region| self.variables.dual_reach(region, x, &step.s, self.mu));
        let t_reach = slacks.map_or(0.0, |region| {
            self.slack.dual_reach(region, &self.slacks, &self.slack_step, self.mu)
        });
        let mut reach = [x_reach.max(t_reach)];
        cx.kernels.all_max(&mut reach)?;
        let length = self.longest(reach[0]);
        if let Some(region) = variables {
            self.variables.advance(region, [x, &step.s, &cx.model.trial.x], self.mu, length);
        }
        if let Some(region) = slacks {
            self.slack.advance(
                region,
                [&self.slacks, &self.slack_step, &self.trial_slacks],
                self.mu,
                length,
            );
            std::mem::swap(&mut self.slacks, &mut self.trial_slacks);
        }
        Ok(())
    }

    /// The fraction-to-boundary rule.
    fn longest(&self, reach: f64) -> f64 {
        if reach > 1.0 - self.margin { (1.0 - self.margin) / reach } else { 1.0 }
    }
}

fn differ<T: Scalar>(cx: &Context<'_, T>, a: &[T], b: &[T]) -> Result<bool, Error> {
    Ok(cx.kernels.max([a, b], |[a, b]| [(a - b).abs()])?[0] > 0.0)
}
