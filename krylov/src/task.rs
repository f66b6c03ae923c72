//! What both methods do around their recurrences: checks, scaling, true residuals and restarts.

use exapen_core::internal::{check_length, occupy};
use exapen_core::{CallbackError, Error, Kernels, Scalar};

use crate::{Ending, Outcome, Settings, System};

/// A restart must cut the true residual by this factor, or rounding has the upper hand.
pub(crate) const PROGRESS: f64 = 0.5;

/// A restart asks its recurrences for this factor at least, so that it can show [`PROGRESS`].
const RESTART_AIM: f64 = 0.125;

/// A negative rᵀP·r within this many epsilons of its reference is rounding.
const ROUNDING: f64 = 100.0;

/// The default limit on iterations, for each unknown and in addition. Rounding delays convergence
/// well past the n iterations of exact arithmetic.
const DEFAULT_ITERATIONS: (usize, usize) = (20, 100);

/// A unit's binary exponent stays within this, so that its inverse is a normal number too.
const MAX_EXPONENT: f64 = 1000.0;

/// One solve. Residuals, directions and all norms are in multiples of `unit`; x and b are not.
pub(crate) struct Task<'k, 'a, T: Scalar> {
    pub kernels: &'k Kernels,
    pub system: System<'a, T>,
    pub settings: &'k Settings,
    pub b: &'k [T],
    /// A power of two: 1, unless b is so large or small that squares would leave the range.
    pub unit: f64,
    pub b_norm: f64,
    pub tolerance: f64,
    pub max_iterations: usize,
    pub iterations: usize,
    pub residual_norm: f64,
    pub solution_norm: f64,
    pub nonpositive_curvature: bool,
    /// The largest rᵀP·r with which recurrences have started.
    pub first_product: f64,
}

impl<'k, 'a, T: Scalar> Task<'k, 'a, T> {
    /// Checks the input, sets x to the start and leaves its residual in `r`.
    pub fn start(
        kernels: &'k Kernels,
        system: System<'a, T>,
        settings: &'k Settings,
        b: &'k [T],
        x: &mut [T],
        r: &mut [T],
    ) -> Result<Self, Error> {
        let checked = (system.check(b.len()))
            .and_then(|()| check_length("the solution", x.len(), b.len()))
            .and_then(|()| settings.check());
        let mut task = Self {
            kernels,
            system,
            settings,
            b,
            unit: 1.0,
            b_norm: 0.0,
            tolerance: 0.0,
            max_iterations: 0,
            iterations: 0,
            residual_norm: 0.0,
            solution_norm: 0.0,
            nonpositive_curvature: false,
            first_product: 0.0,
        };
        task.load(checked, x, r)?;
        // A quarter of the exponent range leaves room for squares, for A and for convergence.
        let limit = T::max_value().widen().sqrt().sqrt();
        if !(1.0 / limit..limit).contains(&task.b_norm) {
            let largest = kernels.norm_max(b)?;
            if largest.is_infinite() {
                return Err(Error::InvalidInput("the right-hand side is not finite".into()));
            }
            task.unit = largest.log2().round().clamp(-MAX_EXPONENT, MAX_EXPONENT).exp2();
            task.load(Ok(()), x, r)?;
        }
        task.measure_against(task.b_norm);
        if settings.warm_start {
            if task.b_norm > 0.0 {
                task.recompute_residual(x, r)?;
            }
            // A start whose residual drowns b is worse than none.
            if task.b_norm == 0.0 || task.residual_norm * T::EPSILON > task.b_norm {
                task.start_from_zero(x, r);
            }
        }
        Ok(task)
    }

    /// One pass that sets r = b, clears x for a cold start, measures b and looks for bad entries.
    fn load(&mut self, checked: Result<(), Error>, x: &mut [T], r: &mut [T]) -> Result<(), Error> {
        let (warm, scale) = (self.settings.warm_start, 1.0 / self.unit);
        let (weights, norms) = self.norms(self.b);
        let mut sums = [0.0; 4];
        match checked {
            Err(error) => self.kernels.defer(error)?,
            Ok(()) => {
                let [squares, bad_start, bad_weights] =
                    self.kernels.local_map_sum([x, r], [self.b, weights], move |[x, _], [b, w]| {
                        let (x, r) = (if warm { x } else { 0.0 }, scale * b);
                        let bad_weight = norms.weighted & !(w + 0.0 * w > 0.0);
                        // A product with 0 shows what is not finite. `is_finite` is not vectorized.
                        let bad = [0.0 * x != 0.0, bad_weight].map(f64::from);
                        ([x, r], [norms.residual(r, w), bad[0], bad[1]])
                    });
                sums = [squares, bad_start, bad_weights, self.b.len() as f64];
            }
        }
        self.kernels.all_sum(&mut sums)?;
        let [squares, bad_start, bad_weights, unknowns] = sums;
        if bad_start + bad_weights > 0.0 {
            return Err(Error::InvalidInput(if bad_start > 0.0 {
                format!("{bad_start} entries of the start are not finite")
            } else {
                format!("{bad_weights} weights are not positive and finite")
            }));
        }
        let default = DEFAULT_ITERATIONS.0 * unknowns as usize + DEFAULT_ITERATIONS.1;
        self.max_iterations = self.settings.max_iterations.unwrap_or(default);
        self.b_norm = squares.sqrt();
        self.residual_norm = self.b_norm;
        Ok(())
    }

    /// Sets x = 0 and r = b.
    pub fn start_from_zero(&mut self, x: &mut [T], r: &mut [T]) {
        self.kernels.fill(x, 0.0);
        self.copy_b(r);
        (self.residual_norm, self.solution_norm) = (self.b_norm, 0.0);
    }

    /// Sets r = b.
    pub fn copy_b(&self, r: &mut [T]) {
        let scale = 1.0 / self.unit;
        self.kernels.map([r], [self.b], move |_, [b]| [scale * b]);
    }

    /// Sets the tolerance for a norm in which b has this size.
    pub fn measure_against(&mut self, b_norm: f64) {
        let relative = self.settings.relative_tolerance.unwrap_or(T::EPSILON.sqrt());
        self.tolerance = (relative * b_norm).max(self.settings.absolute_tolerance / self.unit);
    }

    /// The weights as a kernel's input, and the norms' terms. Without weights the input is
    /// `stand_in`, a vector that the kernel reads anyway.
    pub fn norms<'v>(&self, stand_in: &'v [T]) -> (&'v [T], Norms)
    where
        'a: 'v,
    {
        let weights = self.system.weights;
        (weights.unwrap_or(stand_in), Norms { weighted: weights.is_some(), scale: 1.0 / self.unit })
    }

    /// out = A·v, without the shift.
    pub fn apply(&mut self, v: &[T], out: &mut [T]) -> Result<(), Error> {
        self.kernels.guard("operator", self.system.operator.apply(v, out))
    }

    pub fn is_preconditioned(&self) -> bool {
        self.system.preconditioner.is_some()
    }

    /// Sets z = P·r and returns this process's part of rᵀz. Without a preconditioner it returns
    /// `squares`, which is to be that part of rᵀr, and leaves z alone.
    pub fn precondition(&mut self, r: &[T], z: &mut [T], squares: f64) -> Result<f64, Error> {
        let Some(preconditioner) = &mut self.system.preconditioner else { return Ok(squares) };
        self.kernels.guard("preconditioner", preconditioner.apply(r, z))?;
        Ok(self.kernels.local_map_sum([], [r, z], |[], [r, z]| ([], [r * z]))[0])
    }

    /// Sets z = P·r, or z = r without a preconditioner, and returns rᵀz. That is 0 if rounding
    /// has made it negative.
    pub fn first_direction(&mut self, r: &[T], z: &mut [T]) -> Result<f64, Error> {
        let mut product = if self.is_preconditioned() {
            [self.precondition(r, z, 0.0)?]
        } else {
            self.kernels.local_map_sum([z], [r], |_, [r]| ([r], [r * r]))
        };
        self.kernels.all_sum(&mut product)?;
        let is_positive = self.is_positive(product[0], self.first_product)?;
        self.first_product = self.first_product.max(product[0]);
        Ok(if is_positive { product[0] } else { 0.0 })
    }

    /// Whether `product`, which is rᵀP·r, is positive. Where it is not, that is an error unless
    /// it is rounding next to `reference`. Nothing is rounding next to a reference of 0.
    pub fn is_positive(&self, product: f64, reference: f64) -> Result<bool, Error> {
        let source = if self.is_preconditioned() { "preconditioner" } else { "operator" };
        if finite(product, source)? > 0.0 {
            return Ok(true);
        }
        if !self.is_preconditioned() || -product < ROUNDING * T::EPSILON * reference {
            return Ok(false);
        }
        let iteration = self.iterations;
        Err(Error::IndefinitePreconditioner(format!(
            "rᵀPr = {product:.2e} in iteration {iteration}"
        )))
    }

    /// Sets r = b − (A + shift·I)·x with a product, and measures r and x.
    pub fn recompute_residual(&mut self, x: &[T], r: &mut [T]) -> Result<(), Error> {
        self.apply(x, r)?;
        let (shift, (weights, norms)) = (self.system.shift, self.norms(self.b));
        let [residual, solution, bad] =
            self.kernels.map_sum([r], [self.b, x, weights], move |[ax], [b, x, w]| {
                let r = (b - ax - shift * x) * norms.scale;
                ([r], [norms.residual(r, w), norms.solution(x, w), 0.0 * ax])
            })?;
        finite(bad, "operator")?;
        (self.residual_norm, self.solution_norm) = (residual.sqrt(), solution.sqrt());
        Ok(())
    }

    pub fn has_converged(&self) -> bool {
        self.residual_norm <= self.tolerance
    }

    /// The residual norm at which recurrences that start now should end. Past a factor of epsilon
    /// they say nothing about the true residual.
    pub fn aim(&self, is_restart: bool) -> f64 {
        let start = self.residual_norm;
        let aim = if is_restart { self.tolerance.min(RESTART_AIM * start) } else { self.tolerance };
        aim.max(T::EPSILON * start)
    }

    /// The limit that forbids another iteration, if any.
    pub fn limit(&self) -> Option<Ending> {
        if self.iterations > 0 && self.solution_norm * self.unit > self.settings.max_solution_norm {
            return Some(Ending::SolutionNormLimit);
        }
        (self.iterations >= self.max_iterations).then_some(Ending::IterationLimit)
    }

    pub fn outcome(&self, ending: Ending) -> Outcome {
        Outcome {
            ending,
            iterations: self.iterations,
            residual_norm: self.residual_norm * self.unit,
            solution_norm: self.solution_norm * self.unit,
            nonpositive_curvature: self.nonpositive_curvature,
        }
    }
}

/// An entry's terms in the squared norms.
#[derive(Clone, Copy)]
pub(crate) struct Norms {
    weighted: bool,
    scale: f64,
}

impl Norms {
    #[inline(always)]
    pub fn residual(self, r: f64, weight: f64) -> f64 {
        if self.weighted { weight * r * r } else { r * r }
    }

    #[inline(always)]
    pub fn solution(self, x: f64, weight: f64) -> f64 {
        let x = x * self.scale;
        if self.weighted { x * x / weight } else { x * x }
    }
}

/// Blames the callback of this name if `value`, a sum over its output, is not finite.
pub(crate) fn finite(value: f64, callback: &'static str) -> Result<f64, Error> {
    if value.is_finite() { Ok(value) } else { Err(CallbackError::Undefined.into_error(callback)) }
}

/// Gives each vector this length. One that has it already keeps its entries.
pub(crate) fn fit<T: Scalar, const N: usize>(vectors: [&mut Vec<T>; N], length: usize) {
    for vector in vectors.into_iter().filter(|vector| vector.len() != length) {
        occupy(vector, length);
    }
}
