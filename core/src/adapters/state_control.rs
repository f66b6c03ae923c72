//! A preconditioner from a simulation's forward and adjoint solves.

use std::ops::Range;

use super::{MapAt, Outcome, check_product, map_at};
use crate::error::check_length;
use crate::kernels::reset;
use crate::random::Random;
use crate::{CallbackResult, Preconditioner, Scalar};

/// A [`Preconditioner`] for J = [A B], where the columns of the state variables form a square,
/// invertible A and the others belong to controls.
///
/// J D Jᵀ + E is A (D_state + K) Aᵀ with K = A⁻¹ (B D_control Bᵀ + E) A⁻ᵀ. This applies
/// A⁻ᵀ (D_state + k·I)⁻¹ A⁻¹, by one forward and one adjoint solve. The number k is the mean of
/// the diagonal of A⁻¹ E A⁻ᵀ, estimated by one more forward solve in each update.
///
/// With exact solves, uniform D_state and E = 0, CG ends within one iteration more than there are
/// controls. Where A is a differential operator, K is compact and the count does not grow with the
/// mesh. It does grow as the controls become cheap (D_control ≫ D_state), as E comes to dominate,
/// and with the number of states at their bounds.
///
/// ```
/// use exapen_core::{Preconditioner, StateControlPreconditioner};
///
/// // One constraint, 2·state − control = 0.
/// let solve = |_x: &[f64], r: &[f64], out: &mut [f64]| out[0] = r[0] / 2.0;
/// let mut preconditioner = StateControlPreconditioner::new(0..1, solve, solve);
/// let mut out = [0.0];
/// preconditioner.update(&[0.0, 0.0], &[1.0, 1.0], &[0.0]).unwrap();
/// preconditioner.apply(&[1.0], &mut out).unwrap();
/// assert_eq!(out, [0.25]);
/// ```
pub struct StateControlPreconditioner<'a, T = f64> {
    states: Range<usize>,
    solve: MapAt<'a, T>,
    solve_adjoint: MapAt<'a, T>,
    x: Vec<T>,
    /// D_state + k, all positive. Empty until the first update.
    diagonal: Vec<T>,
    work: Vec<T>,
}

impl<'a, T: Scalar> StateControlPreconditioner<'a, T> {
    /// `states` are the state variables' places in x, one for each constraint. The closures
    /// `|x, r, out|` write A(x)⁻¹·r and A(x)⁻ᵀ·r. They may approximate, as a multigrid cycle
    /// does, but must be linear in r and each other's transposes.
    pub fn new<R: Outcome<()>, S: Outcome<()>>(
        states: Range<usize>,
        solve: impl FnMut(&[T], &[T], &mut [T]) -> R + 'a,
        solve_adjoint: impl FnMut(&[T], &[T], &mut [T]) -> S + 'a,
    ) -> Self {
        let (solve, solve_adjoint) = (map_at(solve), map_at(solve_adjoint));
        Self { states, solve, solve_adjoint, x: Vec::new(), diagonal: Vec::new(), work: Vec::new() }
    }

    /// The mean of the diagonal of A⁻¹ E A⁻ᵀ, by Hutchinson's estimate. Every process solves even
    /// if its own E is zero, because the solve may communicate.
    fn mean_response(&mut self, e: &[T]) -> CallbackResult<f64> {
        let mut random = Random::new(0);
        for (probe, e) in self.work.iter_mut().zip(e) {
            *probe = e.sqrt().copysign(T::narrow(random.probe()));
        }
        (self.solve)(&self.x, &self.work, &mut self.diagonal)?;
        Ok(self.diagonal.iter().map(|v| v.widen().powi(2)).sum::<f64>() / e.len().max(1) as f64)
    }
}

impl<T: Scalar> Preconditioner<T> for StateControlPreconditioner<'_, T> {
    fn update(&mut self, x: &[T], d: &[T], e: &[T]) -> CallbackResult {
        let (states, n) = (&self.states, d.len());
        let d = d.get(states.clone());
        let d = d.ok_or_else(|| format!("the states {states:?} are not among {n} variables"))?;
        check_length("the range of states", d.len(), e.len())?;
        x.clone_into(&mut self.x);
        reset(&mut self.work, e.len());
        reset(&mut self.diagonal, e.len());
        let shift = T::narrow(self.mean_response(e)?);
        // Only the controls move the constraint of a held state: treat it as the stiffest free one.
        let stiffest = d.iter().copied().filter(|d| d.is_normal()).reduce(T::min);
        let floor = stiffest.unwrap_or(T::one());
        for (diagonal, d) in self.diagonal.iter_mut().zip(d) {
            *diagonal = d.max(floor) + shift;
        }
        Ok(())
    }

    fn apply(&mut self, r: &[T], out: &mut [T]) -> CallbackResult {
        if self.diagonal.len() != self.states.len() {
            Err("the preconditioner was applied before its first update")?;
        }
        check_product((self.work.len(), self.work.len()), r, out)?;
        (self.solve)(&self.x, r, &mut self.work)?;
        self.work.iter_mut().zip(&self.diagonal).for_each(|(v, &diagonal)| *v /= diagonal);
        (self.solve_adjoint)(&self.x, &self.work, out)
    }
}
