//! The product that updates the rest of a front, cut into tiles that threads share.

use exapen_core::internal::Threads;
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::reborrow::ReborrowMut;
use faer::{Accum, MatMut, MatRef, Par};

/// A tile with at most this many entries is not cut: waking a thread would take as long as a half.
/// The tiles depend on the front alone, so the rounding does not depend on the threads.
const LARGEST_TILE: usize = 1 << 15;
/// Cuts fall on multiples of this, which fill the registers of the product's kernels.
const GRAIN: usize = 48;

type Factors<'a> = [MatRef<'a, f64>; 2];

/// The lower triangle of c ← c − a·bᵀ.
pub(super) fn update_triangle(c: MatMut<f64>, [a, b]: Factors, threads: &Threads) {
    if c.nrows() * c.ncols() / 2 <= LARGEST_TILE {
        return update_tile(c, BlockStructure::TriangularLower, [a, b]);
    }
    let half = middle(c.nrows());
    let (mut first, _, mut corner, mut second) = c.split_at_mut(half, half);
    let ((a_first, a_second), (b_first, b_second)) = (a.split_at_row(half), b.split_at_row(half));
    threads.both(
        &mut || update_rectangle(corner.rb_mut(), [a_second, b_first], threads),
        &mut || {
            threads.both(
                &mut || update_triangle(first.rb_mut(), [a_first, b_first], threads),
                &mut || update_triangle(second.rb_mut(), [a_second, b_second], threads),
            )
        },
    );
}

fn update_rectangle(c: MatMut<f64>, [a, b]: Factors, threads: &Threads) {
    if c.nrows() * c.ncols() <= LARGEST_TILE {
        return update_tile(c, BlockStructure::Rectangular, [a, b]);
    }
    let ((mut first, mut second), factors) = if c.nrows() > c.ncols() {
        let half = middle(c.nrows());
        let (a_first, a_second) = a.split_at_row(half);
        (c.split_at_row_mut(half), [[a_first, b], [a_second, b]])
    } else {
        let half = middle(c.ncols());
        let (b_first, b_second) = b.split_at_row(half);
        (c.split_at_col_mut(half), [[a, b_first], [a, b_second]])
    };
    threads.both(&mut || update_rectangle(first.rb_mut(), factors[0], threads), &mut || {
        update_rectangle(second.rb_mut(), factors[1], threads)
    });
}

fn update_tile(c: MatMut<f64>, structure: BlockStructure, [a, b]: Factors) {
    let full = BlockStructure::Rectangular;
    matmul(c, structure, Accum::Add, a, full, b.transpose(), full, -1.0, Par::Seq);
}

/// The multiple of [`GRAIN`] nearest to half of `length`.
fn middle(length: usize) -> usize {
    (length + GRAIN) / (2 * GRAIN) * GRAIN
}
