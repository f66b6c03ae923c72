//! The state-control preconditioner on a host's own state and adjoint solves.

use exapen_core::internal::ListedStates;
use exapen_core::{Error, Scalar};

use super::hosted::Host;
use super::{Call, Function, Outline};

impl<T: Scalar> Outline<T> {
    /// Preconditions by `StateSolve` and `AdjointSolve`, until the host offers its own preconditioner.
    /// For the foreign interfaces. No program may rely on it.
    #[doc(hidden)]
    #[must_use]
    pub fn with_state_control_preconditioner(self) -> Self {
        Self { state_control: true, ..self }
    }

    /// Refuses states whose solves do not take and give vectors like c.
    pub(super) fn check_state_control(&self) -> Result<(), Error> {
        let [n, m] = self.sizes;
        if self.state_equations.as_ref().is_some_and(|rows| !rows.iter().copied().eq(0..m)) {
            return Err(Error::InvalidInput(
                "the state-control preconditioner needs all rows as state equations, in their order"
                    .into(),
            ));
        }
        ListedStates::<T>::check(self.states.as_deref().unwrap_or_default(), (n, m))
    }

    pub(super) fn state_control<'a>(&self, host: Host<'a, T>) -> Option<ListedStates<'a, T>> {
        let solve = |function| {
            move |x: &[T], r: &[T], out: &mut [T]| host(Call::Function(function, [x, r, &[]], out))
        };
        self.state_control.then(|| {
            let places = self.states.clone().unwrap_or_default();
            ListedStates::new(places, solve(Function::StateSolve), solve(Function::AdjointSolve))
        })
    }
}
