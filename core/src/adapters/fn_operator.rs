//! An operator made of closures.

use super::{Map, Outcome, check_product, map};
use crate::{CallbackResult, Operator, Scalar};

/// An [`Operator`] made of closures `|v, out|`, which may borrow and may fail ([`Outcome`]).
///
/// ```
/// use exapen_core::{FnOperator, Operator};
///
/// let mut swap = FnOperator::symmetric(2, |v, out| out.copy_from_slice(&[v[1], v[0]]));
/// let mut out = [0.0; 2];
/// swap.apply(&[1.0, 2.0], &mut out).unwrap();
/// assert_eq!(out, [2.0, 1.0]);
/// ```
pub struct FnOperator<'a, T = f64> {
    rows: usize,
    columns: usize,
    product: Map<'a, T>,
    /// None if the operator is its own transpose.
    transpose_product: Option<Map<'a, T>>,
}

impl<'a, T: Scalar> FnOperator<'a, T> {
    /// A `rows` × `columns` operator, from A·v and Aᵀ·w.
    pub fn new<R: Outcome<()>, S: Outcome<()>>(
        rows: usize,
        columns: usize,
        product: impl FnMut(&[T], &mut [T]) -> R + 'a,
        transpose_product: impl FnMut(&[T], &mut [T]) -> S + 'a,
    ) -> Self {
        let transpose_product = Some(map(transpose_product));
        Self { rows, columns, product: map(product), transpose_product }
    }

    /// A symmetric `size` × `size` operator, from A·v.
    pub fn symmetric<R: Outcome<()>>(
        size: usize,
        product: impl FnMut(&[T], &mut [T]) -> R + 'a,
    ) -> Self {
        Self { rows: size, columns: size, product: map(product), transpose_product: None }
    }
}

impl<T: Scalar> Operator<T> for FnOperator<'_, T> {
    fn rows(&self) -> usize {
        self.rows
    }

    fn columns(&self) -> usize {
        self.columns
    }

    fn apply(&mut self, v: &[T], out: &mut [T]) -> CallbackResult {
        check_product((self.rows, self.columns), v, out)?;
        (self.product)(v, out)
    }

    fn apply_transpose(&mut self, w: &[T], out: &mut [T]) -> CallbackResult {
        check_product((self.columns, self.rows), w, out)?;
        self.transpose_product.as_mut().unwrap_or(&mut self.product)(w, out)
    }
}
