//! The primal-dual log barrier on one vector: the variables, or the slacks.

use exapen_core::internal::{Archive, reset};
use exapen_core::{Kernels, Scalar};

use crate::model::{or_zeros, scale_of};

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
                    _ => -(v - low).min(high - v).ln(),
                };
                ([], [w * term])
            },
        );
        value
    }

    /// This process's sum of the weights of all terms.
    pub fn mass(&self) -> f64 {
        self.kernels.local_map_sum(
            [],
            [self.lower, self.upper, self.weights],
            |[], [low, high, w]| {
                (
                    [],
                    [if low < high {
                        w * (f64::from(low.is_finite()) + f64::from(high.is_finite()))
                    } else {
                        0.0
                    }],
                )
            },
        )[0]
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

    /// Moves each entry off its bounds: to the gap μ·w/z where a dual z presses it against one, but
    /// by at most `widest` times the scale that its weight in `metric` gives. `pressure` is positive
    /// toward the lower bound. Returns how many moved on this process.
    pub fn release(
        &self,
        v: &mut [T],
        (pressure, sign): (&[T], f64),
        mu: f64,
        (widest, metric): (f64, &[T]),
    ) -> f64 {
        let inputs = [pressure, self.lower, self.upper, self.weights, metric];
        let [moved] = self.kernels.local_map_sum([v], inputs, |[v], [z, low, high, mass, w]| {
            let gap = |bound: f64, z: f64| {
                let gap = (mu * mass / z.max(f64::MIN_POSITIVE))
                    .min(widest * scale_of(w, mass))
                    .max(least_gap::<T>(bound));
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

/// What a Newton step aims for: gap·dual = μ·weight, less the second-order term of a `predictor`
/// step toward μ = 0, if there is one (Mehrotra, 1992).
#[derive(Clone, Copy)]
pub(super) struct Target<'a, T> {
    pub mu: f64,
    pub predictor: Option<&'a [T]>,
}

impl<T> Target<'_, T> {
    pub fn central(mu: f64) -> Self {
        Self { mu, predictor: None }
    }
}

/// One bound of one entry, and Newton's step for it. Where there is no bound, all is 0.
#[derive(Clone, Copy, Default)]
struct Pair {
    gap: f64,
    dual: f64,
    gap_step: f64,
    dual_step: f64,
}

/// The lower and the upper bound of an entry `v` that moves along `d`, after the predictor `p`.
#[inline(always)]
fn pairs([v, d, p, low, high]: [f64; 5], duals: [f64; 2], central: f64) -> [Pair; 2] {
    let pair = |gap: f64, dual: f64, sign: f64| {
        let (gap_step, target) = (sign * d, aim(central, dual, gap, sign * p));
        let dual_step = (target - dual * gap_step) / gap - dual;
        if low < high && gap.is_finite() {
            Pair { gap, dual, gap_step, dual_step }
        } else {
            Pair::default()
        }
    };
    [pair(v - low, duals[0], 1.0), pair(high - v, duals[1], -1.0)]
}

/// The product of a gap and its dual to aim for, after a predictor that changed the gap by `p`.
#[inline(always)]
fn aim(central: f64, dual: f64, gap: f64, p: f64) -> f64 {
    central + dual * p * (1.0 + p / gap)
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
    pub fn linearize(&mut self, region: Region<'_, T>, v: &[T], target: Target<'_, T>) {
        let (Region { kernels, lower, upper, weights }, mu) = (region, target.mu);
        let (predictor, present) = or_zeros(target.predictor, v);
        kernels.map(
            [&mut self.gradient, &mut self.diagonal],
            [v, predictor, lower, upper, weights, &self.lower_duals, &self.upper_duals],
            |_, [v, p, low, high, w, z_low, z_high]| {
                let (below, above, p) = (v - low, high - v, present * p);
                let gradient =
                    aim(mu * w, z_high, above, -p) / above - aim(mu * w, z_low, below, p) / below;
                if low < high {
                    [gradient, z_low / below + z_high / above]
                } else {
                    [0.0, f64::INFINITY]
                }
            },
        );
    }

    /// On this process: the largest error in `sign`·`force` = z_low − z_high, per mass and along the
    /// scale that its weight in `metric` gives; then the largest z·gap per mass.
    pub fn errors(
        &self,
        region: Region<'_, T>,
        [v, metric]: [&[T]; 2],
        (force, sign): (&[T], f64),
    ) -> [f64; 2] {
        let Region { kernels, lower, upper, weights } = region;
        let inputs =
            [v, force, lower, upper, weights, metric, &self.lower_duals, &self.upper_duals];
        kernels.local_max(inputs, |[v, force, low, high, mass, w, z_low, z_high]| {
            // An absent bound gives 0·∞, a NaN that `max` passes over.
            let (below, above) = (z_low * (v - low) / mass, z_high * (high - v) / mass);
            let error = (sign * force - z_low + z_high).abs() * scale_of(w, mass) / mass;
            if low < high { [error, below.max(above).max(0.0)] } else { [0.0, 0.0] }
        })
    }

    /// The inputs of a kernel over [`pairs`], and the factor on its predictor.
    fn inputs<'a>(
        &'a self,
        region: Region<'a, T>,
        [v, direction]: [&'a [T]; 2],
        target: Target<'a, T>,
    ) -> ([&'a [T]; 8], impl Fn([f64; 8]) -> [Pair; 2] + Sync + use<T>) {
        let ((predictor, present), mu) = (or_zeros(target.predictor, v), target.mu);
        let Region { lower, upper, weights, .. } = region;
        let read = move |[v, d, p, low, high, w, z_low, z_high]: [f64; 8]| {
            pairs([v, d, present * p, low, high], [z_low, z_high], mu * w)
        };
        (
            [v, direction, predictor, lower, upper, weights, &self.lower_duals, &self.upper_duals],
            read,
        )
    }

    /// The largest share of itself that a dual on this process would lose in a full step.
    pub fn dual_reach(&self, region: Region<'_, T>, ray: [&[T]; 2], target: Target<'_, T>) -> f64 {
        let (inputs, read) = self.inputs(region, ray, target);
        let loss = |pair: Pair| if pair.dual > 0.0 { -pair.dual_step / pair.dual } else { 0.0 };
        region.kernels.local_max(inputs, |entries| {
            let [low, high] = read(entries);
            [loss(low).max(loss(high))]
        })[0]
    }

    /// This process's Σ gap·dual after a step of this length.
    pub fn complementarity(
        &self,
        region: Region<'_, T>,
        ray: [&[T]; 2],
        target: Target<'_, T>,
        length: f64,
    ) -> f64 {
        let (inputs, read) = self.inputs(region, ray, target);
        let product = |p: Pair| (p.gap + length * p.gap_step) * (p.dual + length * p.dual_step);
        region.kernels.local_map_sum([], inputs, |[], entries| {
            let [low, high] = read(entries);
            ([], [product(low) + product(high)])
        })[0]
    }

    /// Sets `sides` to −1 or 1 where a gap falls faster than its dual, and else to 0. That test for
    /// an active bound, Tapia's, does not depend on units.
    pub fn identify(
        &self,
        region: Region<'_, T>,
        ray: [&[T]; 2],
        target: Target<'_, T>,
        sides: &mut [T],
    ) {
        let (inputs, read) = self.inputs(region, ray, target);
        let active = |p: Pair| p.dual > 0.0 && p.gap_step / p.gap < p.dual_step / p.dual;
        region.kernels.map([sides], inputs, |_, entries| {
            let [low, high] = read(entries);
            [if active(high) { 1.0 } else { -f64::from(active(low)) }]
        });
    }

    /// Moves the duals by `length` times their Newton step.
    pub fn advance(
        &mut self,
        region: Region<'_, T>,
        [v, direction]: [&[T]; 2],
        target: Target<'_, T>,
        length: f64,
    ) {
        let ((predictor, present), mu) = (or_zeros(target.predictor, v), target.mu);
        region.kernels.map(
            [&mut self.lower_duals, &mut self.upper_duals],
            [v, direction, predictor, region.lower, region.upper, region.weights],
            |duals, [v, d, p, low, high, w]| {
                let [low, high] = pairs([v, d, present * p, low, high], duals, mu * w);
                [low.dual + length * low.dual_step, high.dual + length * high.dual_step]
            },
        );
    }

    /// Moves the duals toward μ/gap at the end of the ray, with `v` where it is. The diagonal is then
    /// nearer to the barrier's mean curvature along that ray.
    pub fn anticipate(&mut self, region: Region<'_, T>, [v, direction]: [&[T]; 2], mu: f64) {
        region.kernels.map(
            [&mut self.lower_duals, &mut self.upper_duals],
            [v, direction, region.lower, region.upper, region.weights],
            |duals, [v, d, low, high, w]| {
                pairs([v, d, 0.0, low, high], duals, mu * w).map(|pair| {
                    // Newton's step could make the dual of a bound that is left negative.
                    if pair.gap_step > 0.0 {
                        mu * w / (pair.gap + pair.gap_step)
                    } else {
                        pair.dual + pair.dual_step
                    }
                })
            },
        );
    }

    pub fn persist(&mut self, [lower, upper]: [&str; 2], archive: &mut dyn Archive<T>) {
        archive.vector(lower, &mut self.lower_duals);
        archive.vector(upper, &mut self.upper_duals);
    }
}
