//! Matrix-free nonlinear constrained optimization.

pub use exapen_core::*;
