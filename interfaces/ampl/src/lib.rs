//! The AMPL interface of Exapen: a reader for `.nl` files, with automatic differentiation, and the
//! `exapen` program that is built on it.
//!
//! A [`Model`] is an [`exapen::Problem`] with exact first and second derivatives.
//!
//! ```
//! use exapen::Problem;
//! use exapen_ampl::Model;
//!
//! // minimize x², from x = 3
//! let file = "g3 1 1 0\n1 0 1 0 0\n0 1\n0 0\n0 1 0\n0 0 0 1\n0 0 0 0 0\n0 1\n0 0\n0 0 0 0 0\n\
//!             O0 0\no5\nv0\nn2\nx1\n0 3\nb\n3\nk0\nG0 1\n0 0\n";
//! let mut model = Model::parse(file.as_bytes())?;
//! let (x, mut gradient) = (model.start().to_vec(), [0.0]);
//! model.gradient(&x, &mut gradient).unwrap();
//! assert_eq!(gradient, [6.0]);
//! # Ok::<(), exapen_ampl::ReadError>(())
//! ```

mod culprit;
mod error;
mod model;
mod program;
mod read;
mod solution;
mod tape;

pub use error::{Location, ReadError};
pub use model::Model;

/// The `exapen` program, for its two launchers and its tests. No other program may rely on it.
#[doc(hidden)]
pub mod internal {
    pub use crate::program::run_program;
    pub use crate::solution::Solution;
}
