//! What the Hessian model learns from a step, for which a model of the controls needs the adjoint.

use exapen_core::{Error, Scalar};

use super::states::Block;
use super::{NullSpace, USUAL};
use crate::engine::step::{Step, StepSolver};
use crate::model::Context;

impl<T: Scalar> StepSolver<T> {
    /// Gets a model of the controls ready for a method's first step, which may change y.
    pub fn start(&mut self, cx: &mut Context<'_, T>, warm: bool) -> Result<(), Error> {
        if !cx.is_reduced() || self.hessian.has_products() {
            return Ok(());
        }
        self.null_space.balance(cx, None)?;
        self.hessian.guess_scale(cx, warm)
    }

    /// Learns from the move that [`Context::advance`] just made, which may change y. `before` comes
    /// in as ∇L at the previous point with the current multipliers. Both vectors are overwritten.
    pub fn learn(
        &mut self,
        cx: &mut Context<'_, T>,
        before: &mut [T],
        scratch: &mut [T],
    ) -> Result<(), Error> {
        if cx.is_in_null_space() {
            if self.hessian.has_products() {
                self.hessian.choose_gauss_newton(cx);
                return Ok(());
            }
            // A pair is of use only if its change in ∇L lies on the controls alone.
            let forces = self.null_space.terms.on_states.then_some(&before[..]);
            if !self.null_space.balance(cx, forces)? {
                return Ok(());
            }
        }
        self.hessian.update(cx, before, scratch)
    }
}

impl<T: Scalar> NullSpace<T> {
    /// Changes the state equations' multipliers until ∇L on the states is 0, or else these `forces`.
    /// Returns whether that worked.
    fn balance(&mut self, cx: &mut Context<'_, T>, forces: Option<&[T]>) -> Result<bool, Error> {
        self.balanced = !cx.model.partition.has_states;
        if self.balanced {
            return Ok(true);
        }
        let (kernels, Step { dy, jt_dy, .. }) = (cx.kernels, &mut self.direction);
        [&mut *dy, jt_dy].into_iter().for_each(|v| kernels.fill(v, 0.0));
        kernels.copy(&mut self.product, &cx.model.at.lagrangian);
        if let Some(forces) = forces {
            kernels.axpy(&mut self.product, -1.0, forces);
        }
        if !self.states.eliminate(cx, Block::Adjoint, [dy, jt_dy], Some(&self.product), USUAL)? {
            return Ok(false);
        }
        self.balanced = forces.is_none();
        kernels.axpy(&mut cx.model.at.multipliers, 1.0, dy);
        cx.refresh_lagrangian().map(|()| true)
    }
}
