//! Where a solve begins.

use exapen_core::internal::check_length;
use exapen_core::{Error, Scalar};

use crate::Report;

/// A starting point, with multipliers for a warm start.
///
/// A slice, an array or a vector converts into a cold start, and a [`Report`] into a warm one. A
/// cold start is moved strictly inside the bounds if the method needs that. A warm start keeps
/// its active bounds, and takes no iterations if it is a solution.
#[derive(Clone, Copy, Debug)]
pub struct Start<'a, T = f64> {
    pub(crate) x: &'a [T],
    pub(crate) multipliers: Option<&'a [T]>,
}

impl<'a, T> Start<'a, T> {
    /// A cold start at `x`, which may lie outside the bounds.
    pub fn new(x: &'a [T]) -> Self {
        Self { x, multipliers: None }
    }

    /// Makes it a warm start with these y. The bound multipliers follow from x and y.
    #[must_use]
    pub fn multipliers(self, multipliers: &'a [T]) -> Self {
        Self { multipliers: Some(multipliers), ..self }
    }
}

impl<'a, T> From<&'a [T]> for Start<'a, T> {
    fn from(x: &'a [T]) -> Self {
        Self::new(x)
    }
}

impl<'a, T, const N: usize> From<&'a [T; N]> for Start<'a, T> {
    fn from(x: &'a [T; N]) -> Self {
        Self::new(x)
    }
}

impl<'a, T> From<&'a Vec<T>> for Start<'a, T> {
    fn from(x: &'a Vec<T>) -> Self {
        Self::new(x)
    }
}

impl<'a, T> From<&'a Report<T>> for Start<'a, T> {
    fn from(report: &'a Report<T>) -> Self {
        Self::new(&report.x).multipliers(&report.multipliers)
    }
}

/// Refuses a vector of the wrong length, or with an entry that is not finite.
pub(crate) fn check_vector<T: Scalar>(
    name: &str,
    values: &[T],
    length: usize,
) -> Result<(), Error> {
    check_length(name, values.len(), length)?;
    match values.iter().position(|value| !value.is_finite()) {
        Some(i) => Err(Error::InvalidInput(format!("entry {i} of {name} is {}", values[i]))),
        None => Ok(()),
    }
}
