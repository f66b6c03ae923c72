//! What an observer sees of each iteration, and the table made from it.

use std::time::Duration;

use crate::Counts;
use crate::table::{print_line, shown_objective};

/// The state after an iteration. Iteration 0 is the start.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress<'a, T = f64> {
    /// Steps taken so far.
    pub iteration: usize,
    /// The current point.
    pub x: &'a [T],
    /// Its multipliers.
    pub multipliers: &'a [T],
    /// f(x) + r(x).
    pub objective: f64,
    /// As in [`Report`](crate::Report).
    pub primal_residual: f64,
    /// As in [`Report`](crate::Report).
    pub dual_residual: f64,
    /// The method's own parameters.
    pub parameters: Parameters,
    /// The work so far.
    pub counts: Counts,
    /// The time so far.
    pub elapsed: Duration,
}

/// A method's parameters after a step. One that the method does not have is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Parameters {
    /// The weight of the violation (τ in the default method).
    pub penalty: f64,
    /// The weight of the step's squared norm (σ in the default method).
    pub regularization: f64,
    /// The barrier or smoothing parameter (μ in the default method).
    pub barrier: f64,
    /// The fraction of the computed step that was taken.
    pub step_length: f64,
}

/// An observer's answer. In a distributed solve, a request on any process counts for all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Control {
    /// Go on.
    Continue,
    /// Save the state to the file of the `checkpoint` option, and go on.
    Checkpoint,
    /// End with [`Status::Stopped`](crate::Status::Stopped).
    Stop,
}

/// Rows of the table between repeats of its header.
const ROWS_PER_HEADER: usize = 20;

impl<T> Progress<'_, T> {
    /// Prints this iteration's row of the table.
    pub(crate) fn print(&self) {
        let Parameters { penalty, regularization, barrier, step_length } = self.parameters;
        if self.iteration.is_multiple_of(ROWS_PER_HEADER) {
            print_line(
                "iter        objective   primal     dual  penalty  regular  barrier   length   evals  products",
            );
        }
        print_line(format_args!(
            "{:4} {:16.8e} {:8.1e} {:8.1e} {penalty:8.1e} {regularization:8.1e} {barrier:8.1e} {step_length:8.1e} {:7} {:9}",
            self.iteration,
            shown_objective(self.objective),
            self.primal_residual,
            self.dual_residual,
            self.counts.evaluations,
            self.counts.products
        ));
    }

    pub(crate) fn trace(&self) {
        tracing::debug!(
            iteration = self.iteration,
            objective = self.objective,
            primal_residual = self.primal_residual,
            dual_residual = self.dual_residual,
            penalty = self.parameters.penalty,
            regularization = self.parameters.regularization,
            products = self.counts.products,
        );
    }
}
