//! The dot-product test: wᵀ(A·v) = (Aᵀ·w)ᵀv.

use super::{DerivativeMismatch, TRANSPOSE, bisect, masked, output};
use crate::random::Random;
use crate::{Error, Operator, Scalar};

/// Tests that `apply_transpose` is the transpose of `apply`, to half the digits of `T`, in one
/// process. It takes one product of each kind, and more only to find the entry that the error names.
///
/// ```
/// use exapen_core::{FnOperator, check_adjoint};
///
/// let shear = |v: &[f64], out: &mut [f64]| out.copy_from_slice(&[v[0] + 2.0 * v[1], v[1]]);
/// assert!(check_adjoint(&mut FnOperator::new(2, 2, shear, shear)).is_err());
/// ```
pub fn check_adjoint<T: Scalar>(
    mut operator: &mut (impl Operator<T> + ?Sized),
) -> Result<(), Error> {
    let Some(DerivativeMismatch { row, column, found, expected, .. }) =
        search(&mut Named { operator: &mut operator, names: ["apply", "apply_transpose"] })?
    else {
        return Ok(());
    };
    Err(Error::InconsistentDerivatives(format!(
        "entry ({row}, {column}) is {expected:.6e} by `apply`, but {found:.6e} by `apply_transpose`"
    )))
}

/// An operator, with the names that its product and its transposed product have in errors.
pub(super) struct Named<O> {
    pub(super) operator: O,
    pub(super) names: [&'static str; 2],
}

impl<O> Named<O> {
    /// (A·v, Aᵀ·w).
    fn products<T: Scalar>(&mut self, v: &[T], w: &[T]) -> Result<[Vec<f64>; 2], Error>
    where
        O: Operator<T>,
    {
        Ok([
            output(self.names[0], w.len(), |out| self.operator.apply(v, out))?,
            output(self.names[1], v.len(), |out| self.operator.apply_transpose(w, out))?,
        ])
    }

    /// |wᵀ(A·v) − (Aᵀ·w)ᵀv|, and the norm of the terms of both sums.
    fn gap<T: Scalar>(&mut self, v: &[T], w: &[T]) -> Result<(f64, f64), Error>
    where
        O: Operator<T>,
    {
        let [product, transposed] = self.products(v, w)?;
        let forward = product.iter().zip(w).map(|(a, w)| a * w.widen());
        let terms = forward.chain(transposed.iter().zip(v).map(|(a, v)| -a * v.widen()));
        Ok((terms.clone().sum::<f64>().abs(), terms.fold(0.0, f64::hypot)))
    }

    /// An entry, as found by the transposed product and expected by the product.
    fn entry<T: Scalar>(&mut self, row: usize, column: usize) -> Result<DerivativeMismatch, Error>
    where
        O: Operator<T>,
    {
        let unit = |length, at: usize| masked(&vec![T::one(); length], at..at + 1);
        let (v, w) = (unit(self.operator.columns(), column), unit(self.operator.rows(), row));
        let [product, transposed] = self.products(&v, &w)?;
        let (found, expected) = (transposed[column], product[row]);
        Ok(DerivativeMismatch { callback: TRANSPOSE, row, column, found, expected })
    }
}

/// An entry on which the two products disagree.
pub(super) fn search<T: Scalar>(
    operator: &mut Named<impl Operator<T>>,
) -> Result<Option<DerivativeMismatch>, Error> {
    let mut random = Random::new(1);
    let mut probe = |length| Vec::from_iter((0..length).map(|_| T::narrow(random.probe())));
    let (v, w) = (probe(operator.operator.columns()), probe(operator.operator.rows()));
    let (gap, size) = operator.gap(&v, &w)?;
    if gap <= T::EPSILON.sqrt() * size || v.is_empty() || w.is_empty() {
        return Ok(None);
    }
    let column = bisect(0..v.len(), |part| Ok(operator.gap(&masked(&v, part), &w)?.0))?;
    let v = masked(&v, column..column + 1);
    let row = bisect(0..w.len(), |part| Ok(operator.gap(&v, &masked(&w, part))?.0))?;
    operator.entry(row, column).map(Some)
}

/// The transposed product's value for an entry that the product has `wrong`, unless it is much
/// nearer the truth.
pub(super) fn repeats<T: Scalar>(
    operator: &mut Named<impl Operator<T>>,
    wrong: &DerivativeMismatch,
) -> Result<Option<DerivativeMismatch>, Error> {
    let expected = wrong.expected;
    let entry = DerivativeMismatch { expected, ..operator.entry(wrong.row, wrong.column)? };
    Ok(((entry.found - expected).abs() > 0.5 * (wrong.found - expected).abs()).then_some(entry))
}
