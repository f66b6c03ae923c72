//! The only place that calls the problem: it counts, times, enforces limits and checks for NaN.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use exapen_core::internal::Interruption;
use exapen_core::{CallbackError, CallbackResult, Error, Kernels, Problem, Scalar};

use super::Trial;
use super::pulse::Pulse;
use crate::{Counts, Options, Times, table};

/// What ends a solve before the next callback.
#[derive(Clone, Copy)]
pub(crate) struct Limits<'a> {
    evaluations: usize,
    products: usize,
    seconds: f64,
    stop: Option<&'a AtomicBool>,
}

impl<'a> Limits<'a> {
    pub fn new(options: &Options, stop: Option<&'a AtomicBool>) -> Self {
        Self {
            evaluations: options.max_evaluations.unwrap_or(usize::MAX),
            products: options.max_products.unwrap_or(usize::MAX),
            seconds: options.max_seconds,
            stop,
        }
    }
}

/// Charges the time of a call to its part of [`Times`].
type Clock = fn(&mut Times, Duration);
const FUNCTIONS: Clock = |times, spent| times.functions += spent;
const PRODUCTS: Clock = |times, spent| times.products += spent;
const PRECONDITIONER: Clock = |times, spent| times.preconditioner += spent;
const SOLVES: Clock = |times, spent| {
    times.preconditioner += spent;
    times.solves += spent;
};

pub(crate) struct Evaluator<'a, T: Scalar> {
    problem: &'a mut dyn Problem<T>,
    pub kernels: &'a Kernels,
    pub counts: Counts,
    pub times: Times,
    limits: Limits<'a>,
    began: Instant,
    /// Only where the table is printed.
    pulse: Option<Pulse>,
    /// The problem is linearized somewhere else than at the current point.
    displaced: bool,
    /// Some process has constraints. Without any, their callbacks are never called.
    constrained: bool,
}

impl<'a, T: Scalar> Evaluator<'a, T> {
    pub fn new(
        problem: &'a mut dyn Problem<T>,
        kernels: &'a Kernels,
        limits: Limits<'a>,
    ) -> Result<Self, Error> {
        let (began, constrained) = (Instant::now(), kernels.any(problem.constraint_count() > 0)?);
        let (counts, times) = Default::default();
        Ok(Self {
            problem,
            kernels,
            counts,
            times,
            limits,
            began,
            pulse: None,
            displaced: false,
            constrained,
        })
    }

    pub fn problem(&self) -> &dyn Problem<T> {
        self.problem
    }

    /// For asking what the problem offers. Calls that do work go through the other methods.
    pub fn offers(&mut self) -> &mut dyn Problem<T> {
        self.problem
    }

    pub fn elapsed(&self) -> Duration {
        self.began.elapsed()
    }

    /// Reports the work from now on, whenever the table has long been silent.
    pub fn start_pulse(&mut self) {
        self.pulse = Some(Pulse::new(Instant::now(), self.counts));
    }

    /// Fills in f + r and c at `trial.x`, or returns the name of the callback that is undefined.
    pub fn evaluate(&mut self, trial: &mut Trial<T>) -> Result<Option<&'static str>, Error> {
        if self.counts.evaluations >= self.limits.evaluations {
            return Err(Error::Interrupted(Interruption::Evaluations));
        }
        let Trial { x, objective, constraints } = trial;
        let smooth = self
            .call("objective", FUNCTIONS, |problem| defined(problem.objective(x).map(T::widen)))?;
        self.counts.evaluations += 1;
        let mut shares = [smooth, self.regularizer_value(x)?];
        self.kernels.all_sum(&mut shares)?;
        *objective = shares[0] + shares[1];
        if !objective.is_finite() {
            return Ok(Some(if shares[0].is_finite() { "regularizer" } else { "objective" }));
        }
        if !self.constrained {
            return Ok(None);
        }
        let flag = self.call("constraints", FUNCTIONS, |p| {
            defined(p.constraints(x, constraints).map(|()| 0.0))
        })?;
        let undefined = flag.is_nan() || !self.is_finite(constraints);
        Ok(self.kernels.any(undefined)?.then_some("constraints"))
    }

    /// This process's term of r(x): 0 if it has no regularizer, and NaN where that is undefined.
    pub fn regularizer_value(&mut self, x: &[T]) -> Result<f64, Error> {
        if self.problem.regularizer().is_none() {
            return Ok(0.0);
        }
        self.call("regularizer", FUNCTIONS, |problem| {
            defined(problem.regularizer().map_or(Ok(T::zero()), |r| r.value(x)).map(T::widen))
        })
    }

    /// out ← the regularizer's prox at `v`.
    pub fn prox(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> Result<(), Error> {
        if self.problem.regularizer().is_none() {
            self.kernels.copy(out, v);
            return Ok(());
        }
        self.call("prox", FUNCTIONS, |problem| {
            problem.regularizer().ok_or(CallbackError::Unsupported)?.prox(v, steps, out)
        })?;
        if self.is_finite(out) || !self.is_finite(v) {
            return Ok(());
        }
        self.require_finite("prox", out)
    }

    /// out ← the diagonal of the prox's derivative, or `false` if some process has none.
    pub fn prox_derivative(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> Result<bool, Error> {
        let missing = self.call("prox_derivative", FUNCTIONS, |problem| {
            match problem.regularizer().map(|r| r.prox_derivative(v, steps, out)) {
                None | Some(Err(CallbackError::Unsupported)) => Ok(true),
                Some(other) => other.map(|()| false),
            }
        })?;
        Ok(!self.kernels.any(missing)?)
    }

    /// Makes `x` the point of linearization, and evaluates ∇f there.
    pub fn linearize(&mut self, x: &[T], gradient: &mut [T]) -> Result<(), Error> {
        self.announce(x)?;
        self.call("gradient", FUNCTIONS, |problem| problem.gradient(x, gradient))?;
        self.counts.gradients += 1;
        self.require_finite("gradient", gradient)
    }

    /// Makes `x` the point of linearization.
    pub fn announce(&mut self, x: &[T]) -> Result<(), Error> {
        self.displaced = false;
        self.call("linearize", FUNCTIONS, |problem| problem.linearize(x))
    }

    /// Notes that the last linearization was an excursion, so the next product announces its point.
    pub fn end_excursion(&mut self) {
        self.displaced = true;
    }

    pub fn jacobian(&mut self, x: &[T], v: &[T], out: &mut [T]) -> Result<(), Error> {
        self.product("jacobian_product", x, out, |problem, out| problem.jacobian_product(x, v, out))
    }

    pub fn jacobian_transpose(&mut self, x: &[T], w: &[T], out: &mut [T]) -> Result<(), Error> {
        self.product("jacobian_transpose_product", x, out, |problem, out| {
            problem.jacobian_transpose_product(x, w, out)
        })
    }

    /// out ← ∇²L(x, y)·v, or `false` if the problem has no such product.
    pub fn hessian(&mut self, x: &[T], y: &[T], v: &[T], out: &mut [T]) -> Result<bool, Error> {
        let offered = self.optional("hessian_product", PRODUCTS, x, out, |p, out| {
            p.hessian_product(x, y, v, out)
        })?;
        self.counts.hessian_products += usize::from(offered);
        Ok(offered)
    }

    pub fn jacobian_values(&mut self, x: &[T], values: &mut [T]) -> Result<bool, Error> {
        self.optional("jacobian_values", FUNCTIONS, x, values, |problem, values| {
            problem.jacobian_values(x, values)
        })
    }

    pub fn hessian_values(&mut self, x: &[T], y: &[T], values: &mut [T]) -> Result<bool, Error> {
        self.optional("hessian_values", FUNCTIONS, x, values, |problem, values| {
            problem.hessian_values(x, y, values)
        })
    }

    pub fn update_preconditioner(&mut self, x: &[T], d: &[T], e: &[T]) -> Result<(), Error> {
        self.return_to(x)?;
        self.call("preconditioner", PRECONDITIONER, |problem| {
            problem.preconditioner().ok_or(CallbackError::Unsupported)?.update(x, d, e)
        })
    }

    /// The Krylov solvers check the result for NaN, on a pass that they make anyway.
    pub fn precondition(&mut self, x: &[T], r: &[T], out: &mut [T]) -> Result<(), Error> {
        self.return_to(x)?;
        self.call("preconditioner", PRECONDITIONER, |problem| {
            problem.preconditioner().ok_or(CallbackError::Unsupported)?.apply(r, out)
        })
    }

    /// out ← A⁻¹·r, or A⁻ᵀ·r if `transposed`, as the problem approximates it.
    pub fn state_solve(
        &mut self,
        transposed: bool,
        x: &[T],
        r: &[T],
        out: &mut [T],
    ) -> Result<(), Error> {
        let name = if transposed { "adjoint_solve" } else { "state_solve" };
        self.return_to(x)?;
        self.call(name, SOLVES, |problem| {
            if transposed {
                problem.adjoint_solve(x, r, out)
            } else {
                problem.state_solve(x, r, out)
            }
        })?;
        self.counts.state_solves += 1;
        self.require_finite(name, out)
    }

    /// out ← M·v, or `false` if the problem has no metric. Where `v` has overflowed, it may be anything.
    pub fn metric_product(&mut self, v: &[T], out: &mut [T]) -> Result<bool, Error> {
        let offered = self.offered("metric_product", SOLVES, |p| p.metric_product(v, out))?;
        if offered {
            self.require_finite_image("metric_product", v, out)?;
        }
        Ok(offered)
    }

    /// Whether the problem has a metric solve, which is tried on `g`.
    pub fn has_metric_solve(&mut self, g: &[T], out: &mut [T]) -> Result<bool, Error> {
        self.offered("metric_solve", SOLVES, |problem| problem.metric_solve(g, out))
    }

    /// out ← M⁻¹·g.
    pub fn metric_solve(&mut self, g: &[T], out: &mut [T]) -> Result<(), Error> {
        self.call("metric_solve", SOLVES, |problem| problem.metric_solve(g, out))?;
        self.counts.metric_solves += 1;
        self.require_finite_image("metric_solve", g, out)
    }

    fn product(
        &mut self,
        name: &'static str,
        x: &[T],
        out: &mut [T],
        f: impl FnOnce(&mut dyn Problem<T>, &mut [T]) -> CallbackResult,
    ) -> Result<(), Error> {
        if !self.constrained {
            self.kernels.fill(out, 0.0);
            return Ok(());
        }
        if self.counts.products >= self.limits.products {
            return Err(Error::Interrupted(Interruption::Products));
        }
        self.return_to(x)?;
        self.call(name, PRODUCTS, |problem| f(problem, out))?;
        self.counts.products += 1;
        self.require_finite(name, out)
    }

    /// Calls a callback that the problem need not have, at `x`, and returns whether it has.
    fn optional(
        &mut self,
        name: &'static str,
        clock: Clock,
        x: &[T],
        out: &mut [T],
        f: impl FnOnce(&mut dyn Problem<T>, &mut [T]) -> CallbackResult,
    ) -> Result<bool, Error> {
        self.return_to(x)?;
        let offered = self.offered(name, clock, |problem| f(problem, out))?;
        if offered {
            self.require_finite(name, out)?;
        }
        Ok(offered)
    }

    fn offered(
        &mut self,
        name: &'static str,
        clock: Clock,
        f: impl FnOnce(&mut dyn Problem<T>) -> CallbackResult,
    ) -> Result<bool, Error> {
        let missing = self.call(name, clock, |problem| match f(problem) {
            Err(CallbackError::Unsupported) => Ok(true),
            other => other.map(|()| false),
        })?;
        Ok(!missing)
    }

    fn return_to(&mut self, x: &[T]) -> Result<(), Error> {
        if self.displaced { self.announce(x) } else { Ok(()) }
    }

    fn call<V: Default>(
        &mut self,
        name: &'static str,
        clock: Clock,
        f: impl FnOnce(&mut dyn Problem<T>) -> CallbackResult<V>,
    ) -> Result<V, Error> {
        let now = self.check_limits()?;
        if let Some(line) = self.pulse.as_mut().and_then(|pulse| pulse.line(now, &self.counts)) {
            table::print_line(line);
        }
        let result = f(self.problem);
        clock(&mut self.times, now.elapsed());
        self.kernels.guard(name, result)
    }

    /// Fails if time is up or a stop is requested, and returns the time.
    pub fn check_limits(&self) -> Result<Instant, Error> {
        let now = Instant::now();
        if (now - self.began).as_secs_f64() > self.limits.seconds {
            self.kernels.defer(Error::Interrupted(Interruption::Time))?;
        }
        if self.limits.stop.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            self.kernels.defer(Error::Interrupted(Interruption::Requested))?;
        }
        Ok(now)
    }

    fn is_finite(&self, values: &[T]) -> bool {
        let [poison] = self.kernels.local_map_sum([], [values], |[], [v]| ([], [v * 0.0]));
        poison == 0.0
    }

    /// A linear map is not at fault if its `input` was on the way to an overflow.
    fn require_finite_image(
        &self,
        name: &'static str,
        input: &[T],
        out: &[T],
    ) -> Result<(), Error> {
        let is_moderate = |v: &T| v.abs() < T::max_value().sqrt();
        if self.is_finite(out) || !input.iter().all(is_moderate) {
            return Ok(());
        }
        self.require_finite(name, out)
    }

    fn require_finite(&self, name: &'static str, values: &[T]) -> Result<(), Error> {
        if self.is_finite(values) {
            Ok(())
        } else {
            self.kernels.defer(CallbackError::Undefined.into_error(name))
        }
    }
}

/// Turns "undefined" into NaN.
fn defined(value: CallbackResult<f64>) -> CallbackResult<f64> {
    match value {
        Err(CallbackError::Undefined) => Ok(f64::NAN),
        other => other,
    }
}
