//! Lets the constraints give way, within the tolerance, on problems that have no multipliers.
//!
//! Without a constraint qualification, or without an interior, y grows without limit as c falls,
//! until rounding in Jᵀy defeats the stopping test. Asking for c = α·y instead, with α·y a fraction
//! of the tolerance, is a regular problem. It costs yᵀc in the objective, so it is done only once
//! the growth has been seen.

use exapen_core::internal::Archive;
use exapen_core::{Error, Scalar};

use crate::model::{Context, Residuals};

/// The evidence: near feasibility, y grows by this factor, and to this multiple of ∇f.
const GROWTH: f64 = 10.0;
const EXCESS: f64 = 1e3;

/// The violation α·y is kept between these shares of the tolerance, by resetting it to the middle one.
const SHARES: [f64; 3] = [0.02, 0.2, 0.6];

/// yᵀc is kept below this many times the tolerance, as a share of f. A solution may have twice that.
const COST: f64 = 5.0;

#[derive(Default)]
pub(super) struct Relaxation {
    /// The least α; 0 for a regular problem.
    pub alpha: f64,
    /// The smallest y that was seen near feasibility; 0 before that.
    smallest: f64,
}

impl Relaxation {
    pub fn update<T: Scalar>(
        &mut self,
        cx: &Context<'_, T>,
        residuals: &Residuals,
    ) -> Result<(), Error> {
        if self.alpha == 0.0 && residuals.primal > cx.tolerance.sqrt() {
            self.smallest = 0.0;
            return Ok(());
        }
        let (scales, y) = (&cx.model.scales, &cx.model.at.multipliers[..]);
        let inputs = [y, &scales.row_weights, &scales.row_test, scales.row_masses()];
        let [size, violation] = cx
            .kernels
            .max(inputs, |[y, w, test, mass]| [y.abs() / (w * mass).sqrt(), y.abs() * test / w])?;
        if self.smallest == 0.0 || size < self.smallest {
            self.smallest = size;
        }
        let (large, share) =
            (size > EXCESS * residuals.dual_scale, self.alpha * violation / cx.tolerance);
        let tight = share < SHARES[0] && (self.alpha > 0.0 || size > GROWTH * self.smallest);
        if large && tight || share > SHARES[2] {
            self.alpha = SHARES[1] * cx.tolerance / violation;
        }
        if self.alpha > 0.0 && cx.tolerance < cx.target {
            // A point has proved inaccurate. Over many rows, yᵀc can add up to more than f may be off.
            let size = cx.model.at.objective.abs().max(scales.floor * cx.model.metric.largest);
            self.alpha =
                self.alpha.min(COST * cx.target * size / cx.multiplier_norm(y, None)?.powi(2));
        }
        Ok(())
    }

    pub fn persist<T>(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("relaxation.alpha", &mut self.alpha);
        archive.number("relaxation.smallest", &mut self.smallest);
    }
}
