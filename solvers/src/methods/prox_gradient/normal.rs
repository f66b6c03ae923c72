//! The normal step v of (2.1). Both versions keep x + v in the domain of r, so that (2.5) has a
//! feasible point, and leave −J·v in `offset`.

use exapen_core::{Error, Scalar};

use super::ProxGradient;
use super::dual::Goal;
use crate::methods::descent::Descent;
use crate::model::Context;
use crate::saddle::{Saddle, Step};

/// κ_v of Table 4.1.
const RADIUS_FACTOR: f64 = 1e3;

impl<T: Scalar> ProxGradient<T> {
    /// The Levenberg–Marquardt step, which solves (2.1) for some radius.
    pub(super) fn normal_step(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        damping: f64,
    ) -> Result<(), Error> {
        cx.kernels.copy(&mut self.offset, &self.descent.excess);
        let damping = damping.max(T::EPSILON.powf(0.75));
        self.solve_dual(cx, saddle, Goal::Normal { damping })?;
        self.remainder = 1.0;
        cx.kernels.fill(&mut self.offset, 0.0);
        self.offer_normal_step(cx)
    }

    /// Section 4.2: Newton's step cut to the radius of (2.2b), or the Cauchy point if it is better.
    pub(super) fn published_normal_step(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
    ) -> Result<(), Error> {
        self.normal_step(cx, saddle, 0.0)?;
        if self.descent.violation.norm == 0.0 {
            return Ok(());
        }
        let (kernels, scales, x) = (cx.kernels, &cx.model.scales, &cx.model.at.x[..]);
        let (w, rows) = (&scales.variable_weights[..], &scales.row_weights[..]);
        let Descent { step, spare, excess, bottom, regularization, .. } = &mut self.descent;
        let longest = RADIUS_FACTOR / regularization.value;
        kernels.map([bottom], [excess, rows], |_, [c, w]| [w * c]);
        cx.jacobian_transpose(bottom, &mut spare.s)?;
        let [slope, newton] = kernels.map_sum([&mut spare.s], [w, &step.s], |[g], [w, v]| {
            ([-g / w], [g * g / w, w * v * v])
        })?;
        let share = longest * (slope / newton).sqrt();
        if share >= 1.0 && self.remainder <= super::COMPLETE {
            return Ok(());
        }
        self.remainder = 1.0;
        kernels.fill(&mut self.offset, 0.0);
        kernels.map([&mut step.js], [], |[js], []| [js * share.min(1.0)]);
        self.offer_normal_step(cx)?;

        // (2.3)
        let Descent { step: Step { s, js, .. }, spare, .. } = &mut self.descent;
        cx.jacobian(&spare.s, js)?;
        let [bending] = kernels.sum([js, rows], |[js, w]| [w * js * js])?;
        let length = (slope / bending).min(longest);
        kernels.map([s], [x, &spare.s], |_, [x, down]| [x + length * down]);
        cx.enter_domain(s)?;
        kernels.axpy(s, -1.0, x);
        cx.jacobian(s, js)?;
        self.offer_normal_step(cx)
    }

    /// Makes the step's J·s the normal step's, if it leaves a smaller violation.
    fn offer_normal_step(&mut self, cx: &Context<'_, T>) -> Result<(), Error> {
        let descent = &self.descent;
        let left = descent.sizes(cx, &descent.excess, Some(&descent.step.js))?.norm;
        if left < self.remainder * descent.violation.norm {
            self.remainder = left / descent.violation.norm;
            cx.kernels.map([&mut self.offset], [&descent.step.js], |_, [js]| [-js]);
        }
        Ok(())
    }
}
