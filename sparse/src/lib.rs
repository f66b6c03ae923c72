//! The machinery of Exapen's automatic preconditioner: sparse matrices recovered from products,
//! their factors, and multigrid.
//!
//! This crate is internal to Exapen. Its interface may change in any release; programs use the
//! `exapen` crate. [`Automatic`] is the entry point. No result depends on the number of threads.

mod automatic;
mod choice;
mod diagonal;
mod incomplete;
mod ldl;
mod multigrid;
mod probe;
mod shared;
mod storage;

use exapen_core::{Error, Pattern};

pub use automatic::Automatic;
pub use choice::Purpose;
pub use probe::FEW_LINES;

/// A problem's derivatives at its current point. Only the products are required.
pub trait Source {
    /// `out` ← J·`v`.
    fn jacobian_product(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), Error>;

    /// `out` ← Jᵀ·`w`.
    fn jacobian_transpose_product(&mut self, w: &[f64], out: &mut [f64]) -> Result<(), Error>;

    /// `out` ← H·`v`, for the Hessian H of the Lagrangian.
    fn hessian_product(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), Error>;

    /// Where J may have entries, if that is known.
    fn jacobian_pattern(&mut self) -> Option<&Pattern> {
        None
    }

    /// Writes J's entries in the order of its pattern. False if they are not offered.
    fn jacobian_values(&mut self, _values: &mut [f64]) -> Result<bool, Error> {
        Ok(false)
    }

    /// Where the lower triangle of H may have entries, if that is known.
    fn hessian_pattern(&mut self) -> Option<&Pattern> {
        None
    }

    /// Writes H's entries in the order of its pattern. False if they are not offered.
    fn hessian_values(&mut self, _values: &mut [f64]) -> Result<bool, Error> {
        Ok(false)
    }

    /// If several processes share J: the number of this one's first column, and of all columns. Each
    /// then makes the same calls, and a product must not fail on one alone.
    fn share(&self) -> Option<[usize; 2]> {
        None
    }

    /// Adds `values` over those processes.
    fn all_sum(&mut self, _values: &mut [f64]) -> Result<(), Error> {
        Ok(())
    }
}

/// What the preconditioner may spend.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    /// The products for one search of a pattern, or for one refresh of the values.
    pub products: usize,
    /// The memory, analysis included. A few vectors for the diagonal fallback are held even if
    /// they do not fit.
    pub bytes: usize,
    /// The relative error of a product: the machine epsilon of the type that computes it.
    pub precision: f64,
    /// The same for a product with the Hessian, which may be a finite difference.
    pub hessian_precision: f64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            products: 2000,
            bytes: 1 << 30,
            precision: f64::EPSILON,
            hessian_precision: f64::EPSILON,
        }
    }
}

/// What [`Automatic::factorize`] made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Factor {
    /// A factor of the whole saddle-point matrix.
    Complete {
        /// Whether it has n positive and m negative eigenvalues. For e = 0 this means that the
        /// upper left block is positive definite on the null space of J. Always true without H.
        definite: bool,
    },
    /// Multigrid on the states' block of J.
    Multigrid,
    /// An incomplete factor of J D Jᵀ + E.
    Incomplete,
    /// The diagonal of J D Jᵀ + E, or an estimate of it.
    Diagonal,
    /// Nothing: there is no complete factor with the Hessian. Ask again without it.
    TooLarge,
}
