//! The factor of a small positive definite matrix, in memory that is kept.

use exapen_core::internal::reset;
use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::cholesky::llt::{factor, solve};
use faer::{MatMut, MatRef, Par};

/// L with L·Lᵀ = the matrix, by columns.
#[derive(Default)]
pub(super) struct Cholesky {
    lower: Vec<f64>,
    scratch: Vec<std::mem::MaybeUninit<u8>>,
}

impl Cholesky {
    pub fn resize(&mut self, order: usize) {
        reset(&mut self.lower, order * order);
        let needed: StackReq =
            factor::cholesky_in_place_scratch::<f64>(order, Par::Seq, Default::default());
        self.scratch.resize(needed.unaligned_bytes_required(), std::mem::MaybeUninit::uninit());
    }

    /// Factorizes the matrix whose lower triangle `entry` gives. Returns whether it is positive definite.
    pub fn factorize(&mut self, order: usize, entry: impl Fn(usize, usize) -> f64) -> bool {
        let mut lower =
            MatMut::from_column_major_slice_mut(&mut self.lower[..order * order], order, order);
        (0..order).for_each(|j| (j..order).for_each(|i| lower[(i, j)] = entry(i, j)));
        let stack = MemStack::new(&mut self.scratch);
        factor::cholesky_in_place(lower, Default::default(), Par::Seq, stack, Default::default())
            .is_ok()
    }

    /// v ← the matrix's inverse times v.
    pub fn solve(&self, v: &mut [f64]) {
        let order = v.len();
        let lower = MatRef::from_column_major_slice(&self.lower[..order * order], order, order);
        let v = MatMut::from_column_major_slice_mut(v, order, 1);
        solve::solve_in_place(lower, v, Par::Seq, MemStack::new(&mut []));
    }
}
