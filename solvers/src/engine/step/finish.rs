//! Whether a step may be the last.
//!
//! A Krylov solve that stops just short of the tolerance leaves a whole iteration, with its gradient,
//! to remove a violation that one or two more products would have.

use exapen_core::internal::Archive;

use super::Accuracy;
use crate::model::Residuals;

#[derive(Default)]
pub(super) struct Finish {
    /// The dual residual at the last point.
    dual: f64,
    is_near: bool,
}

impl Finish {
    /// Begins an iteration. It may be the last if the dual residual comes within the `tolerance` at the
    /// rate at which it has just fallen, and the primal one at Newton's.
    pub fn begin(&mut self, &Residuals { primal, dual, .. }: &Residuals, tolerance: f64) {
        let rate = (dual / std::mem::replace(&mut self.dual, dual)).min(1.0);
        self.is_near = (rate * dual).max(primal * primal) <= tolerance;
    }

    /// The residual to aim for, from this `initial` one. A last step goes all the way to what is enough.
    pub fn goal(&self, accuracy: &Accuracy, initial: f64) -> f64 {
        if self.is_near && accuracy.enough > 0.0 {
            return accuracy.enough;
        }
        (accuracy.relative * initial).max(accuracy.enough)
    }

    pub fn persist<T>(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("finish.dual", &mut self.dual);
    }
}
