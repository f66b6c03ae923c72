//! Dense algebra on matrices whose order is at most twice the memory. Nothing here allocates after
//! construction. Matrices are stored by rows.
//!
//! `faer` has all of this, but is slower at the usual order of 12, and allocates at larger ones. These
//! are microseconds here and in `faer` 0.24, for random matrices on one Zen 4 core:
//!
//! | Order | Factor, complete pivoting | Solve | Eigenvalues | Gram factor |
//! |--:|--:|--:|--:|--:|
//! | 12 | 1.4; 1.5 | 0.24; 0.45 | 6.6; 9.8 | 0.80; 1.3 |
//! | 24 | 7.1; 6.4 | 0.57; 1.1 | 24; 42 | 4.2; 4.6 |
//! | 200 | 2200; 2200 | 25; 16 | 4300; 2700 | 1300; 370 |
//!
//! The solve matters most, as each application of the operator's inverse takes one. At order 24,
//! `faer`'s eigenvalues take a buffer of 4 MB on a thread's first call, beside the given workspace.

mod eigenvalues;
mod indefinite;

pub(crate) use eigenvalues::{extreme_eigenvalues, gram_factor};
pub(crate) use indefinite::Indefinite;

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// y ← y − a·x, over the shorter of the two.
pub(crate) fn subtract(y: &mut [f64], a: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y -= a * x);
}
