//! Preconditioners: the user's own, and the one that is made of a simulation's solves.

use exapen::internal::ListedStates;
use exapen::{CallbackResult, Error, Preconditioner};
use pyo3::prelude::*;

use crate::bridge::{Callback, Indices};

/// A preconditioner as Python describes it.
#[derive(FromPyObject)]
pub enum Described {
    Own(Own),
    StateControl(StateControl),
}

impl Described {
    /// The preconditioner for n variables and m constraints.
    pub fn build(self, sizes: (usize, usize)) -> Result<Box<dyn Preconditioner>, Error> {
        match self {
            Self::Own(own) => Ok(Box::new(own)),
            Self::StateControl(StateControl { states, state_solve, adjoint_solve }) => {
                ListedStates::<f64>::check(&states.0, sizes)?;
                Ok(Box::new(ListedStates::new(
                    states.0,
                    move |x, r, out| state_solve.fill(&[x, r], out),
                    move |x, r, out| adjoint_solve.fill(&[x, r], out),
                )))
            }
        }
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct StateControl {
    states: Indices,
    state_solve: Callback,
    adjoint_solve: Callback,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Own {
    update: Callback,
    apply: Callback,
}

impl Preconditioner for Own {
    fn update(&mut self, x: &[f64], d: &[f64], e: &[f64]) -> CallbackResult {
        self.update.notify(&[x, d, e])
    }

    fn apply(&mut self, r: &[f64], out: &mut [f64]) -> CallbackResult {
        self.apply.fill(&[r], out)
    }
}
