//! The primal-dual log barrier on one vector: the variables, or the slacks.

use exapen_core::internal::{Archive, reset};
use exapen_core::{Kernels, Scalar};

/// An entry with a single bound pays this times μ for its distance from it, or the barrier alone
/// would push it to infinity (Wächter and Biegler, 2006, section 3.7).
const DAMPING: f64 = 1e-5;

/// Each dual stays within this factor of μ/gap, so that the diagonal resembles the barrier's own.
const DUAL_RANGE: f64 = 1e10;

/// A vector's bounds, and the weight of each entry's barrier term. An entry with equal bounds is
/// held there, and has no term.
#[derive(Clone, Copy)]
pub(super) struct Region<'a, T> {
    pub kernels: &'a Kernels,
    pub lower: &'a [T],
    pub upper: &'a [T],
    pub weights: &'a [T],
}

impl<T: Scalar> Region<'_, T> {
    /// This process's share of the barrier function for μ = 1.
    pub fn value(&self, v: &[T]) -> f64 {
        let [value] = self.kernels.local_map_sum(
            [],
            [v, self.lower, self.upper, self.weights],
            |[], [v, low, high, w]| {
                let term = match (low.is_finite(), high.is_finite()) {
                    (false, false) => 0.0,
                    (true, true) if low == high => 0.0,
                    (true, true) => -((v - low) * (high - v)).ln(),
                    _ => {
                        let gap = (v - low).min(high - v);
                        DAMPING * gap - gap.ln()
                    }
                };
                ([], [w * term])
            },
        );
        value
    }

    /// The largest share of its gap that an entry on this process would use up along `direction`.
    pub fn reach(&self, v: &[T], direction: &[T]) -> f64 {
        let [reach] =
            self.kernels.local_max([v, direction, self.lower, self.upper], |[v, d, low, high]| {
                [if low < high { (-d / (v - low)).max(d / (high - v)) } else { 0.0 }]
            });
        reach
    }

    /// Pulls `trial` back until it keeps the share `margin` of each gap that `v` has, and a gap
    /// that rounding cannot close.
    pub fn confine(&self, trial: &mut [T], v: &[T], margin: f64) {
        self.kernels.map([trial], [v, self.lower, self.upper], |[trial], [v, low, high]| {
            let keep = |bound: f64, gap: f64| {
                if bound.is_finite() {
                    (margin * gap).max(least_gap::<T>(bound)).min(gap)
                } else {
                    0.0
                }
            };
            [trial.max(low + keep(low, v - low)).min(high - keep(high, high - v))]
        });
    }

    /// Moves each entry off its bounds: to the gap μ·w/z where a dual z presses it against one.
    /// `pressure` is positive toward the lower bound. Returns how many moved on this process.
    pub fn release(&self, v: &mut [T], (pressure, sign): (&[T], f64), mu: f64, widest: f64) -> f64 {
        let inputs = [pressure, self.lower, self.upper, self.weights];
        let [moved] = self.kernels.local_map_sum([v], inputs, |[v], [z, low, high, w]| {
            let gap = |bound: f64, z: f64| {
                let gap =
                    (mu * w / z.max(f64::MIN_POSITIVE)).min(widest).max(least_gap::<T>(bound));
                if bound.is_finite() { gap.min(0.25 * (high - low)) } else { 0.0 }
            };
            let inside = v.max(low + gap(low, sign * z)).min(high - gap(high, -sign * z));
            ([inside], [f64::from(inside != v)])
        });
        moved
    }
}

#[inline(always)]
fn least_gap<T: Scalar>(bound: f64) -> f64 {
    2.0 * T::EPSILON * bound.abs() + T::min_positive_value().widen().powf(0.25)
}

/// The duals of a vector's bounds, and the barrier's quadratic model.
#[derive(Default)]
pub(super) struct Barrier<T> {
    /// Non-negative, and 0 where there is no bound.
    lower_duals: Vec<T>,
    upper_duals: Vec<T>,
    pub gradient: Vec<T>,
    /// Σ = z/gap, summed over both bounds; +∞ for a held entry.
    pub diagonal: Vec<T>,
}

impl<T: Scalar> Barrier<T> {
    pub fn resize(&mut self, length: usize) {
        let Self { lower_duals, upper_duals, gradient, diagonal } = self;
        [lower_duals, upper_duals, gradient, diagonal].into_iter().for_each(|v| reset(v, length));
    }

    /// Puts the duals on the central path.
    pub fn center(&mut self, region: Region<'_, T>, v: &[T], mu: f64) {
        let Region { kernels, lower, upper, weights } = region;
        kernels.map(
            [&mut self.lower_duals, &mut self.upper_duals],
            [v, lower, upper, weights],
            |_, [v, low, high, w]| {
                let dual = |gap: f64| {
                    if low < high && gap.is_finite() { w * mu / gap } else { 0.0 }
                };
                [dual(v - low), dual(high - v)]
            },
        );
    }

    pub fn scale_duals(&mut self, kernels: &Kernels, factor: f64) {
        kernels.map([&mut self.lower_duals, &mut self.upper_duals], [], |duals, []| {
            duals.map(|z| factor * z)
        });
    }

    /// Computes the gradient and the diagonal at `v`.
    pub fn linearize(&mut self, region: Region<'_, T>, v: &[T], mu: f64) {
        let inputs =
            [v, region.lower, region.upper, region.weights, &self.lower_duals, &self.upper_duals];
        region.kernels.map(
            [&mut self.gradient, &mut self.diagonal],
            inputs,
            |_, [v, low, high, w, z_low, z_high]| {
                let (near_low, near_high) = (1.0 / (v - low), 1.0 / (high - v));
                let side = f64::from(low.is_finite()) - f64::from(high.is_finite());
                let gradient = mu * w * (near_high - near_low + DAMPING * side);
                if low < high {
                    [gradient, z_low * near_low + z_high * near_high]
                } else {
                    [0.0, f64::INFINITY]
                }
            },
        );
    }

    /// On this process: the largest error in `sign`·`force` = z_low − z_high, per unit weight; then
    /// the largest z·gap/w.
    pub fn errors(&self, region: Region<'_, T>, v: &[T], (force, sign): (&[T], f64)) -> [f64; 2] {
        let inputs = [
            v,
            force,
            region.lower,
            region.upper,
            region.weights,
            &self.lower_duals,
            &self.upper_duals,
        ];
        region.kernels.local_max(inputs, |[v, force, low, high, w, z_low, z_high]| {
            // An absent bound gives 0·∞, a NaN that `max` passes over.
            let (below, above) = (z_low * (v - low) / w, z_high * (high - v) / w);
            let terms = [(sign * force - z_low + z_high).abs() / w, below.max(above).max(0.0)];
            if low < high { terms } else { [0.0, 0.0] }
        })
    }

    /// The largest share of itself that a dual on this process would lose in a full step.
    pub fn dual_reach(&self, region: Region<'_, T>, v: &[T], direction: &[T], mu: f64) -> f64 {
        let inputs = [
            v,
            direction,
            region.lower,
            region.upper,
            region.weights,
            &self.lower_duals,
            &self.upper_duals,
        ];
        let [reach] = region.kernels.local_max(inputs, |[v, d, low, high, w, z_low, z_high]| {
            let loss = |z: f64, gap: f64, d: f64| {
                if z > 0.0 { -dual_step(z, gap, d, mu * w) / z } else { 0.0 }
            };
            [loss(z_low, v - low, d).max(loss(z_high, high - v, -d))]
        });
        reach
    }

    /// Moves the duals by `length` times their Newton step for `direction` from `v`, as the vector
    /// itself goes on to `next`.
    pub fn advance(
        &mut self,
        region: Region<'_, T>,
        [v, direction, next]: [&[T]; 3],
        mu: f64,
        length: f64,
    ) {
        let inputs = [v, direction, next, region.lower, region.upper, region.weights];
        region.kernels.map(
            [&mut self.lower_duals, &mut self.upper_duals],
            inputs,
            |[z_low, z_high], [v, d, next, low, high, w]| {
                let moved = |z: f64, gap: f64, d: f64, next_gap: f64| {
                    let central = mu * w / next_gap;
                    let z_next = (z + length * dual_step(z, gap, d, mu * w))
                        .max(central / DUAL_RANGE)
                        .min(central * DUAL_RANGE);
                    if low < high && gap.is_finite() { z_next } else { 0.0 }
                };
                [moved(z_low, v - low, d, next - low), moved(z_high, high - v, -d, high - next)]
            },
        );
    }

    pub fn persist(&mut self, [lower, upper]: [&str; 2], archive: &mut dyn Archive<T>) {
        archive.vector(lower, &mut self.lower_duals);
        archive.vector(upper, &mut self.upper_duals);
    }
}

/// Newton's step for z in z·gap = target, when the gap changes by `change`.
#[inline(always)]
fn dual_step(z: f64, gap: f64, change: f64, target: f64) -> f64 {
    (target - z * change) / gap - z
}
