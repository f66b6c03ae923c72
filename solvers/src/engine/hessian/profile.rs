//! The diagonal that L-BFGS starts from, learnt from its pairs.
//!
//! A few pairs cannot tell thousands of variables apart, of which some are stiff and some enter only
//! linearly. A diagonal V can. It is moved toward the one in which each entry has as large a part in a
//! step s as in its change of gradient y, which equilibrates the Hessian (Bradley and Murray, 2011).

use exapen_core::{Error, Scalar};
use exapen_qn::QuasiNewton;

use crate::model::Context;

/// V stays within this factor of W, or a linear variable's entry would fall for ever.
const RANGE: f64 = 1e3;

/// Takes a pair into the diagonal of the `pairs`.
pub(super) fn learn<T: Scalar>(
    cx: &Context<'_, T>,
    [s, y]: [&[T]; 2],
    pairs: &mut QuasiNewton<T>,
) -> Result<(), Error> {
    let [step, change] = squares(cx, [s, y], pairs)?.map(|sum| sum / cx.sizes[0] as f64);
    if !(step.is_normal() && change.is_normal()) {
        return Ok(());
    }
    pairs.reweigh(|diagonal| {
        cx.kernels.map([diagonal], [s, y, cx.model.metric.diagonal()], |[v], [s, y, w]| {
            // Parts below the mean are mostly chance, and one pair is believed only halfway.
            let ratio = (1.0 + y * y / v / change) / (1.0 + v * s * s / step);
            [(v * ratio.sqrt().sqrt()).max(w / RANGE).min(w * RANGE)]
        });
    })
}

/// sᵀV·s and yᵀV⁻¹y.
pub(super) fn squares<T: Scalar>(
    cx: &Context<'_, T>,
    [s, y]: [&[T]; 2],
    pairs: &QuasiNewton<T>,
) -> Result<[f64; 2], Error> {
    cx.kernels.sum([s, y, pairs.diagonal()], |[s, y, v]| [v * s * s, y * y / v])
}
