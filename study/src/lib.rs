//! The harness, fits and plots of Exapen's studies, which `exapen-bench` and the Python package share.
//!
//! This crate is internal. Programs use what `exapen-bench` exports of it.

mod harness;
mod measurement;
mod plot;
mod text;

pub use harness::{Growth, Point, Row, Study, Sweep};
pub use measurement::{Measurement, measure};
#[doc(hidden)]
pub use {
    harness::{Harness, Supervisor, Terminal, median},
    measurement::{TARGET_GAP, on_threads},
    plot::{Bars, profile},
    text::printable,
};
