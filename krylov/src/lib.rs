//! Preconditioned CG and MINRES-QLP for symmetric systems (A + shift·I)·x = b that are known only
//! by their products.
//!
//! [`cg`] and [`minres_qlp`] solve once. [`Cg`] and [`MinresQlp`] keep their vectors, so that a
//! second solve allocates nothing, and run on the threads and processes of their `Kernels`.
//!
//! ```
//! use exapen_core::{CallbackResult, Operator};
//! use exapen_krylov::{Ending, Settings, System, cg, minres_qlp};
//!
//! struct Diagonal([f64; 3]);
//!
//! impl Operator for Diagonal {
//!     fn rows(&self) -> usize { 3 }
//!     fn columns(&self) -> usize { 3 }
//!     fn apply(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
//!         (0..3).for_each(|i| out[i] = self.0[i] * v[i]);
//!         Ok(())
//!     }
//! }
//!
//! let (mut a, b) = (Diagonal([2.0, 1.0, 0.0]), [2.0, 1.0, 1.0]);
//!
//! let (x, outcome) = cg(System::new(&mut a).shift(1.0), &b, &Settings::default())?;
//! assert_eq!(outcome.ending, Ending::Converged);
//! assert!((x[1] - 0.5).abs() < 1e-12);
//!
//! // Without the shift there is no solution, and the shortest best fit is (1, 1, 0).
//! let (x, outcome) = minres_qlp(System::new(&mut a), &b, &Settings::default())?;
//! assert_eq!(outcome.ending, Ending::LeastSquares);
//! assert!((x[1] - 1.0).abs() < 1e-12 && x[2].abs() < 1e-12);
//! # Ok::<(), exapen_core::Error>(())
//! ```

mod cg;
mod minres_qlp;
mod outcome;
mod settings;
mod system;
mod task;

pub use cg::{Cg, cg};
pub use minres_qlp::{MinresQlp, minres_qlp};
pub use outcome::{Ending, Outcome};
pub use settings::Settings;
pub use system::System;
