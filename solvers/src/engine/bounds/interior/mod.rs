//! Bounds and inequalities, by a barrier on x and on slacks t with c(x) − t = 0.
//!
//! The slacks are eliminated from every linear system. They only add to E, so the preconditioner
//! sees the user's own J. Without bounds and inequalities nothing here costs time or memory.

mod trial;

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};

pub(crate) use trial::Effect;

use super::barrier::{Barrier, Region, Target};
use crate::engine::search::Terms;
use crate::engine::secular::Subproblem;
use crate::model::{Context, Model, Residuals};

/// The first μ, in the objective's units.
const FIRST_MU: f64 = 0.1;

/// How far inside their bounds the first slacks are put.
const SLACK_MARGIN: f64 = 1e-2;

/// A barrier problem counts as solved when its errors are this many times μ.
const SOLVED_WITHIN: f64 = 10.0;

/// μ falls by this factor, or to this power if that is less (after Wächter and Biegler, 2006).
const MU_FACTOR: f64 = 0.1;
const MU_POWER: f64 = 1.5;

/// Before it first falls, μ is raised by this factor, at most so often, when the bounds cut a
/// step to less than this length.
const RAISE_FACTOR: f64 = 10.0;
const RAISES: usize = 3;
const JAMMED: f64 = 0.3;

/// The last μ, as a share of the tolerance on complementarity.
const LAST_MU: f64 = 1e-2;

/// The share of each gap that a step must leave, until μ is smaller than that.
const BOUNDARY_MARGIN: f64 = 0.01;

#[derive(Default)]
pub(crate) struct Interior<T> {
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
    /// Those of a trial point that was set aside while another is tried.
    aside_slacks: Vec<T>,
    /// Untouched where c itself is the [`excess`](Self::excess).
    excess: Vec<T>,
    /// The parts of the [`Subproblem`] that a barrier changes.
    top: Vec<T>,
    offset: Vec<T>,
    compliance: Vec<T>,
}

fn variable_region<'a, T: Scalar>(cx: &'a Context<'_, T>) -> Option<Region<'a, T>> {
    let (lower, upper) = cx.model.variables.get()?;
    Some(Region { kernels: cx.kernels, lower, upper, weights: cx.model.metric.masses() })
}

fn slack_region<'a, T: Scalar>(cx: &'a Context<'_, T>) -> Option<Region<'a, T>> {
    let (lower, upper) = cx.model.rows.get().filter(|_| cx.model.rows.any_open)?;
    Some(Region { kernels: cx.kernels, lower, upper, weights: cx.model.scales.row_masses() })
}

impl<T: Scalar> Interior<T> {
    pub fn resize(&mut self, cx: &Context<'_, T>) {
        let (n, m) = cx.lengths();
        reset(&mut self.excess, m);
        let (n, m) = (variable_region(cx).map_or(0, |_| n), slack_region(cx).map_or(0, |_| m));
        self.variables.resize(n);
        self.slack.resize(m);
        reset(&mut self.top, n);
        reset(&mut self.aside_slacks, m);
        let Self { slacks, trial_slacks, slack_step, offset, compliance, .. } = self;
        [slacks, trial_slacks, slack_step, offset, compliance]
            .into_iter()
            .for_each(|v| reset(v, m));
    }

    /// Gives the parameters their defaults.
    pub fn reset(&mut self, cx: &Context<'_, T>) {
        let has_barrier = variable_region(cx).is_some() || slack_region(cx).is_some();
        self.mu = if has_barrier { FIRST_MU * cx.model.scales.unit } else { 0.0 };
        (self.margin, self.raises) = (BOUNDARY_MARGIN, 0);
    }

    /// Chooses μ, the slacks and the duals. A warm start gets a μ as small as its residuals, and
    /// leaves its active bounds only as far as that μ asks.
    pub fn start(
        &mut self,
        cx: &mut Context<'_, T>,
        warm: Option<&Residuals>,
    ) -> Result<(), Error> {
        let unit = cx.model.scales.unit;
        let share = warm.map_or(FIRST_MU, |warm| (LAST_MU * warm.error()).min(FIRST_MU));
        let (mu, widest) =
            (share * unit, if warm.is_some() { share.sqrt().min(SLACK_MARGIN) } else { 0.0 });
        self.mu = self.mu.min(mu);
        self.raises = if warm.is_some() { 0 } else { RAISES };

        let moved = cx.with_trial(|cx, trial| {
            let (region, at) = (variable_region(cx)?, &cx.model.at);
            cx.kernels.copy(trial, &at.x);
            Some(region.release(
                trial,
                (&at.lagrangian, 1.0),
                mu,
                (widest, cx.model.metric.diagonal()),
            ))
        });
        if cx.kernels.any(moved.is_some_and(|moved| moved > 0.0))? {
            cx.evaluate()?;
            cx.advance()?;
        }
        let at = &cx.model.at;
        if let Some(region) = variable_region(cx) {
            self.variables.center(region, &at.x, mu);
        }
        if let Some(region) = slack_region(cx) {
            let w = &cx.model.scales.row_weights[..];
            cx.kernels.copy(&mut self.slacks, &at.constraints);
            cx.model.rows.push_inside(
                cx.kernels,
                &mut self.slacks,
                if warm.is_some() { 0.0 } else { SLACK_MARGIN },
                [w, cx.model.scales.row_masses()],
            );
            region.release(&mut self.slacks, (&at.multipliers, -1.0), mu, (widest, w));
            self.slack.center(region, &self.slacks, mu);
        }
        Ok(())
    }

    /// The merit function's terms at the current point. It also computes `excess`.
    pub fn terms(&mut self, cx: &Context<'_, T>) -> Result<Terms, Error> {
        let (at, kernels) = (&cx.model.at, cx.kernels);
        if !is_homogeneous(cx) {
            let targets = targets(cx.model, &self.slacks, &at.constraints);
            kernels.map([&mut self.excess], [&at.constraints, targets], |_, [c, t]| [c - t]);
        }
        measure(cx, (&at.x, at.objective, &at.constraints), &self.slacks)
    }

    /// c(x) − t at the current point, where t is the right-hand side for an equality.
    pub fn excess<'a>(&'a self, cx: &'a Context<'_, T>) -> &'a [T] {
        if is_homogeneous(cx) { &cx.model.at.constraints } else { &self.excess }
    }

    /// Lowers μ for as long as the current point solves the barrier problem, and once if the last
    /// step's `decrement` was below what the barrier costs in f anyway. Returns whether it did.
    pub fn lower_mu(
        &mut self,
        cx: &Context<'_, T>,
        residuals: &Residuals,
        decrement: f64,
    ) -> Result<bool, Error> {
        if self.mu == 0.0 {
            return Ok(false);
        }
        let (kernels, at, scales) = (cx.kernels, &cx.model.at, &cx.model.scales);
        let [x_dual, x_most] = match variable_region(cx) {
            Some(region) => self.variables.errors(
                region,
                [&at.x, cx.model.metric.diagonal()],
                (&at.lagrangian, 1.0),
            ),
            None => cx
                .model
                .metric
                .local_max(kernels, &at.lagrangian, |r, scale, mass| [r.abs() * scale / mass, 0.0]),
        };
        let [t_dual, t_most] = slack_region(cx).map_or([0.0, 0.0], |region| {
            self.slack.errors(region, [&self.slacks, &scales.row_weights], (&at.multipliers, -1.0))
        });
        let inputs = [self.excess(cx), &scales.row_weights, scales.row_masses()];
        let [primal] = kernels.local_max(inputs, |[c, w, mass]| [c.abs() * (w / mass).sqrt()]);
        let mut errors = [x_dual.max(t_dual), x_most.max(t_most), primal];
        kernels.all_max(&mut errors)?;
        let [dual, most, primal] = errors;

        let unit = scales.unit.min(residuals.dual_scale);
        let last = LAST_MU * cx.tolerance * residuals.complementarity_scale.min(scales.unit);
        let dual = if residuals.dual <= cx.tolerance {
            0.0
        } else {
            dual * unit / residuals.dual_scale.max(unit)
        };
        let error = dual.max(most).max(if primal <= cx.tolerance { 0.0 } else { primal * unit });
        let before = self.mu;
        // No factor would lower an infinite μ.
        self.mu = self.mu.min(f64::MAX);
        let mut centered = decrement.is_finite()
            && decrement <= self.mu * self.mass(cx)?
            && most <= SOLVED_WITHIN * self.mu;
        while (std::mem::take(&mut centered) || error <= SOLVED_WITHIN * self.mu) && self.mu > last
        {
            let share = self.mu / unit;
            self.mu = (self.mu * MU_FACTOR.min(share.powf(MU_POWER - 1.0))).max(last);
            self.raises = 0;
        }
        self.margin = BOUNDARY_MARGIN.min(self.mu / unit).max(T::EPSILON.sqrt());
        Ok(self.mu < before)
    }

    /// The total weight of the barrier's terms. Times μ, it bounds what the barrier costs in f.
    fn mass(&self, cx: &Context<'_, T>) -> Result<f64, Error> {
        let mut mass =
            [[variable_region(cx), slack_region(cx)].iter().flatten().map(Region::mass).sum()];
        cx.kernels.all_sum(&mut mass).map(|()| mass[0])
    }

    /// The first μ is a guess. If the bounds cut a step to `length`, and that is short, the barrier is
    /// too weak for this problem: μ is raised, and the duals with it.
    pub fn raise_mu(&mut self, cx: &Context<'_, T>, length: f64) {
        if length >= JAMMED || self.raises == 0 {
            return;
        }
        (self.mu, self.raises) = (RAISE_FACTOR * self.mu, self.raises - 1);
        self.variables.scale_duals(cx.kernels, RAISE_FACTOR);
        self.slack.scale_duals(cx.kernels, RAISE_FACTOR);
    }

    /// Builds the barrier's part of the subproblem.
    pub fn linearize(&mut self, cx: &Context<'_, T>) {
        let (kernels, at) = (cx.kernels, &cx.model.at);
        if let Some(region) = variable_region(cx) {
            self.variables.linearize(region, &at.x, Target::central(self.mu));
            kernels.map(
                [&mut self.top],
                [&at.lagrangian, &self.variables.gradient],
                |_, [r, barrier]| [r + barrier],
            );
        }
        if let Some(region) = slack_region(cx) {
            self.slack.linearize(region, &self.slacks, Target::central(self.mu));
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
            offset: if slacks { &self.offset } else { self.excess(cx) },
            compliance: slacks.then_some(&self.compliance),
            penalty,
        }
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("interior.mu", &mut self.mu);
        archive.count("interior.raises", &mut self.raises);
        archive.vector("interior.slacks", &mut self.slacks);
        self.variables.persist(["interior.x.lower_duals", "interior.x.upper_duals"], archive);
        self.slack.persist(["interior.slacks.lower_duals", "interior.slacks.upper_duals"], archive);
    }
}

/// Whether the constraints are c(x) = 0.
fn is_homogeneous<T: Scalar>(cx: &Context<'_, T>) -> bool {
    cx.model.rows.are_zero() && !cx.model.rows.any_open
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
) -> Result<Terms, Error> {
    let barrier = variable_region(cx).map_or(0.0, |region| region.value(x))
        + slack_region(cx).map_or(0.0, |region| region.value(slacks));
    let inputs = [c, targets(cx.model, slacks, c), &cx.model.scales.row_weights];
    let [square] =
        cx.kernels.local_map_sum([], inputs, |[], [c, t, w]| ([], [w * (c - t).powi(2)]));
    let mut sums = [barrier, square];
    cx.kernels.all_sum(&mut sums)?;
    let violation = sums[1].sqrt();
    Ok(Terms { objective, barrier: sums[0], infeasibility: violation, violation })
}
