//! The barrier of the `centering` option, which draws the first minimizers to the middle of the box.

use exapen_core::{Error, Scalar};

use crate::model::Context;

/// The barrier's poles lie this share of the box's width outside it. It is thus finite at the
/// bounds, and the inner solver need not keep away from them.
const OUTSET: f64 = 1e-2;

/// −μ·Σ Wᵢ·ln((xᵢ − lowᵢ)(highᵢ − xᵢ)) over the variables that have both bounds, for this μ.
#[derive(Clone, Copy, Default)]
pub(super) struct Centering(pub f64);

impl Centering {
    /// The distances from `x` to the poles, if it has a barrier.
    #[inline(always)]
    fn gaps(self, x: f64, low: f64, high: f64) -> Option<(f64, f64)> {
        let outset = OUTSET * (high - low);
        (self.0 > 0.0 && outset > 0.0 && outset.is_finite())
            .then_some((x - low + outset, high - x + outset))
    }

    /// The first and second derivatives of one variable's term.
    #[inline(always)]
    pub fn derivatives(self, x: f64, low: f64, high: f64, w: f64) -> [f64; 2] {
        self.gaps(x, low, high).map_or([0.0; 2], |(below, above)| {
            [1.0 / above - 1.0 / below, above.powi(-2) + below.powi(-2)].map(|d| self.0 * w * d)
        })
    }

    /// How much the barrier falls from the current point to the trial point.
    pub fn fall<T: Scalar>(self, cx: &Context<'_, T>) -> Result<f64, Error> {
        let (model, Some((lower, upper))) = (&cx.model, self.bounds(cx)) else { return Ok(0.0) };
        let inputs = [&model.at.x, &model.trial.x, lower, upper, &model.scales.variable_weights];
        let [fall] = cx.kernels.sum(inputs, |[x, to, low, high, w]| {
            [self.gaps(x, low, high).map_or(0.0, |(below, above)| {
                w * (((to - x) / below).ln_1p() + ((x - to) / above).ln_1p())
            })]
        })?;
        Ok(self.0 * fall)
    }

    /// The largest entry of the projected gradient of L plus the barrier, if that is in use.
    pub fn stationarity<T: Scalar>(self, cx: &Context<'_, T>) -> Result<Option<f64>, Error> {
        let (model, Some((lower, upper))) = (&cx.model, self.bounds(cx)) else { return Ok(None) };
        let inputs =
            [&model.at.x, &model.at.lagrangian, lower, upper, &model.scales.variable_weights];
        let [largest] = cx.kernels.max(inputs, |[x, r, low, high, w]| {
            let slope = (r + self.derivatives(x, low, high, w)[0]) / w;
            [slope.min(x - low).max(x - high).abs()]
        })?;
        Ok(Some(largest))
    }

    /// The bounds on x, if the barrier is in use.
    pub fn bounds<'a, T: Scalar>(self, cx: &'a Context<'_, T>) -> Option<(&'a [T], &'a [T])> {
        cx.model.variables.get().filter(|_| self.0 > 0.0)
    }
}
