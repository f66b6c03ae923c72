//! The problem as every method sees it: counted calls, bounds and weights, and the current point.

mod bounds;
mod controls;
mod evaluator;
mod iterate;
mod metric;
mod norms;
mod partition;
mod proximal;
mod pulse;
mod residuals;
mod sampling;
mod scales;
mod selection;

use std::cell::{RefCell, RefMut};

pub(crate) use bounds::{Bounds, START_MARGIN, excess, push_inside};
pub(crate) use evaluator::{Evaluator, Limits};
use exapen_core::internal::occupy;
use exapen_core::{CallbackError, Error, Kernels, Scalar};
pub(crate) use iterate::{Iterate, Scratch, Trial};
pub(crate) use metric::{Metric, scale_of};
use partition::Partition;
use proximal::Proximal;
pub(crate) use residuals::Residuals;
pub(crate) use sampling::randomize;
pub(crate) use scales::Scales;
pub(crate) use selection::Selection;

use crate::Options;

/// Lets a kernel read a vector that may be absent: it gives the vector and the factor 1, or else
/// the factor 0 and `stand_in`, which must be finite and of the same length.
pub(crate) fn or_zeros<'a, T>(vector: Option<&'a [T]>, stand_in: &'a [T]) -> (&'a [T], f64) {
    vector.map_or((stand_in, 0.0), |vector| (vector, 1.0))
}

/// What a solve keeps of the problem. It outlives the solve, so that its memory is reused.
#[derive(Default)]
pub(crate) struct Model<T> {
    /// The bounds on x.
    pub variables: Bounds<T>,
    /// The bounds on c.
    pub rows: Bounds<T>,
    pub metric: Metric<T>,
    pub scales: Scales<T>,
    pub proximal: Proximal<T>,
    pub partition: Partition<T>,
    /// The current point, at which the problem is linearized.
    pub at: Iterate<T>,
    /// The point that was evaluated last. After a move it holds the previous point.
    pub trial: Trial<T>,
}

/// One solve: the model, with the problem's callbacks and the options.
pub(crate) struct Context<'a, T: Scalar> {
    pub kernels: &'a Kernels,
    pub options: &'a Options,
    pub model: &'a mut Model<T>,
    /// The `tol` option, resolved for `T`.
    pub target: f64,
    /// What the methods aim for: the target, until a point within it has proved too inaccurate.
    pub tolerance: f64,
    /// The relative error of the callbacks' results.
    pub precision: f64,
    /// n and m over all processes. Branch on these, never on the length of a slice.
    pub sizes: [usize; 2],
    /// In a cell, so that a product can be taken of a vector that the model holds.
    evaluator: RefCell<Evaluator<'a, T>>,
}

impl<'a, T: Scalar> Context<'a, T> {
    /// Reads and checks the problem's sizes, bounds and weights. Nothing is evaluated.
    pub fn new(
        options: &'a Options,
        model: &'a mut Model<T>,
        evaluator: Evaluator<'a, T>,
    ) -> Result<Self, Error> {
        let (kernels, problem) = (evaluator.kernels, evaluator.problem());
        let (n, m) = (problem.variable_count(), problem.constraint_count());
        let mut load = || {
            model.variables.load("variable", n, problem.variable_bounds(), f64::INFINITY)?;
            model.rows.load("constraint", m, problem.constraint_bounds(), 0.0)?;
            model.metric.load(problem)?;
            model.scales.load(problem)
        };
        kernels.agree(load())?;
        model.variables.classify(kernels)?;
        model.rows.classify(kernels)?;
        model.metric.agree(kernels)?;
        model.scales.agree(kernels)?;
        model.at.resize(n, m);
        model.partition.in_use = false;
        occupy(&mut model.trial.x, n);
        occupy(&mut model.trial.constraints, m);
        let mut sizes = [n as f64, m as f64];
        kernels.all_sum(&mut sizes)?;
        let default_tolerance = if T::EPSILON > 1e-10 { 1e-3 } else { 1e-6 };
        let tolerance = options.tol.unwrap_or(default_tolerance);
        let (sizes, evaluator) = (sizes.map(|size| size as usize), RefCell::new(evaluator));
        let precision = options.precision.unwrap_or(0.0).max(T::EPSILON);
        let mut cx = Self {
            kernels,
            options,
            model,
            target: tolerance,
            tolerance,
            precision,
            sizes,
            evaluator,
        };
        cx.load_regularizer().map(|()| cx)
    }

    /// The lengths of this process's slices of x and c.
    pub fn lengths(&self) -> (usize, usize) {
        (self.model.at.x.len(), self.model.at.constraints.len())
    }

    /// Whether there is a bound on x or an inequality constraint.
    pub fn has_inequalities(&self) -> bool {
        self.model.variables.any_finite || self.model.rows.any_open
    }

    /// Calls `f` on the trial point's x, which it may change, and the rest of the context.
    pub fn with_trial<V>(&mut self, f: impl FnOnce(&Self, &mut [T]) -> V) -> V {
        let mut trial = std::mem::take(&mut self.model.trial.x);
        let value = f(self, &mut trial);
        self.model.trial.x = trial;
        value
    }

    /// The problem's callbacks. Hold them for one statement at a time.
    pub fn calls(&self) -> RefMut<'_, Evaluator<'a, T>> {
        self.evaluator.borrow_mut()
    }

    /// Counts a Krylov solve that ended unconverged after so many `iterations`, if they are the cap.
    pub fn note_unconverged(&self, iterations: usize) {
        let is_capped = iterations >= self.options.max_krylov_iterations;
        self.calls().counts.capped_krylov_solves += usize::from(is_capped);
    }

    /// out ← J·v at the current point.
    pub fn jacobian(&self, v: &[T], out: &mut [T]) -> Result<(), Error> {
        self.calls().jacobian(&self.model.at.x, v, out)
    }

    /// out ← Jᵀ·w at the current point.
    pub fn jacobian_transpose(&self, w: &[T], out: &mut [T]) -> Result<(), Error> {
        self.calls().jacobian_transpose(&self.model.at.x, w, out)
    }

    /// Evaluates f and c at `model.trial.x`, which must lie within the bounds. Returns the name of
    /// the callback that is undefined there, if one is.
    pub fn try_evaluate(&mut self) -> Result<Option<&'static str>, Error> {
        self.evaluator.get_mut().evaluate(&mut self.model.trial)
    }

    /// [`try_evaluate`](Self::try_evaluate) at a point that has no alternative.
    pub fn evaluate(&mut self) -> Result<(), Error> {
        self.try_evaluate()?
            .map_or(Ok(()), |callback| Err(CallbackError::Undefined.into_error(callback)))
    }

    /// Moves to the trial point, which has been evaluated, and linearizes there. It keeps the
    /// multipliers, and leaves the previous point in `model.trial`.
    pub fn advance(&mut self) -> Result<(), Error> {
        let Model { at, trial, .. } = &mut *self.model;
        std::mem::swap(&mut at.x, &mut trial.x);
        std::mem::swap(&mut at.constraints, &mut trial.constraints);
        std::mem::swap(&mut at.objective, &mut trial.objective);
        at.moves += 1;
        self.evaluator.get_mut().linearize(&at.x, &mut at.gradient)?;
        self.refresh_lagrangian()
    }

    /// Answers an `error` at the trial point. If something was undefined there and the point is on
    /// a bound, as for ln x or the slope of √x at 0, moves it inside by `margin` and evaluates it.
    /// Any other error stands.
    pub fn leave_bounds(&mut self, error: Error, margin: f64) -> Result<(), Error> {
        let (kernels, Model { variables, metric, trial, .. }) = (self.kernels, &mut *self.model);
        let bounds = variables.get().filter(|_| !matches!(error, Error::Interrupted(_)));
        let Some((lower, upper)) = bounds else { return Err(error) };
        let [touching] =
            kernels.local_map_sum([], [&trial.x, lower, upper], |[], [x, low, high]| {
                ([], [f64::from(low < high && (x == low || x == high))])
            });
        // Every process has an error, but only some know its cause.
        let fatal = !matches!(error, Error::Undefined { .. } | Error::OtherRank);
        let mut sums = [touching, f64::from(fatal)];
        if kernels.all_sum(&mut sums).is_err() || sums[0] == 0.0 || sums[1] > 0.0 {
            return Err(error);
        }
        variables.push_inside(kernels, &mut trial.x, margin, metric.parts());
        self.evaluate()
    }

    /// [`leave_bounds`](Self::leave_bounds) for an error at the current point, which then moves.
    pub fn retreat(&mut self, error: Error, margin: f64) -> Result<(), Error> {
        self.kernels.copy(&mut self.model.trial.x, &self.model.at.x);
        self.leave_bounds(error, margin)?;
        self.advance()
    }

    /// Recomputes ∇f + Jᵀy, after a change of the multipliers.
    pub fn refresh_lagrangian(&mut self) -> Result<(), Error> {
        let at = &mut self.model.at;
        at.changes += 1;
        if self.kernels.norm_max(&at.multipliers)? == 0.0 {
            self.kernels.copy(&mut at.lagrangian, &at.gradient);
            return Ok(());
        }
        self.evaluator.get_mut().jacobian_transpose(&at.x, &at.multipliers, &mut at.lagrangian)?;
        self.kernels.axpy(&mut at.lagrangian, 1.0, &at.gradient);
        Ok(())
    }
}
