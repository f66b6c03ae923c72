//! How well the methods solve their saddle-point systems, and the one that estimates multipliers.

use exapen_core::{Error, Scalar};

use crate::model::Context;
use crate::saddle::{Accuracy, Matrix, Saddle, Step};

/// Each Krylov solve reduces its residual by at least this factor.
pub(crate) const FORCING: f64 = 1e-2;

/// The share of the tolerance below which a violation is not worth a Krylov iteration.
pub(crate) const NEGLIGIBLE: f64 = 0.1;

/// First multipliers above this, on average and in the objective's units, are worse than none: J
/// is then nearly singular at the start, and says nothing of the solution.
const ABSURD: f64 = 1e3;

/// The accuracy of a step from a point with this `violation`, a unit of which costs `price`.
pub(crate) fn step_accuracy(price: f64, violation: f64, negligible: f64) -> Accuracy {
    let allowance = price * violation.max(negligible);
    Accuracy { enough: negligible, price, allowance, ..Accuracy::relative(FORCING) }
}

/// An E, as a share of violation over penalty, that changes no step but keeps the system solvable
/// when J lacks rank.
pub(crate) fn least_compliance<T: Scalar>() -> f64 {
    // ε^0.6. The compiler rounds `powf` in two ways, depending on what it inlines.
    (0.6 * T::EPSILON.log2()).exp2()
}

/// The largest norm of first multipliers that is believed.
pub(crate) fn estimate_limit<T: Scalar>(cx: &Context<'_, T>) -> f64 {
    ABSURD * cx.model.scales.unit * (cx.sizes[1] as f64).sqrt()
}

/// Puts into `step.dy` the dy that minimizes ‖`top` + Jᵀdy‖, in the metric of `matrix` without B.
/// `zeros` has a 0 for each row. Returns whether the solve is reliable.
pub(crate) fn least_squares<T: Scalar>(
    cx: &Context<'_, T>,
    saddle: &mut Saddle<T>,
    matrix: Matrix<'_, T>,
    (top, zeros): (&[T], &[T]),
    accuracy: &Accuracy,
    step: &mut Step<T>,
) -> Result<bool, Error> {
    let matrix = Matrix { curvature: false, ..matrix };
    Ok(saddle.prepare(cx, &matrix)?
        && saddle.solve(cx, &matrix, (Some(top), zeros), accuracy, step)?.reliable)
}
