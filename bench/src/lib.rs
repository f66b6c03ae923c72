//! Test problems and scaling benchmarks for Exapen.
//!
//! A [`Case`] names a member of one of the [`problems`] families and how to solve it. Running it,
//! or [`measure`] on any other problem, gives a [`Measurement`]. A [`Sweep`] takes measurements
//! over sizes, threads and ranks, and writes tables and plots.

mod case;
mod comparison;
mod kernels;
pub mod paper;
mod parallel;
pub mod problems;
mod solve;

pub use case::{Case, Family};
#[doc(inline)]
pub use exapen_study::{Growth, Measurement, Point, Row, Study, Sweep, measure};

/// What the `exapen-bench` program and its benchmarks need. No other program may rely on it.
#[doc(hidden)]
pub mod internal {
    pub use crate::case::apply_settings;
    pub use crate::comparison::measure_inversion;
    pub use crate::kernels::*;
    pub use crate::solve::Solve;
    pub use exapen_study::on_threads;
}
