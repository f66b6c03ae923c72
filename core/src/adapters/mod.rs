//! Closures, matrices and references as operators, problems and preconditioners.

mod fn_operator;
mod fn_problem;
mod listed_states;
mod matrices;
mod references;
mod state_control;

pub use fn_operator::FnOperator;
pub use fn_problem::FnProblem;
pub use listed_states::ListedStates;
pub use state_control::StateControlPreconditioner;

use crate::error::check_length;
use crate::{CallbackError, CallbackResult, Scalar};

/// What a closure may return: a plain `V` if it cannot fail, or a [`CallbackResult<V>`].
pub trait Outcome<V> {
    /// The value, or why there is none.
    fn into_result(self) -> CallbackResult<V>;
}

impl<T: Scalar> Outcome<T> for T {
    fn into_result(self) -> CallbackResult<T> {
        Ok(self)
    }
}

impl Outcome<()> for () {
    fn into_result(self) -> CallbackResult {
        Ok(())
    }
}

impl<V> Outcome<V> for CallbackResult<V> {
    fn into_result(self) -> Self {
        self
    }
}

/// Overwrites its last argument with a function of the first.
type Map<'a, T> = Box<dyn FnMut(&[T], &mut [T]) -> CallbackResult + 'a>;

/// The same, at the point x that comes first.
type MapAt<'a, T> = Box<dyn FnMut(&[T], &[T], &mut [T]) -> CallbackResult + 'a>;

fn map<'a, T, R: Outcome<()>>(mut f: impl FnMut(&[T], &mut [T]) -> R + 'a) -> Map<'a, T> {
    Box::new(move |v, out| f(v, out).into_result())
}

fn map_at<'a, T, R: Outcome<()>>(
    mut f: impl FnMut(&[T], &[T], &mut [T]) -> R + 'a,
) -> MapAt<'a, T> {
    Box::new(move |x, v, out| f(x, v, out).into_result())
}

/// The closure, if the user gave one.
fn given<F>(closure: &mut Option<F>) -> CallbackResult<&mut F> {
    closure.as_mut().ok_or(CallbackError::Unsupported)
}

/// Refuses vectors that do not fit a product with a matrix of this shape.
fn check_product<T>((rows, columns): (usize, usize), v: &[T], out: &[T]) -> CallbackResult {
    check_length("the operator's input", v.len(), columns)?;
    Ok(check_length("the operator's output", out.len(), rows)?)
}
