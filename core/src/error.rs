//! What a callback can report, and what ends a solve without a result.

use std::fmt;

/// Any error of the user's, carried through the solver intact.
pub type BoxError = Box<dyn std::error::Error + Send + Sync + 'static>;

/// What a callback returns.
pub type CallbackResult<V = ()> = Result<V, CallbackError>;

/// Why a callback has no value to give. `?` turns any error or string into [`Self::Failed`].
#[derive(Debug)]
#[non_exhaustive]
pub enum CallbackError {
    /// The function is not defined at this point. At a trial point the solver shortens its step,
    /// as it does for NaN.
    Undefined,
    /// The problem does not offer this optional callback.
    Unsupported,
    /// The solve should end now and return its best point.
    Stop,
    /// The solve ends, and this error reaches its caller inside [`Error::Callback`].
    Failed(BoxError),
    /// An error on its way out through one of the solver's own operators.
    #[doc(hidden)]
    Forward(Box<Error>),
}

impl CallbackError {
    /// Passes `error` unchanged through a caller that expects a callback's result.
    #[doc(hidden)]
    pub fn forward(error: Error) -> Self {
        Self::Forward(Box::new(error))
    }

    /// The error that ends a solve when the callback of this name reports `self`.
    pub fn into_error(self, callback: &'static str) -> Error {
        match self {
            Self::Undefined => Error::Undefined { callback },
            Self::Unsupported => {
                Error::InvalidInput(format!("the problem does not provide `{callback}`"))
            }
            Self::Stop => Error::Interrupted(Interruption::Requested),
            Self::Failed(source) => Error::Callback { callback, source },
            Self::Forward(error) => *error,
        }
    }
}

impl<E: Into<BoxError>> From<E> for CallbackError {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// Why a solve was refused or could not go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A length, bound, weight, start or option is wrong. The text says which.
    #[error("{0}")]
    InvalidInput(String),
    /// A callback returned an error.
    #[error("`{callback}` failed: {source}")]
    #[non_exhaustive]
    Callback {
        /// The callback's name.
        callback: &'static str,
        /// Its error, as it was returned.
        source: BoxError,
    },
    /// A callback gave NaN, an infinity or "undefined" where no shorter step can avoid it.
    #[error("evaluation error: `{callback}` is undefined or not finite")]
    #[non_exhaustive]
    Undefined {
        /// The callback's name.
        callback: &'static str,
    },
    /// The problem's derivatives contradict each other. The text says how.
    #[error("{0}")]
    InconsistentDerivatives(String),
    /// The preconditioner is not positive definite. The text has the numbers.
    #[error("the preconditioner is not positive definite: {0}")]
    IndefinitePreconditioner(String),
    /// A checkpoint could not be written, or is damaged, or belongs to another problem.
    #[error("{0}")]
    Checkpoint(String),
    /// Another process of a distributed solve failed. That process has the cause.
    #[error("the solve failed on another rank")]
    OtherRank,
    /// Work was cut short. A solve turns this into a status.
    #[doc(hidden)]
    #[error("{0}")]
    Interrupted(Interruption),
}

/// What can cut work short without being a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interruption {
    /// The limit on function evaluations.
    Evaluations = 1,
    /// The limit on products.
    Products,
    /// The time limit.
    Time,
    /// A callback or a signal asked for it.
    Requested,
}

impl Interruption {
    pub(crate) const ALL: [Self; 4] =
        [Self::Evaluations, Self::Products, Self::Time, Self::Requested];
}

impl fmt::Display for Interruption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Evaluations => "the limit on evaluations was reached",
            Self::Products => "the limit on products was reached",
            Self::Time => "the time limit was reached",
            Self::Requested => "stopped on request",
        })
    }
}

/// Refuses a vector called `name` whose length is not the expected one.
pub fn check_length(name: &str, length: usize, expected: usize) -> Result<(), Error> {
    if length == expected {
        return Ok(());
    }
    Err(Error::InvalidInput(format!("{name} has length {length}, but {expected} is needed")))
}
