//! The state-control preconditioner as the foreign interfaces offer it: for states anywhere in x.

use super::StateControlPreconditioner;
use crate::{CallbackError, CallbackResult, Error, Preconditioner, Scalar};

/// A [`StateControlPreconditioner`] whose states are a list, in the order that its solves use.
pub struct ListedStates<'a, T = f64> {
    places: Vec<usize>,
    /// D's entries for the states.
    d: Vec<T>,
    inner: StateControlPreconditioner<'a, T>,
}

impl<'a, T: Scalar> ListedStates<'a, T> {
    /// Refuses `places` unless they are m different ones among n variables.
    pub fn check(places: &[usize], (n, m): (usize, usize)) -> Result<(), Error> {
        let mut sorted = places.to_vec();
        sorted.sort_unstable();
        let cause = if places.len() != m {
            format!("needs a state for each of the {m} constraints, but has {}", places.len())
        } else if let Some(place) = sorted.last().filter(|&&place| place >= n) {
            format!("has the state {place}, but there are only {n} variables")
        } else if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            format!("has the state {} twice", pair[0])
        } else {
            return Ok(());
        };
        Err(Error::InvalidInput(format!("the state-control preconditioner {cause}")))
    }

    /// `places` must pass [`check`](Self::check) before the first update.
    pub fn new(
        places: Vec<usize>,
        mut solve: impl FnMut(&[T], &[T], &mut [T]) -> CallbackResult + 'a,
        mut solve_adjoint: impl FnMut(&[T], &[T], &mut [T]) -> CallbackResult + 'a,
    ) -> Self {
        let blame =
            |name| move |error: CallbackError| CallbackError::forward(error.into_error(name));
        let inner = StateControlPreconditioner::new(
            0..places.len(),
            move |x, r, out| solve(x, r, out).map_err(blame("state_solve")),
            move |x, r, out| solve_adjoint(x, r, out).map_err(blame("adjoint_solve")),
        );
        Self { places, d: Vec::new(), inner }
    }
}

impl<T: Scalar> Preconditioner<T> for ListedStates<'_, T> {
    fn update(&mut self, x: &[T], d: &[T], e: &[T]) -> CallbackResult {
        self.d.clear();
        self.d.extend(self.places.iter().map(|&place| d[place]));
        self.inner.update(x, &self.d, e)
    }

    fn apply(&mut self, r: &[T], out: &mut [T]) -> CallbackResult {
        self.inner.apply(r, out)
    }
}
