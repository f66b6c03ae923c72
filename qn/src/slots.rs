//! The stored pairs, in either precision.

use std::ops::Range;

use exapen_core::Scalar;

use crate::column::{Block, Column};
use crate::sweeps::{self, Factors, Pair};

/// s and y by slot. Their lengths are taken out in the small matrices.
#[derive(Debug)]
pub(crate) enum Slots<T> {
    /// As they were given.
    Exact(Vec<[Column<T>; 2]>),
    /// To the digits of an `f32`.
    Rounded(Vec<[Column<f32>; 2]>),
}

/// Evaluates an expression in the columns of some [`Slots`], whichever type they have.
macro_rules! with_columns {
    ($slots:expr, $columns:ident => $body:expr) => {
        match $slots {
            $crate::slots::Slots::Exact($columns) => $body,
            $crate::slots::Slots::Rounded($columns) => $body,
        }
    };
}
pub(crate) use with_columns;

impl<T: Scalar> Slots<T> {
    pub fn new(n: usize, memory: usize, rounds: bool) -> Self {
        fn columns<S: Scalar>(n: usize, memory: usize) -> Vec<[Column<S>; 2]> {
            (0..memory).map(|slot| [0, 1].map(|k| Column::new(n, 2 * slot + k))).collect()
        }
        if rounds { Self::Rounded(columns(n, memory)) } else { Self::Exact(columns(n, memory)) }
    }

    pub fn len(&self) -> usize {
        with_columns!(self, columns => columns.len())
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn rounds(&self) -> bool {
        matches!(self, Self::Rounded(_))
    }

    /// [`sweeps::project`] for a block of the pairs in these slots.
    #[inline(always)]
    pub fn project<const R: usize, const K: usize>(
        &self,
        (order, range): (&[usize], Range<usize>),
        inputs: [&[T]; R],
        factors: impl Factors<R, K>,
        sums: &mut [f64],
    ) -> f64 {
        with_columns!(self, columns => {
            sweeps::project(blocks(columns, order, range), inputs, factors, sums)
        })
    }

    /// [`sweeps::combine`] for a block of the pairs in these slots.
    pub fn combine<const R: usize>(
        &self,
        (order, range): (&[usize], Range<usize>),
        (coefficients, w): (&[[f64; 2]], &[T]),
        inputs: [&[T]; R],
        out: &mut [T],
        finish: impl Fn(f64, f64, [f64; R]) -> f64 + Copy,
    ) {
        with_columns!(self, columns => {
            let terms = blocks(columns, order, range).zip(coefficients.iter().copied());
            sweeps::combine(terms, w, inputs, out, finish);
        });
    }
}

/// One block of each of the pairs in these slots. Its s stands in for a y that has been taken away.
#[inline(always)]
pub(crate) fn blocks<'a, S: Scalar>(
    columns: &'a [[Column<S>; 2]],
    order: &'a [usize],
    range: Range<usize>,
) -> impl DoubleEndedIterator<Item = Pair<'a, S>> + Clone {
    order.iter().map(move |&slot| {
        let [s, y] = &columns[slot];
        let s: Block<'a, S> = s.block(range.clone()).expect("a step stays in its slot");
        [s, y.block(range.clone()).unwrap_or(s)]
    })
}

/// One block of each of the `vectors`.
#[inline(always)]
pub(crate) fn cut<'a, T, const R: usize>(
    vectors: [&'a [T]; R],
    range: &Range<usize>,
) -> [&'a [T]; R] {
    vectors.map(|vector| &vector[range.clone()])
}
