//! Directional derivatives by extrapolated one-sided differences, with an estimate of their error.

use std::ops::Range;

use super::adjoint::Named;
use super::{DerivativeMismatch, TRANSPOSE, bisect, masked, output};
use crate::error::check_length;
use crate::random::Random;
use crate::{CallbackError, CallbackResult, Error, Operator, Problem, Scalar};

/// Points along a direction. Their steps span five orders of magnitude, since the best is unknown.
const POINTS: usize = 9;

/// Each step is this many times shorter than the one before.
const RATIO: f64 = 4.0;

/// A discrepancy counts when it is this many times the differences' estimated error.
const SAFETY: f64 = 8.0;

/// Up to this many variables are tried one by one, so that no large entry hides a small one.
const FEW_VARIABLES: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Derivative {
    Gradient,
    Jacobian,
    Hessian,
}

/// One row of a directional derivative.
#[derive(Clone, Copy)]
struct Comparison {
    found: f64,
    expected: f64,
    uncertainty: f64,
}

impl Comparison {
    /// From a function's value at step 0 and at `steps`, where NaN stands for undefined.
    fn new<T: Scalar>(
        found: f64,
        base: f64,
        values: [f64; POINTS],
        steps: &[f64; POINTS],
    ) -> Option<Self> {
        let mut slopes: [f64; POINTS] = std::array::from_fn(|k| (values[k] - base) / steps[k]);
        // Two rounds of Richardson extrapolation, each of which uses up the last slope.
        for (round, factor) in [(1, RATIO), (2, RATIO * RATIO)] {
            for k in 0..POINTS - round {
                slopes[k] = (factor * slopes[k + 1] - slopes[k]) / (factor - 1.0);
            }
        }
        let estimates = (0..POINTS - 3).map(|k| {
            let rounding = T::EPSILON * (base.abs() + slopes[k].abs()) / steps[k + 2];
            let uncertainty = (slopes[k] - slopes[k + 1]).abs() + rounding;
            Self { found, expected: slopes[k], uncertainty }
        });
        let mut estimates = estimates.filter(|estimate| estimate.uncertainty.is_finite());
        let best = estimates.clone().min_by(|a, b| a.uncertainty.total_cmp(&b.uncertainty));
        // Long steps can agree with each other and miss a narrow feature that a short one sees.
        estimates.find(|estimate| estimate.gap() <= T::EPSILON.sqrt() * found.abs()).or(best)
    }

    fn gap(&self) -> f64 {
        (self.found - self.expected).abs()
    }

    /// Above 1 if the discrepancy is beyond both the uncertainty and this relative tolerance.
    fn excess(&self, tolerance: f64) -> f64 {
        let allowed = SAFETY * self.uncertainty + tolerance * self.found.abs();
        self.gap() / allowed.max(f64::MIN_POSITIVE)
    }
}

pub(super) struct Checker<'a, T> {
    problem: &'a mut dyn Problem<T>,
    x: Vec<T>,
    /// Random, of the size of x, and short enough that x + direction is within the bounds.
    direction: Vec<T>,
    multipliers: Vec<T>,
    /// Whether x is the problem's point of linearization.
    linearized: bool,
}

impl<'a, T: Scalar> Checker<'a, T> {
    pub(super) fn new(problem: &'a mut dyn Problem<T>, x: &[T]) -> Result<Self, Error> {
        check_length("x", x.len(), problem.variable_count())?;
        let bounds = problem.variable_bounds();
        if let Some((lower, upper)) = bounds {
            check_length("the lower bound of x", lower.len(), x.len())?;
            check_length("the upper bound of x", upper.len(), x.len())?;
        }
        let mut random = Random::new(2);
        let (mut x, mut direction) = (x.to_vec(), Vec::with_capacity(x.len()));
        for (j, x) in x.iter_mut().enumerate() {
            let unbounded = (T::neg_infinity(), T::infinity());
            let (lower, upper) = bounds.map_or(unbounded, |(lower, upper)| (lower[j], upper[j]));
            if !(x.is_finite() && lower <= upper) {
                return Err(Error::InvalidInput(format!(
                    "x[{j}] = {x} must be finite, and its bounds [{lower}, {upper}] in order"
                )));
            }
            *x = x.max(lower).min(upper);
            let size = x.abs().max(T::one());
            let (below, above) = ((*x - lower).min(size), (upper - *x).min(size));
            let share = random.probe() / 1.5;
            let rises = if above == below { share > 0.0 } else { above > below };
            direction.push(T::narrow(share.abs()) * if rises { above } else { -below });
        }
        let multipliers = (0..problem.constraint_count()).map(|_| T::narrow(random.probe()));
        Ok(Self { multipliers: multipliers.collect(), problem, x, direction, linearized: false })
    }

    pub(super) fn has_constraints(&self) -> bool {
        !self.multipliers.is_empty()
    }

    pub(super) fn has_hessian(&mut self) -> Result<bool, Error> {
        self.linearize()?;
        let mut out = self.x.clone();
        match self.problem.hessian_product(&self.x, &self.multipliers, &self.direction, &mut out) {
            Err(CallbackError::Unsupported) => Ok(false),
            result => result.map(|()| true).map_err(|error| error.into_error("hessian_product")),
        }
    }

    pub(super) fn jacobian(&mut self) -> Result<Named<impl Operator<T>>, Error> {
        self.linearize()?;
        Ok(Named { operator: self, names: ["jacobian_product", TRANSPOSE] })
    }

    /// A wrong entry of this derivative.
    pub(super) fn search(&mut self, kind: Derivative) -> Result<Option<DerivativeMismatch>, Error> {
        let n = self.x.len();
        let base = self.function(kind, &self.x.clone())?;
        let width = if n <= FEW_VARIABLES { 1 } else { n };
        for columns in (0..n).step_by(width).map(|start| start..start + width) {
            let rows = self.compare(kind, &base, columns.clone())?;
            let excesses = rows.iter().map(|row| row.excess(T::EPSILON.sqrt())).enumerate();
            let worst = excesses.max_by(|a, b| a.1.total_cmp(&b.1));
            let Some((row, _)) = worst.filter(|&(_, excess)| excess > 1.0) else { continue };
            let column = bisect(columns, |part| Ok(self.compare(kind, &base, part)?[row].gap()))?;
            let entry = self.compare(kind, &base, column..column + 1)?[row];
            // A sum of entries is suspect at half the digits; one entry is wrong at a third.
            if entry.excess(T::EPSILON.cbrt()) > 1.0 {
                let length = self.direction[column].widen();
                let (found, expected) = (entry.found / length, entry.expected / length);
                let callback = kind.callbacks().1;
                return Ok(Some(DerivativeMismatch { callback, row, column, found, expected }));
            }
        }
        Ok(None)
    }

    /// Each row's derivative along these columns of the direction.
    fn compare(
        &mut self,
        kind: Derivative,
        base: &[f64],
        columns: Range<usize>,
    ) -> Result<Vec<Comparison>, Error> {
        let v = masked(&self.direction, columns);
        let found = self.derivative(kind, &v)?;
        let longest = T::EPSILON.powf(1.0 / 6.0);
        let steps: [f64; POINTS] = std::array::from_fn(|k| longest / RATIO.powi(k as i32));
        let mut values = Vec::with_capacity(POINTS);
        for step in steps.map(T::narrow) {
            let point = Vec::from_iter(self.x.iter().zip(&v).map(|(&x, &v)| x + step * v));
            values.push(match self.function(kind, &point) {
                Err(Error::Undefined { .. }) => vec![f64::NAN; base.len()],
                result => result?,
            });
        }
        let row = |i: usize| {
            Comparison::new::<T>(found[i], base[i], std::array::from_fn(|k| values[k][i]), &steps)
                .ok_or_else(|| CallbackError::Undefined.into_error(kind.callbacks().0))
        };
        (0..base.len()).map(row).collect()
    }

    /// The function whose derivative `kind` is: f, c or ∇ₓL.
    fn function(&mut self, kind: Derivative, x: &[T]) -> Result<Vec<f64>, Error> {
        let (problem, y) = (&mut *self.problem, &self.multipliers);
        let f = output("objective", 1, |out| problem.objective(x).map(|f| out[0] = f))?;
        let c = output("constraints", y.len(), |c| problem.constraints(x, c))?;
        match kind {
            Derivative::Gradient => Ok(f),
            Derivative::Jacobian => Ok(c),
            Derivative::Hessian => {
                self.linearized = false;
                problem.linearize(x).map_err(|error| error.into_error("linearize"))?;
                let gradient = output("gradient", x.len(), |out| problem.gradient(x, out))?;
                let product = output(TRANSPOSE, x.len(), |out| {
                    problem.jacobian_transpose_product(x, y, out)
                })?;
                Ok(gradient.iter().zip(product).map(|(g, product)| g + product).collect())
            }
        }
    }

    /// The derivative along `v`, according to the problem.
    fn derivative(&mut self, kind: Derivative, v: &[T]) -> Result<Vec<f64>, Error> {
        self.linearize()?;
        let (problem, x, y) = (&mut *self.problem, &self.x, &self.multipliers);
        let name = kind.callbacks().1;
        match kind {
            Derivative::Gradient => {
                let gradient = output(name, x.len(), |out| problem.gradient(x, out))?;
                Ok(vec![gradient.iter().zip(v).map(|(g, v)| g * v.widen()).sum()])
            }
            Derivative::Jacobian => {
                output(name, y.len(), |out| problem.jacobian_product(x, v, out))
            }
            Derivative::Hessian => {
                output(name, x.len(), |out| problem.hessian_product(x, y, v, out))
            }
        }
    }

    fn linearize(&mut self) -> Result<(), Error> {
        if !std::mem::replace(&mut self.linearized, true) {
            self.problem.linearize(&self.x).map_err(|error| error.into_error("linearize"))?;
        }
        Ok(())
    }
}

impl Derivative {
    /// The callbacks of the function and of its derivative.
    fn callbacks(self) -> (&'static str, &'static str) {
        match self {
            Self::Gradient => ("objective", "gradient"),
            Self::Jacobian => ("constraints", "jacobian_product"),
            Self::Hessian => ("gradient", "hessian_product"),
        }
    }
}

/// J(x).
impl<T: Scalar> Operator<T> for Checker<'_, T> {
    fn rows(&self) -> usize {
        self.multipliers.len()
    }

    fn columns(&self) -> usize {
        self.x.len()
    }

    fn apply(&mut self, v: &[T], out: &mut [T]) -> CallbackResult {
        self.problem.jacobian_product(&self.x, v, out)
    }

    fn apply_transpose(&mut self, w: &[T], out: &mut [T]) -> CallbackResult {
        self.problem.jacobian_transpose_product(&self.x, w, out)
    }
}
