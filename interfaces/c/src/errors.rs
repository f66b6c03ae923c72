//! Error codes and messages, and the barrier that no panic crosses.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use exapen::internal::as_library;
use exapen::{CallbackError, CallbackResult, Error};

/// Success.
pub const EXAPEN_OK: i32 = 0;
/// An argument, bound, weight, start or option is wrong, or a callback is missing.
pub const EXAPEN_ERROR_INPUT: i32 = 1;
/// A callback failed. exapen_last_callback_code() has what it returned.
pub const EXAPEN_ERROR_CALLBACK: i32 = 2;
/// A callback gave NaN, an infinity or "undefined" where no shorter step can avoid it.
pub const EXAPEN_ERROR_UNDEFINED: i32 = 3;
/// The derivatives contradict the functions or each other.
pub const EXAPEN_ERROR_DERIVATIVES: i32 = 4;
/// The preconditioner is not positive definite.
pub const EXAPEN_ERROR_PRECONDITIONER: i32 = 5;
/// A checkpoint could not be written, or is damaged, or belongs to another problem.
pub const EXAPEN_ERROR_CHECKPOINT: i32 = 6;
/// Another process failed, and has the cause.
pub const EXAPEN_ERROR_OTHER_RANK: i32 = 7;
/// A defect in the library.
pub const EXAPEN_ERROR_INTERNAL: i32 = 8;

/// From a callback: the function is not defined here. At a trial point the step is shortened.
pub const EXAPEN_ANSWER_UNDEFINED: i32 = -1001;
/// From a callback: end now, with the best point and EXAPEN_STATUS_STOPPED.
pub const EXAPEN_ANSWER_STOP: i32 = -1002;
/// From the observer: save the state to the file of the `checkpoint` option, and go on.
pub const EXAPEN_ANSWER_CHECKPOINT: i32 = -1003;
/// From a callback: the problem does not have this function.
pub const EXAPEN_ANSWER_UNSUPPORTED: i32 = -1004;

thread_local! {
    /// The last error's message, and the code of the callback that caused it.
    static LAST: RefCell<(CString, i32)> = RefCell::default();
}

/// The message of this thread's last error, in UTF-8. It is valid until the next error.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_last_error() -> *const c_char {
    LAST.try_with(|last| last.borrow().0.as_ptr()).unwrap_or(c"".as_ptr())
}

/// What the callback returned, if this thread's last error was EXAPEN_ERROR_CALLBACK; else 0.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_last_callback_code() -> i32 {
    LAST.try_with(|last| last.borrow().1).unwrap_or(0)
}

/// A callback's own code, on its way through the solver.
#[derive(Debug)]
struct Returned(i32);

impl std::fmt::Display for Returned {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "it returned {}", self.0)
    }
}

impl std::error::Error for Returned {}

/// The meaning of a callback's return value.
pub(crate) fn answer(code: i32) -> CallbackResult {
    match code {
        EXAPEN_OK => Ok(()),
        EXAPEN_ANSWER_UNDEFINED => Err(CallbackError::Undefined),
        EXAPEN_ANSWER_STOP => Err(CallbackError::Stop),
        EXAPEN_ANSWER_UNSUPPORTED => Err(CallbackError::Unsupported),
        _ => Err(Returned(code).into()),
    }
}

pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::InvalidInput(message.into())
}

/// Runs the body of an exported function with floating-point traps off, and turns its error or
/// panic into a code and a message.
pub(crate) fn boundary(body: impl FnOnce() -> Result<(), Error>) -> i32 {
    as_library(|| contain(body))
}

fn contain(body: impl FnOnce() -> Result<(), Error>) -> i32 {
    let (code, message, returned) = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => return EXAPEN_OK,
        Ok(Err(error)) => {
            let source = std::error::Error::source(&error);
            let returned = source.and_then(|source| source.downcast_ref::<Returned>());
            (classify(&error), error.to_string(), returned.map_or(0, |returned| returned.0))
        }
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
            (EXAPEN_ERROR_INTERNAL, format!("a defect in Exapen: {text}"), 0)
        }
    };
    // While a thread exits there is nowhere to keep the message, and the code must do.
    let _ = LAST.try_with(|last| last.replace((c_string(&message), returned)));
    code
}

pub(crate) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

fn classify(error: &Error) -> i32 {
    match error {
        Error::InvalidInput(_) => EXAPEN_ERROR_INPUT,
        Error::Callback { .. } | Error::Interrupted(_) => EXAPEN_ERROR_CALLBACK,
        Error::Undefined { .. } => EXAPEN_ERROR_UNDEFINED,
        Error::InconsistentDerivatives(_) => EXAPEN_ERROR_DERIVATIVES,
        Error::IndefinitePreconditioner(_) => EXAPEN_ERROR_PRECONDITIONER,
        Error::Checkpoint(_) => EXAPEN_ERROR_CHECKPOINT,
        Error::OtherRank => EXAPEN_ERROR_OTHER_RANK,
        _ => EXAPEN_ERROR_INTERNAL,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_code_and_a_message() {
        assert_eq!(boundary(|| panic!("entry\0{}", 7)), EXAPEN_ERROR_INTERNAL);
        assert_eq!(LAST.take().0, c_string("a defect in Exapen: entry 7"));
    }
}
