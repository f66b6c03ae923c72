//! The weighted norms of steps, violations and multipliers.

use exapen_core::{Error, Scalar};

use super::Context;

impl<T: Scalar> Context<'_, T> {
    /// sᵀWs.
    pub fn step_square(&self, s: &[T]) -> Result<f64, Error> {
        let inputs = [s, &self.model.scales.variable_weights];
        Ok(self.kernels.sum(inputs, |[s, w]| [w * s * s])?[0])
    }

    /// ∇fᵀs and sᵀWs.
    pub fn slope_and_square(&self, s: &[T]) -> Result<[f64; 2], Error> {
        let inputs = [s, &self.model.at.gradient, &self.model.scales.variable_weights];
        self.kernels.sum(inputs, |[s, g, w]| [g * s, w * s * s])
    }

    /// The weighted 2-norm of how far `values` lie outside the rows' bounds.
    pub fn violation_norm(&self, values: &[T]) -> Result<f64, Error> {
        let (lower, upper) = self.model.rows.entries();
        let inputs = [values, lower, upper, &self.model.scales.row_weights];
        let [square] = self
            .kernels
            .sum(inputs, |[c, low, high, w]| [w * (c - c.max(low).min(high)).powi(2)])?;
        Ok(square.sqrt())
    }

    /// ‖y‖ or ‖y + dy‖, in the norm that is dual to the violation's.
    pub fn multiplier_norm(&self, y: &[T], dy: Option<&[T]>) -> Result<f64, Error> {
        let w = &self.model.scales.row_weights[..];
        let [square] = match dy {
            None => self.kernels.sum([y, w], |[y, w]| [y * y / w])?,
            Some(dy) => self.kernels.sum([y, dy, w], |[y, dy, w]| [(y + dy).powi(2) / w])?,
        };
        Ok(square.sqrt())
    }

    /// The norm at which a violation just passes the stopping test. That test takes the `largest`
    /// entry, so the ratio of a present violation's `norm` to it converts the one to the other.
    pub fn tolerable_violation(&self, norm: f64, largest: f64) -> Result<f64, Error> {
        if largest > 0.0 {
            return Ok(self.tolerance * (norm / largest));
        }
        let inputs = [&self.model.scales.row_test[..], &self.model.scales.row_weights];
        let [strictest] = self.kernels.max(inputs, |[test, w]| [test * test / w])?;
        Ok(self.tolerance * strictest.abs().sqrt().recip())
    }
}
