//! The slacks and duals of the interior method, for the bounds on one vector of values.
//!
//! A slack need not equal its value's distance from the bound, so any start will do. An entry
//! without a bound, or with two equal ones, has a dual of 0 and never moves.

use exapen_core::internal::reset;
use exapen_core::{Kernels, Scalar};

/// Bounds, and the share of the barrier that each entry has.
#[derive(Clone, Copy)]
pub(super) struct Limits<'a, T> {
    pub kernels: &'a Kernels,
    pub bounds: (&'a [T], &'a [T]),
    pub masses: &'a [T],
}

#[derive(Default)]
struct Side<T> {
    slack: Vec<T>,
    dual: Vec<T>,
    slack_step: Vec<T>,
    dual_step: Vec<T>,
}

/// All sums and maxima are over this process alone.
#[derive(Default)]
pub(super) struct Sides<T> {
    /// What the bounds apply to, and then its step.
    pub values: Vec<T>,
    /// With `stiffness`, the net multiplier after a step Δ of the values: force + stiffness·Δ.
    pub force: Vec<T>,
    pub stiffness: Vec<T>,
    /// Lower and upper.
    sides: [Side<T>; 2],
}

/// How a slack changes with the value, at a lower and at an upper bound.
const SIGNS: [f64; 2] = [1.0, -1.0];

impl<T: Scalar> Sides<T> {
    pub fn resize(&mut self, length: usize) {
        let own = [&mut self.values, &mut self.force, &mut self.stiffness];
        let sides =
            self.sides.iter_mut().flat_map(|Side { slack, dual, slack_step, dual_step }| {
                [slack, dual, slack_step, dual_step]
            });
        sides.chain(own).for_each(|v| reset(v, length));
    }

    /// Starts on the central path of `barrier`, with slacks of at least `least` in the units that
    /// `weights` give. Leaves the net multipliers in `force`, and returns the total mass.
    pub fn center(&mut self, on: Limits<'_, T>, weights: &[T], least: f64, barrier: f64) -> f64 {
        on.kernels.fill(&mut self.force, 0.0);
        let mut total = 0.0;
        for (side, sign) in self.sides.iter_mut().zip(SIGNS) {
            total += on.kernels.local_map_sum(
                [&mut side.slack, &mut side.dual, &mut self.force],
                [&self.values, on.bounds.0, on.bounds.1, on.masses, weights],
                |[_, _, force], [value, low, high, mass, w]| {
                    let distance = if sign > 0.0 { value - low } else { high - value };
                    if distance.is_finite() && low < high {
                        let slack = distance.abs().max(least * (mass / w).sqrt());
                        let dual = barrier * mass / slack;
                        ([slack, dual, force - sign * dual], [mass])
                    } else {
                        ([1.0, 0.0, force], [0.0])
                    }
                },
            )[0];
        }
        total
    }

    /// Sets `force` and `stiffness` for a Newton step toward the central path at `barrier`. With
    /// `corrected`, it allows for the second-order term of the last step.
    pub fn linearize(&mut self, on: Limits<'_, T>, barrier: f64, corrected: bool) {
        on.kernels.map([&mut self.force, &mut self.stiffness], [], |_, []| [0.0; 2]);
        for (side, sign) in self.sides.iter_mut().zip(SIGNS) {
            let bound = if sign > 0.0 { on.bounds.0 } else { on.bounds.1 };
            on.kernels.map(
                [&mut side.slack_step, &mut side.dual_step, &mut self.force, &mut self.stiffness],
                [&side.slack, &side.dual, &self.values, bound, on.masses],
                |[ds, dz, force, stiffness], [s, z, value, bound, mass]| {
                    if z > 0.0 {
                        let target = barrier * mass - if corrected { ds * dz } else { 0.0 };
                        let residual = sign * (value - bound) - s;
                        let dual = (target - z * residual) / s;
                        [residual, dual - z, force - sign * dual, stiffness + z / s]
                    } else {
                        [0.0, 0.0, force, stiffness]
                    }
                },
            );
        }
    }

    /// Completes the steps, once `values` holds its own. Returns the inverse of the length at
    /// which a slack or a dual reaches 0.
    pub fn complete(&mut self, kernels: &Kernels) -> f64 {
        let mut reach = 0.0f64;
        for (side, sign) in self.sides.iter_mut().zip(SIGNS) {
            kernels.map(
                [&mut side.slack_step, &mut side.dual_step],
                [&side.slack, &side.dual, &self.values],
                |[ds, dz], [s, z, change]| {
                    if z > 0.0 {
                        [ds + sign * change, dz - sign * change * z / s]
                    } else {
                        [0.0; 2]
                    }
                },
            );
            let [own] = kernels.local_max(side.all(), |[s, z, ds, dz]| {
                [if z > 0.0 { (-ds / s).max(-dz / z) } else { 0.0 }]
            });
            reach = reach.max(own);
        }
        reach
    }

    /// Σ slack·dual after a step of this length.
    pub fn gap(&self, kernels: &Kernels, length: f64) -> f64 {
        let term =
            |[]: [f64; 0], [s, z, ds, dz]: [f64; 4]| ([], [(s + length * ds) * (z + length * dz)]);
        self.sides.iter().map(|side| kernels.local_map_sum([], side.all(), term)[0]).sum()
    }

    pub fn advance(&mut self, kernels: &Kernels, length: f64) {
        for side in &mut self.sides {
            kernels.axpy(&mut side.slack, length, &side.slack_step);
            kernels.axpy(&mut side.dual, length, &side.dual_step);
        }
    }

    /// Marks as active each bound whose slack fell faster than its dual in the last step. That
    /// test, Tapia's, does not depend on units.
    pub fn identify(&self, kernels: &Kernels, active: &mut [T]) {
        kernels.fill(active, 0.0);
        for (side, sign) in self.sides.iter().zip(SIGNS) {
            kernels.map([active], side.all(), |[active], [s, z, ds, dz]| {
                [if z > 0.0 && ds / s < dz / z { -sign } else { active }]
            });
        }
    }
}

impl<T> Side<T> {
    fn all(&self) -> [&[T]; 4] {
        [&self.slack, &self.dual, &self.slack_step, &self.dual_step]
    }
}
