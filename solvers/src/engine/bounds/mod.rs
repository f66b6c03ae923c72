//! Bounds and inequalities. Either way of handling them gives diagonals for Q and E.
//!
//! The log barrier is applied to the problem itself by [`Interior`], and to a quadratic program by
//! [`PredictorCorrector`]. An [`ActiveSet`] holds variables and rows at their bounds instead.

mod active_set;
mod barrier;
mod interior;
mod predictor_corrector;

pub(crate) use active_set::{ActiveSet, Rows};
pub(super) use active_set::{is_pressed, side_of};
pub(crate) use interior::{Effect, Interior};
pub(crate) use predictor_corrector::{Demand, PredictorCorrector};
