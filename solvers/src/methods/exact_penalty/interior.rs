//! Bounds and inequalities, by a barrier on x and on slacks t with c(x) − t = 0.
//!
//! The slacks are eliminated from every linear system. They only add to E, so the preconditioner
//! sees the user's own J. Without bounds and inequalities nothing here costs time or memory.

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};

use super::barrier::{Barrier, Region};
use super::merit::Merit;
use crate::driver::Residuals;
use crate::knob;
use crate::model::{Context, Model, Trial};
use crate::prox::Subproblem;
use crate::saddle::Step;

/// The first μ, in the objective's units.
const FIRST_MU: f64 = 0.1;

/// How far inside their bounds the first slacks are put.
const SLACK_MARGIN: f64 = 1e-2;

/// A barrier problem counts as solved when its errors are this many times μ.
const SOLVED_WITHIN: f64 = 10.0;

/// μ falls by this factor, or to this power if that is less (Wächter and Biegler, 2006).
const MU_FACTOR: f64 = 0.2;
const MU_POWER: f64 = 1.5;

/// The last μ, as a share of the tolerance on complementarity.
const LAST_MU: f64 = 1e-2;

/// The share of each gap that a step must leave, until μ is smaller than that.
const BOUNDARY_MARGIN: f64 = 0.01;

#[derive(Default)]
pub(super) struct Interior<T> {
    /// μ; 0 if there is nothing to keep inside.
    pub mu: f64,
    margin: f64,
    /// How often μ may still be raised. Once it has fallen, it never is.
    raises: usize,
    variables: Barrier<T>,
    slack: Barrier<T>,
    slacks: Vec<T>,
    trial_slacks: Vec<T>,
    slack_step: Vec<T>,
    /// A trial point and its slacks that were set aside while another is tried.
    aside: (Trial<T>, Vec<T>),
    /// c(x) − t, where t is the right-hand side for an equality.
    pub excess: Vec<T>,
    /// The parts of the [`Subproblem`] that a barrier changes.
    top: Vec<T>,
    offset: Vec<T>,
    compliance: Vec<T>,
}

/// What a step does to the linear model of the merit function.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Effect {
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
pub(super) struct Arc<'a, T> {
    pub step: &'a Step<T>,
    pub length: f64,
    pub correction: Option<(&'a Step<T>, f64)>,
}

fn variable_region<'a, T: Scalar>(cx: &'a Context<'_, T>) -> Option<Region<'a, T>> {
    let (lower, upper) = cx.model.variables.get()?;
    Some(Region { kernels: cx.kernels, lower, upper, weights: &cx.model.scales.variable_weights })
}

fn slack_region<'a, T: Scalar>(cx: &'a Context<'_, T>) -> Option<Region<'a, T>> {
    let (lower, upper) = cx.model.rows.get().filter(|_| cx.model.rows.any_open)?;
    Some(Region { kernels: cx.kernels, lower, upper, weights: cx.model.scales.row_masses() })
}

/// Calls `f` on the trial point, which it may change, and the rest of the context.
fn with_trial<T: Scalar, V>(
    cx: &mut Context<'_, T>,
    f: impl FnOnce(&Context<'_, T>, &mut [T]) -> V,
) -> V {
    let mut trial = std::mem::take(&mut cx.model.trial.x);
    let value = f(cx, &mut trial);
    cx.model.trial.x = trial;
    value
}

impl<T: Scalar> Interior<T> {
    pub fn resize(&mut self, cx: &Context<'_, T>) {
        let (n, m) = cx.lengths();
        reset(&mut self.excess, m);
        reset(&mut self.aside.0.x, n);
        reset(&mut self.aside.0.constraints, m);
        let (n, m) = (variable_region(cx).map_or(0, |_| n), slack_region(cx).map_or(0, |_| m));
        self.variables.resize(n);
        self.slack.resize(m);
        reset(&mut self.top, n);
        reset(&mut self.aside.1, m);
        let Self { slacks, trial_slacks, slack_step, offset, compliance, .. } = self;
        [slacks, trial_slacks, slack_step, offset, compliance]
            .into_iter()
            .for_each(|v| reset(v, m));
    }

    /// Chooses μ, the slacks and the duals. A warm start gets a μ as small as its residuals, and
    /// leaves its active bounds only as far as that μ asks.
    pub fn start(
        &mut self,
        cx: &mut Context<'_, T>,
        warm: Option<&Residuals>,
    ) -> Result<(), Error> {
        let unit = cx.model.scales.unit;
        let has_barrier = variable_region(cx).is_some() || slack_region(cx).is_some();
        let share =
            warm.map_or(knob("MU0", FIRST_MU), |warm| (LAST_MU * warm.error()).min(FIRST_MU));
        let (mu, widest) =
            (share * unit, if warm.is_some() { share.sqrt().min(SLACK_MARGIN) } else { 0.0 });
        (self.mu, self.margin) = (if has_barrier { mu } else { 0.0 }, BOUNDARY_MARGIN);
        self.raises = if warm.is_some() { 0 } else { knob("RAISES", 3.0) as usize };
        let least = if warm.is_some() { 0.0 } else { knob("Z0", 0.0) * unit };

        let moved = with_trial(cx, |cx, trial| {
            let (region, at) = (variable_region(cx)?, &cx.model.at);
            cx.kernels.copy(trial, &at.x);
            Some(region.release(trial, (&at.lagrangian, 1.0), mu, widest))
        });
        if cx.kernels.any(moved.is_some_and(|moved| moved > 0.0))? {
            cx.evaluate()?;
            cx.advance()?;
        }
        let at = &cx.model.at;
        if let Some(region) = variable_region(cx) {
            self.variables.center(region, &at.x, mu, least);
        }
        if let Some(region) = slack_region(cx) {
            cx.kernels.copy(&mut self.slacks, &at.constraints);
            cx.model.rows.push_inside(
                cx.kernels,
                &mut self.slacks,
                if warm.is_some() { 0.0 } else { knob("SM", SLACK_MARGIN) },
            );
            region.release(&mut self.slacks, (&at.multipliers, -1.0), mu, widest);
            self.slack.center(region, &self.slacks, mu, least);
        }
        Ok(())
    }

    /// The merit function's terms at the current point. It also computes `excess`.
    pub fn merit(&mut self, cx: &Context<'_, T>) -> Result<Merit, Error> {
        let (at, kernels) = (&cx.model.at, cx.kernels);
        let targets = targets(cx.model, &self.slacks, &at.constraints);
        kernels.map([&mut self.excess], [&at.constraints, targets], |_, [c, t]| [c - t]);
        measure(cx, (&at.x, at.objective, &at.constraints), &self.slacks, &at.multipliers, None)
    }

    /// Lowers μ for as long as the current point solves the barrier problem, or once if `forced`.
    /// Returns whether it did.
    pub fn lower_mu(
        &mut self,
        cx: &Context<'_, T>,
        residuals: &Residuals,
        forced: bool,
    ) -> Result<bool, Error> {
        if self.mu == 0.0 {
            return Ok(false);
        }
        let (kernels, at, scales) = (cx.kernels, &cx.model.at, &cx.model.scales);
        let [x_dual, x_most] = match variable_region(cx) {
            Some(region) => self.variables.errors(region, &at.x, (&at.lagrangian, 1.0)),
            None => [
                kernels
                    .local_max([&at.lagrangian, &scales.variable_weights], |[r, w]| [r.abs() / w])
                    [0],
                0.0,
            ],
        };
        let [t_dual, t_most] = slack_region(cx).map_or([0.0, 0.0], |region| {
            self.slack.errors(region, &self.slacks, (&at.multipliers, -1.0))
        });
        let [primal] = kernels
            .local_max([&self.excess, &scales.row_weights, scales.row_masses()], |[c, w, mass]| {
                [c.abs() * (w / mass).sqrt()]
            });
        let [size] = kernels.local_max(
            [&at.multipliers, &scales.row_weights, scales.row_masses()],
            |[y, w, mass]| [y.abs() / (w * mass).sqrt()],
        );
        let mut errors = [x_dual.max(t_dual), x_most.max(t_most), size, primal];
        kernels.all_max(&mut errors)?;
        let [dual, most, size, primal] = errors;

        let unit = scales.unit.min(residuals.dual_scale);
        let last = LAST_MU * cx.tolerance * residuals.dual_scale.min(scales.unit);
        let dual = if residuals.dual <= cx.tolerance {
            0.0
        } else {
            dual * unit / residuals.dual_scale.max(unit).max(size / knob("SD", 100.0))
        };
        let error = dual.max(most).max(if primal <= cx.tolerance { 0.0 } else { primal * unit });
        let (before, mut forced) = (self.mu, forced);
        while (forced || error <= knob("KEPS", SOLVED_WITHIN) * self.mu) && self.mu > last {
            let share = self.mu / unit;
            self.mu = (self.mu * knob("MUF", MU_FACTOR).min(share.powf(MU_POWER - 1.0))).max(last);
            (forced, self.raises) = (false, 0);
        }
        self.margin = BOUNDARY_MARGIN.min(self.mu / unit).max(T::EPSILON.sqrt());
        Ok(self.mu < before)
    }

    /// The first μ is a guess. If the bounds cut a step to `length`, and that is short, the barrier is
    /// too weak for this problem: μ is raised, and the duals with it.
    pub fn raise_mu(&mut self, cx: &Context<'_, T>, length: f64) {
        if length >= knob("JAM", 0.3) || self.raises == 0 {
            return;
        }
        let factor = knob("MUUP", 10.0);
        (self.mu, self.raises) = (factor * self.mu, self.raises - 1);
        if knob("ZUP", 1.0) > 0.0 {
            [&mut self.variables, &mut self.slack]
                .into_iter()
                .for_each(|barrier| barrier.scale_duals(cx.kernels, factor));
        }
    }

    /// Builds the barrier's part of the subproblem. Without `restoring`, the step is asked to keep
    /// c − t as it is.
    pub fn linearize(&mut self, cx: &Context<'_, T>, restoring: bool) {
        let (kernels, at) = (cx.kernels, &cx.model.at);
        if !restoring {
            kernels.fill(&mut self.excess, 0.0);
        }
        if let Some(region) = variable_region(cx) {
            self.variables.linearize(region, &at.x, self.mu);
            kernels.map(
                [&mut self.top],
                [&at.lagrangian, &self.variables.gradient],
                |_, [r, barrier]| [r + barrier],
            );
        }
        if let Some(region) = slack_region(cx) {
            self.slack.linearize(region, &self.slacks, self.mu);
            // A row without bounds has no curvature; any small one leaves its multiplier at 0.
            let least = cx.model.scales.unit * T::EPSILON * T::EPSILON;
            let inputs = [
                &self.excess[..],
                &self.slack.gradient,
                &self.slack.diagonal,
                &cx.model.scales.row_weights,
            ];
            kernels.map(
                [&mut self.offset, &mut self.compliance],
                inputs,
                |_, [excess, gradient, diagonal, w]| {
                    let compliance = 1.0 / diagonal.max(least * w);
                    [excess + compliance * gradient, compliance]
                },
            );
        }
    }

    pub fn subproblem<'a>(
        &'a self,
        cx: &'a Context<'_, T>,
        shift: f64,
        penalty: f64,
    ) -> Subproblem<'a, T> {
        let (at, bounded, slacks) =
            (&cx.model.at, variable_region(cx).is_some(), slack_region(cx).is_some());
        Subproblem {
            curvature: true,
            shift,
            diagonal: bounded.then_some(&self.variables.diagonal),
            multipliers: &at.multipliers,
            top: if bounded { &self.top } else { &at.lagrangian },
            offset: if slacks { &self.offset } else { &self.excess },
            compliance: slacks.then_some(&self.compliance),
            penalty,
        }
    }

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
            let keep = knob("KEEP", 0.1);
            kernels.map(
                [&mut self.trial_slacks],
                [c, lower, upper, w, masses],
                |[t], [c, low, high, w, mass]| {
                    let kept = |new: f64, old: f64| if old.is_finite() { new / old } else { 1.0 };
                    let (below, above) = (kept(c - low, t - low), kept(high - c, high - t));
                    let cost = mu * mass * (1.0 / (below * above) - 1.0);
                    [
                        if low < high
                            && below.min(above) >= keep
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
    pub fn advance(&mut self, cx: &Context<'_, T>, step: &Step<T>) -> Result<f64, Error> {
        if self.mu == 0.0 {
            return Ok(1.0);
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
        Ok(length)
    }

    /// The fraction-to-boundary rule.
    fn longest(&self, reach: f64) -> f64 {
        if reach > 1.0 - self.margin { (1.0 - self.margin) / reach } else { 1.0 }
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("interior.mu", &mut self.mu);
        archive.count("interior.raises", &mut self.raises);
        archive.vector("interior.slacks", &mut self.slacks);
        self.variables.persist(["interior.x.lower_duals", "interior.x.upper_duals"], archive);
        self.slack.persist(["interior.slacks.lower_duals", "interior.slacks.upper_duals"], archive);
    }
}

fn differ<T: Scalar>(cx: &Context<'_, T>, a: &[T], b: &[T]) -> Result<bool, Error> {
    Ok(cx.kernels.max([a, b], |[a, b]| [(a - b).abs()])?[0] > 0.0)
}

/// What c should equal: the slacks, the right-hand sides, or c itself if no row has a bound.
fn targets<'a, T: Scalar>(model: &'a Model<T>, slacks: &'a [T], c: &'a [T]) -> &'a [T] {
    match model.rows.get() {
        Some(_) if model.rows.any_open => slacks,
        Some((right_hand_sides, _)) => right_hand_sides,
        None => c,
    }
}

fn measure<T: Scalar>(
    cx: &Context<'_, T>,
    (x, objective, c): (&[T], f64, &[T]),
    slacks: &[T],
    y: &[T],
    dy: Option<&[T]>,
) -> Result<Merit, Error> {
    let barrier = variable_region(cx).map_or(0.0, |region| region.value(x))
        + slack_region(cx).map_or(0.0, |region| region.value(slacks));
    let (dy, present) = dy.map_or((y, 0.0), |dy| (dy, 1.0));
    let inputs = [c, targets(cx.model, slacks, c), &cx.model.scales.row_weights, y, dy];
    let [square, work] = cx.kernels.local_map_sum([], inputs, |[], [c, t, w, y, dy]| {
        ([], [w * (c - t).powi(2), (y + present * dy) * (c - t)])
    });
    let mut sums = [barrier, square, work];
    cx.kernels.all_sum(&mut sums)?;
    Ok(Merit { objective, barrier: sums[0], violation: sums[1].sqrt(), work: sums[2] })
}
