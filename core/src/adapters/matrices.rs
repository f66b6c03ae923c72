//! The matrices of `sprs` and `faer`, and their views, as operators.

use std::ops::Deref;

use faer::sparse::{SparseColMat, SparseColMatRef, SparseRowMat, SparseRowMatRef};
use faer::{Index, Mat, MatRef};
use sprs::{CsMatBase, SpIndex};

use super::check_product;
use crate::{CallbackResult, Operator, Scalar};

/// Multiplies by a matrix of this shape whose k-th line has the (index, value) pairs `line(k)`.
/// The lines are its rows if `by_rows`, and otherwise its columns.
fn multiply<T: Scalar, L: Iterator<Item = (usize, T)>>(
    shape: (usize, usize),
    by_rows: bool,
    line: impl Fn(usize) -> L,
    v: &[T],
    out: &mut [T],
) -> CallbackResult {
    check_product(shape, v, out)?;
    if by_rows {
        for (i, out) in out.iter_mut().enumerate() {
            *out = line(i).map(|(j, entry)| entry * v[j]).sum();
        }
    } else {
        out.fill(T::zero());
        for (j, &v) in v.iter().enumerate() {
            line(j).for_each(|(i, entry)| out[i] += entry * v);
        }
    }
    Ok(())
}

/// The methods of [`Operator`], from a matrix's shape, its storage order and its k-th line.
macro_rules! products {
    (|$matrix:ident, $k:ident| $shape:expr, $by_rows:expr, $line:expr) => {
        fn rows(&self) -> usize {
            let $matrix = self;
            $shape.0
        }

        fn columns(&self) -> usize {
            let $matrix = self;
            $shape.1
        }

        fn apply(&mut self, v: &[T], out: &mut [T]) -> CallbackResult {
            let $matrix = &*self;
            multiply($shape, $by_rows, |$k| $line, v, out)
        }

        fn apply_transpose(&mut self, w: &[T], out: &mut [T]) -> CallbackResult {
            let $matrix = &*self;
            multiply(($shape.1, $shape.0), !$by_rows, |$k| $line, w, out)
        }
    };
}

impl<T, I, P, Starts, Indices, Values> Operator<T> for CsMatBase<T, I, Starts, Indices, Values, P>
where
    T: Scalar,
    I: SpIndex,
    P: SpIndex,
    Starts: Deref<Target = [P]>,
    Indices: Deref<Target = [I]>,
    Values: Deref<Target = [T]>,
{
    products!(|a, k| a.shape(), a.is_csr(), {
        let span = a.indptr().outer_inds_sz(k);
        let indices = a.indices()[span.clone()].iter().map(|index| index.index());
        indices.zip(a.data()[span].iter().copied())
    });
}

/// Implements [`Operator`] for `faer` types that share an expression for their k-th line.
macro_rules! faer_operators {
    (@one [$($index:ident)?] $matrix:ty, $by_rows:literal, $a:ident, $k:ident, $line:expr) => {
        impl<T: Scalar $(, $index: Index)?> Operator<T> for $matrix {
            products!(|$a, $k| ($a.nrows(), $a.ncols()), $by_rows, $line);
        }
    };
    ($bounds:tt $($matrix:ty),+: $by_rows:literal, |$a:ident, $k:ident| $line:expr) => {
        $(faer_operators!(@one $bounds $matrix, $by_rows, $a, $k, $line);)+
    };
}

faer_operators!([I] SparseColMat<I, T>, SparseColMatRef<'_, I, T>: false, |a, j| {
    a.symbolic().row_idx_of_col(j).zip(a.as_ref().val_of_col(j).iter().copied())
});

faer_operators!([I] SparseRowMat<I, T>, SparseRowMatRef<'_, I, T>: true, |a, i| {
    a.symbolic().col_idx_of_row(i).zip(a.as_ref().val_of_row(i).iter().copied())
});

faer_operators!([] Mat<T>, MatRef<'_, T>: false, |a, j| a.col(j).iter().copied().enumerate());
