//! Finds the wrong entry in a problem's derivatives.

mod adjoint;
mod differences;

use std::fmt;
use std::ops::Range;

pub use adjoint::check_adjoint;
use differences::{Checker, Derivative};

use crate::{CallbackResult, Error, Problem, Scalar};

const TRANSPOSE: &str = "jacobian_transpose_product";

/// An entry of a derivative that is wrong.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DerivativeMismatch {
    /// The method of [`Problem`] that gave it.
    pub callback: &'static str,
    /// The constraint, in J and Jᵀ alike, or the Hessian's row. The gradient has only row 0.
    pub row: usize,
    /// The variable.
    pub column: usize,
    /// The entry according to the callback.
    pub found: f64,
    /// The entry according to the function that it differentiates.
    pub expected: f64,
}

impl fmt::Display for DerivativeMismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { callback, row, column, found, expected } = self;
        write!(f, "`{callback}` gives {found:.6e} for ")?;
        match *callback {
            "gradient" => write!(f, "∂f/∂x[{column}]"),
            "hessian_product" => write!(f, "∂²L/∂x[{row}]∂x[{column}]"),
            _ => write!(f, "∂c[{row}]/∂x[{column}]"),
        }?;
        write!(f, ", but it is {expected:.6e}")
    }
}

/// What [`check_derivatives`] found. Its `Display` is meant to be printed.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use]
pub struct DerivativeReport {
    /// The callbacks that were checked. `hessian_product` is among them if the problem has it and
    /// the first derivatives, against which it is checked, are right.
    pub checked: Vec<&'static str>,
    /// One wrong entry for each callback in which any was found.
    pub mismatches: Vec<DerivativeMismatch>,
}

impl DerivativeReport {
    /// Whether no entry was found wrong.
    pub fn passed(&self) -> bool {
        self.mismatches.is_empty()
    }
}

impl fmt::Display for DerivativeReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.passed() {
            return write!(f, "no error found in `{}`", self.checked.join("`, `"));
        }
        let lines: Vec<_> = self.mismatches.iter().map(ToString::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}

/// Compares a problem's derivatives at `x` with differences of its functions, in one process.
///
/// `x` is first moved into the variable bounds, and no point outside them is evaluated, so fixed
/// variables have no differences. Up to 64 variables are tried one by one. Beyond that the check
/// takes about ten evaluations along a random direction for each callback, and bisects to the
/// entry when they disagree. An error smaller than the functions' own rounding goes unseen.
/// Choose a generic `x`: at 0, many wrong terms vanish.
///
/// ```
/// use exapen_core::{FnProblem, check_derivatives};
///
/// let mut problem = FnProblem::new(2, 0)
///     .with_objective(|x| x[0] * x[1])
///     .with_gradient(|x, g| g.copy_from_slice(&[x[1], -x[0]]));
/// let report = check_derivatives(&mut problem, &[3.0, 4.0])?;
/// assert_eq!(
///     report.to_string(),
///     "`gradient` gives -3.000000e0 for ∂f/∂x[1], but it is 3.000000e0"
/// );
/// # Ok::<(), exapen_core::Error>(())
/// ```
pub fn check_derivatives<T: Scalar>(
    mut problem: &mut (impl Problem<T> + ?Sized),
    x: &[T],
) -> Result<DerivativeReport, Error> {
    let mut checker = Checker::new(&mut problem, x)?;
    let mut checked = vec!["gradient"];
    let mut mismatches = Vec::from_iter(checker.search(Derivative::Gradient)?);
    if checker.has_constraints() {
        checked.extend(["jacobian_product", TRANSPOSE]);
        let forward = checker.search(Derivative::Jacobian)?;
        let mut jacobian = checker.jacobian()?;
        let transposed = match &forward {
            None => adjoint::search(&mut jacobian)?,
            Some(wrong) => adjoint::repeats(&mut jacobian, wrong)?,
        };
        mismatches.extend(forward.into_iter().chain(transposed));
    }
    if mismatches.is_empty() && checker.has_hessian()? {
        checked.push("hessian_product");
        mismatches.extend(checker.search(Derivative::Hessian)?);
    }
    Ok(DerivativeReport { checked, mismatches })
}

/// Narrows `range`, which is not empty, to one index, by keeping the half with the larger `error`.
fn bisect(
    mut range: Range<usize>,
    mut error: impl FnMut(Range<usize>) -> Result<f64, Error>,
) -> Result<usize, Error> {
    while range.len() > 1 {
        let middle = range.start.midpoint(range.end);
        let (first, second) = (range.start..middle, middle..range.end);
        range = if error(first.clone())? >= error(second.clone())? { first } else { second };
    }
    Ok(range.start)
}

/// `vector` with zeros outside `range`.
fn masked<T: Scalar>(vector: &[T], range: Range<usize>) -> Vec<T> {
    let mut masked = vec![T::zero(); vector.len()];
    masked[range.clone()].copy_from_slice(&vector[range]);
    masked
}

/// The output of the callback of this name, which must write all of it, and finitely.
fn output<T: Scalar>(
    callback: &'static str,
    length: usize,
    call: impl FnOnce(&mut [T]) -> CallbackResult,
) -> Result<Vec<f64>, Error> {
    let mut out = vec![T::nan(); length];
    call(&mut out).map_err(|error| error.into_error(callback))?;
    if !out.iter().all(|entry| entry.is_finite()) {
        return Err(Error::Undefined { callback });
    }
    Ok(out.into_iter().map(T::widen).collect())
}
