//! Lower and upper bounds, on the variables or on the constraints.

use exapen_core::internal::{check_length, reset};
use exapen_core::{Error, Kernels, Scalar};

use super::scale_of;

/// A bound of this size means "none", as it does in AMPL and Ipopt models.
const ABSENT: f64 = 1e19;

/// How far inside its bounds a cold start is put, as in Ipopt.
pub(crate) const START_MARGIN: f64 = 1e-2;

#[derive(Default)]
pub(crate) struct Bounds<T> {
    lower: Vec<T>,
    upper: Vec<T>,
    /// The length, and the size of the bounds that the problem left to their default.
    default: Option<(usize, f64)>,
    /// Some entry, on some process, has a finite bound. If not, the vectors are empty.
    pub any_finite: bool,
    /// Some entry, on some process, has lower < upper.
    pub any_open: bool,
}

impl<T: Scalar> Bounds<T> {
    /// Copies and checks the problem's bounds. Without any, they are ±`default`.
    pub(super) fn load(
        &mut self,
        kind: &str,
        length: usize,
        bounds: Option<(&[T], &[T])>,
        default: f64,
    ) -> Result<(), Error> {
        self.lower.clear();
        self.upper.clear();
        self.default = bounds.is_none().then_some((length, default));
        let Some((lower, upper)) = bounds else { return Ok(()) };
        if lower.len() != length || upper.len() != length {
            check_length(&format!("the lower {kind} bound"), lower.len(), length)?;
            check_length(&format!("the upper {kind} bound"), upper.len(), length)?;
        }
        for (i, (&low, &high)) in lower.iter().zip(upper).enumerate() {
            if !(low <= high && low < T::infinity() && high > T::neg_infinity()) {
                return Err(Error::InvalidInput(format!(
                    "{kind} {i} has lower bound {low} and upper bound {high}: no number lies between them"
                )));
            }
        }
        self.lower.extend(
            lower.iter().map(|&low| if low.widen() <= -ABSENT { T::neg_infinity() } else { low }),
        );
        self.upper.extend(
            upper.iter().map(|&high| if high.widen() >= ABSENT { T::infinity() } else { high }),
        );
        Ok(())
    }

    /// Finds what kinds of bound there are, and fills in the defaults if anything will read them.
    pub(super) fn classify(&mut self, kernels: &Kernels) -> Result<(), Error> {
        let mut kinds = kernels.local_max([&self.lower, &self.upper], |[low, high]| {
            [f64::from(low.is_finite() || high.is_finite()), f64::from(low < high)]
        });
        if let Some((length, default)) = self.default {
            kinds = [f64::from(default == 0.0), f64::from(length > 0 && default > 0.0)];
        }
        kernels.all_max(&mut kinds)?;
        [self.any_finite, self.any_open] = kinds.map(|kind| kind > 0.0);
        if let Some((length, default)) = self.default.filter(|_| self.any_finite) {
            reset(&mut self.lower, length);
            reset(&mut self.upper, length);
            if default != 0.0 {
                kernels.map([&mut self.lower, &mut self.upper], [], |_, []| [-default, default]);
            }
        }
        Ok(())
    }

    /// (lower, upper), unless no entry has a bound.
    pub fn get(&self) -> Option<(&[T], &[T])> {
        self.any_finite.then_some((&self.lower, &self.upper))
    }

    /// (lower, upper) for the rows, whose default is finite, so that they are always filled in.
    pub fn entries(&self) -> (&[T], &[T]) {
        (&self.lower, &self.upper)
    }

    /// Whether this process's bounds are all 0, by default.
    pub fn are_zero(&self) -> bool {
        self.default.is_some_and(|(_, default)| default == 0.0)
    }

    /// Moves `values` to the nearest point within the bounds.
    pub fn project(&self, kernels: &Kernels, values: &mut [T]) {
        if let Some((lower, upper)) = self.get() {
            kernels.map([values], [lower, upper], |[v], [low, high]| [v.max(low).min(high)]);
        }
    }

    /// Moves `values` inside the bounds, by [`push_inside`] with the scales of these weights and masses.
    pub fn push_inside(
        &self,
        kernels: &Kernels,
        values: &mut [T],
        margin: f64,
        [w, masses]: [&[T]; 2],
    ) {
        if let Some((lower, upper)) = self.get() {
            kernels.map([values], [lower, upper, w, masses], |[v], [low, high, w, mass]| {
                [push_inside(v, [low, high], margin, scale_of(w, mass))]
            });
        }
    }

    /// Overwrites `out` with how far `values` are above their upper bounds or below their lower.
    pub fn violation(&self, kernels: &Kernels, values: &[T], out: &mut [T]) {
        match self.get() {
            Some((lower, upper)) => {
                kernels.map([out], [values, lower, upper], |_, [v, low, high]| {
                    [v - v.max(low).min(high)]
                });
            }
            None => kernels.fill(out, 0.0),
        }
    }
}

/// The nearest number to `value` that keeps from each bound `margin` times the bound's size (at
/// least `scale`), or `margin` times the width of the interval if that is less. `margin` is below ½.
#[inline(always)]
pub(crate) fn push_inside(value: f64, [lower, upper]: [f64; 2], margin: f64, scale: f64) -> f64 {
    let gap = |bound: f64| {
        if bound.is_finite() { margin * bound.abs().max(scale).min(upper - lower) } else { 0.0 }
    };
    value.max(lower + gap(lower)).min(upper - gap(upper))
}

/// How far `value` + `change` lies above or below the bounds. A small change keeps its digits.
#[inline(always)]
pub(crate) fn excess(value: f64, change: f64, [lower, upper]: [f64; 2]) -> f64 {
    (value - upper + change).max(0.0) + (value - lower + change).min(0.0)
}
