//! The rules and thresholds that the methods share.

mod history;
mod regularization;
mod search;
mod solves;

use exapen_core::internal::Archive;
use exapen_core::{Error, Scalar};
pub(super) use history::History;
pub(super) use regularization::{Regularization, missing_curvature};
pub(super) use search::{
    CORRECTIONS, GOOD, SHORTEST, SUFFICIENT, UNDEFINED_CUT, backtrack, curvature_error, parabola,
    rounding_error, violation_cap,
};
pub(super) use solves::{
    FORCING, NEGLIGIBLE, estimate_limit, least_compliance, least_squares, step_accuracy,
};

use super::Outcome;
use crate::model::Context;
use crate::saddle::{Saddle, Step};

/// The range of a penalty, in the objective's units.
pub(super) const PENALTIES: [f64; 2] = [1e-6, 1e20];

/// The top of that range, lowered so that a product of a few penalties is still a number in `T`.
pub(super) fn greatest_penalty<T: Scalar>(unit: f64) -> f64 {
    PENALTIES[1].min(T::max_value().widen().powf(0.25)) * unit
}

/// Counts the steps in a row that did not move x. After `LIMIT` of them the method is stuck.
#[derive(Clone, Copy, Default)]
pub(super) struct Idle<const LIMIT: usize = 5>(usize);

impl<const LIMIT: usize> Idle<LIMIT> {
    pub fn record(&mut self, moved: bool) {
        self.0 = if moved { 0 } else { self.0 + 1 };
    }

    /// Whether the last step left x where it was.
    pub fn any(self) -> bool {
        self.0 > 0
    }

    pub fn outcome(self) -> Outcome {
        if self.0 < LIMIT { Outcome::Advanced } else { Outcome::Stuck }
    }

    pub fn persist<T>(&mut self, archive: &mut dyn Archive<T>) {
        archive.count("idle", &mut self.0);
    }
}

/// Adds `share`·dy to the multipliers. If the step `moves`, also goes to the trial point and
/// updates B, which overwrites the step.
pub(super) fn take_step<T: Scalar>(
    cx: &mut Context<'_, T>,
    saddle: &mut Saddle<T>,
    Step { s, dy, jt_dy, .. }: &mut Step<T>,
    share: f64,
    moves: bool,
) -> Result<(), Error> {
    cx.kernels.axpy(&mut cx.model.at.multipliers, share, dy);
    if !moves {
        return cx.refresh_lagrangian();
    }
    cx.kernels.map([jt_dy], [&cx.model.at.lagrangian], |[change], [r]| [r + share * change]);
    cx.advance()?;
    saddle.curvature.learn(cx, jt_dy, s)
}
