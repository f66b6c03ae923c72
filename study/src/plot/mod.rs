//! Plots in SVG, drawn by `plotters`. The viewer sets their text, so no fonts are needed here.

mod axis;
mod bars;
mod lines;
mod page;
mod profile;

pub(crate) use axis::Axis;
pub use bars::Bars;
pub use lines::Plot;
pub(crate) use lines::{Series, Stroke};
pub use profile::profile;
