//! Dense algebra on matrices whose order is at most twice the memory. Nothing here allocates after
//! construction. Matrices are stored by rows.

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
