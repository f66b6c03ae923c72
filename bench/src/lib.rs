//! Test problems and scaling benchmarks for Exapen.
//!
//! A [`Case`] names a member of one of the [`problems`] families and how to solve it. Running it,
//! or [`measure`] on any other problem, gives a [`Measurement`].

mod case;
mod measurement;
pub mod paper;
mod parallel;
pub mod problems;

pub use case::{Case, Family};
pub use measurement::{Measurement, measure};
