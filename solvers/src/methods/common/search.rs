//! The parts of a search along a step.

use exapen_core::Scalar;

use crate::model::Context;

/// The share of the predicted fall that a step must achieve, and the share that makes it good.
pub(crate) const SUFFICIENT: f64 = 1e-4;
pub(crate) const GOOD: f64 = 0.25;

/// Shortening a step costs no products, but below this share a larger σ gives a better direction.
pub(crate) const SHORTEST: f64 = 0.02;

/// The factor on a length at which the problem is undefined.
pub(crate) const UNDEFINED_CUT: f64 = 0.25;

/// The range of the factor on any other rejected length.
const BACKTRACK: [f64; 2] = [0.1, 0.5];

/// Second-order corrections of one step, while each halves what curvature added to the violation.
pub(crate) const CORRECTIONS: usize = 3;

/// The rounding error of a merit function, in units of its last place.
const ROUNDING: f64 = 10.0;

/// No step may multiply the first violation, or 1, by more.
const VIOLATION_GROWTH: f64 = 1e4;

/// The error to expect in a merit function whose terms add up to `size`.
pub(crate) fn rounding_error<T: Scalar>(size: f64) -> f64 {
    ROUNDING * T::EPSILON * size.max(f64::MIN_POSITIVE)
}

/// The largest violation that a step may end with, given the `first`. A merit function can be
/// unbounded below far from the constraints.
pub(crate) fn violation_cap(first: f64) -> f64 {
    VIOLATION_GROWTH * first.max(1.0)
}

/// The minimizer of the parabola that starts with slope −`descent` and has fallen by `fall` at 1.
pub(crate) fn parabola(descent: f64, fall: f64) -> f64 {
    if fall < descent { (0.5 * descent / (descent - fall)).max(0.0) } else { f64::MAX }
}

/// The factor on a rejected length, for which the linear model promised `descent`.
pub(crate) fn backtrack(descent: f64, fall: f64) -> f64 {
    parabola(descent, fall).clamp(BACKTRACK[0], BACKTRACK[1])
}

/// The right-hand side of a second-order correction: out ← c(x + p) − c − J·p at the trial point,
/// for p = length·s + bend·v. With `bend` = 0 there is no earlier correction v, and `jv` is ignored.
pub(crate) fn curvature_error<T: Scalar>(
    cx: &Context<'_, T>,
    (length, js): (f64, &[T]),
    (bend, jv): (f64, &[T]),
    out: &mut [T],
) {
    let inputs = [&cx.model.trial.constraints[..], &cx.model.at.constraints, js, jv];
    cx.kernels.map([out], inputs, |_, [to, from, js, jv]| {
        [to - from - length * js - if bend > 0.0 { bend * jv } else { 0.0 }]
    });
}
