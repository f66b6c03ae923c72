//! Mehrotra's predictor-corrector method, for quadratic programs whose active set is not known.
//! Its cost hardly depends on degeneracy or on the number of rows.
//!
//! The barriers are on the step s and on slacks t with J·s − t = 0. Bounds are taken relative to x
//! and c, so that small gaps keep their digits. The solve is inexact, as far as the point is from a solution.

use exapen_core::internal::reset;
use exapen_core::{Error, Scalar};

use super::ActiveSet;
use super::barrier::{Barrier, Region, Target};
use crate::engine::step::{Accuracy, IfConvex, NEGLIGIBLE, StepSolver};
use crate::engine::{Quadratic, Regularization};
use crate::model::{Context, excess};

const ITERATIONS: usize = 60;

/// The first barrier parameter, over the largest force in the program.
const FIRST_BARRIER: f64 = 10.0;

/// The last barrier parameter, as a share of the tolerance on complementarity.
const LAST_BARRIER: f64 = 1e-4;

/// The share of the way to the boundary that a step may go.
const TO_BOUNDARY: f64 = 0.995;

/// After a shorter predictor than this, its second-order term would mislead.
const TRUSTED_PREDICTOR: f64 = 0.1;

/// The relative accuracy of the linear solves.
const FORCING: f64 = 1e-6;

/// Multipliers this far beyond their limit, and beyond their start, are diverging. In the first
/// iterations they only balance the barrier.
const DIVERGENCE: f64 = 1e2;
const TRANSIENT: usize = 10;

/// A solve ends when it has left a share of the violation, and of the model's fall: the error of the
/// point, but within this range. Far from a solution the model deserves no more.
const REMAINDER: [f64; 2] = [1e-6, 1e-3];

/// An unfinished solve is still of use if it left less than these shares of its first residuals, and
/// of the violation.
const USABLE: [f64; 2] = [1e-4, 0.5];

/// A violation has stopped falling when an iteration leaves this share of it.
const STUBBORN: f64 = 0.5;

/// It is then accepted, if it is below this share of the point's own, and below its error times that.
const ACCEPTED: f64 = 0.1;

/// The barrier on one vector, with that vector's bounds, values and steps.
#[derive(Default)]
struct Side<T> {
    barrier: Barrier<T>,
    lower: Vec<T>,
    upper: Vec<T>,
    values: Vec<T>,
    direction: Vec<T>,
    predictor: Vec<T>,
}

#[derive(Default)]
pub(crate) struct PredictorCorrector<T> {
    variables: Side<T>,
    rows: Side<T>,
    /// The part of J·s − t that is accepted.
    offset: Vec<T>,
}

impl<T: Scalar> Side<T> {
    fn resize(&mut self, length: usize) {
        self.barrier.resize(length);
        let Self { lower, upper, values, direction, predictor, .. } = self;
        [lower, upper, values, direction, predictor].into_iter().for_each(|v| reset(v, length));
    }

    /// Starts on the central path, with gaps of about `least` in the units that `weights` give. A
    /// bound that is violated gets a gap as large as its violation. Returns the bounds' total mass
    /// on this process.
    fn center(
        &mut self,
        cx: &Context<'_, T>,
        [origin, lower, upper, masses, weights]: [&[T]; 5],
        (least, mu): (f64, f64),
    ) -> f64 {
        let [mass] = cx.kernels.local_map_sum(
            [&mut self.lower, &mut self.upper, &mut self.values],
            [origin, lower, upper, masses, weights],
            |_, [origin, low, high, mass, w]| {
                let [low, high] = [low - origin, high - origin].map(|v| T::narrow(v).widen());
                let gap = (least * (mass / w).sqrt()).max(low).max(-high).min(0.5 * (high - low));
                let value = T::narrow(0f64.max(low + gap).min(high - gap)).widen();
                // Bounds with no number between them hold their entry.
                let open = low < value && value < high;
                let count = f64::from(low.is_finite()) + f64::from(high.is_finite());
                (
                    if open { [low, high, value] } else { [value; 3] },
                    [f64::from(open) * count * mass],
                )
            },
        );
        let region =
            Region { kernels: cx.kernels, lower: &self.lower, upper: &self.upper, weights: masses };
        self.barrier.center(region, &self.values, mu);
        mass
    }
}

/// What is asked of a solve.
#[derive(Clone, Copy)]
pub(crate) struct Demand {
    /// The rows give way by this times their multipliers.
    pub softness: f64,
    /// The largest norm of the multipliers that is of use; ∞ for elastic rows.
    pub limit: f64,
    /// The violation at the current point, and one that does not matter.
    pub violation: f64,
    pub negligible: f64,
    /// The KKT error there.
    pub error: f64,
}

/// The state of a solve.
#[derive(Clone, Copy)]
struct Path {
    /// μ, its last value, and the total mass of the bounds.
    mu: f64,
    last: f64,
    mass: f64,
    softness: f64,
    /// Times μ, a softness in the matrix alone, which damps the multipliers' steps (Pougkakiotis and
    /// Gondzio, 2021). Without it they run away where the rows leave the bounds no interior.
    damping: f64,
    /// The step is of use as it is.
    usable: bool,
}

/// What one Newton step aims for: μ, and whether it corrects the predictor to second order.
type Aim = (f64, bool);

impl<T: Scalar> PredictorCorrector<T> {
    pub fn resize(&mut self, cx: &Context<'_, T>) {
        let (n, m) = cx.lengths();
        self.variables.resize(if cx.model.variables.any_finite { n } else { 0 });
        self.rows.resize(if cx.has_inequalities() { m } else { 0 });
        reset(&mut self.offset, self.rows.values.len());
    }

    /// Calls `f` for the variables, if they have bounds, and for the rows. Returns both results.
    fn each(
        &mut self,
        cx: &Context<'_, T>,
        (mu, corrected): Aim,
        mut f: impl FnMut(&mut Barrier<T>, Region<'_, T>, [&mut Vec<T>; 2], Target<'_, T>) -> f64,
    ) -> [f64; 2] {
        let bounded = cx.model.variables.any_finite;
        let variables = (bounded, &mut self.variables, cx.model.metric.masses());
        [variables, (true, &mut self.rows, cx.model.scales.row_masses())].map(
            |(present, Side { barrier, lower, upper, values, direction, predictor }, weights)| {
                let region = Region { kernels: cx.kernels, lower, upper, weights };
                let target = Target { mu, predictor: corrected.then_some(predictor) };
                if present { f(barrier, region, [values, direction], target) } else { 0.0 }
            },
        )
    }

    /// Minimizes the `program`. σ rises where the curvature is negative. Returns whether the step is
    /// of use, and leaves the active set that it suggests in `guess`.
    pub fn minimize(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        (program, regularization): (&mut Quadratic<T>, &mut Regularization),
        demand: &Demand,
        guess: &mut ActiveSet<T>,
    ) -> Result<bool, Error> {
        let (kernels, y) = (cx.kernels, &cx.model.at.multipliers[..]);
        let Demand { limit, violation, negligible, error, .. } = *demand;
        let mut path = self.start(cx, solver, program, demand)?;
        let hopeless = DIVERGENCE * limit.max(cx.multiplier_norm(y, Some(&program.step.dy))?);
        let share = error.clamp(REMAINDER[0], REMAINDER[1]).max(T::EPSILON.sqrt());
        // `left` is the share of the first residuals that remains.
        let (mut left, mut unmet, mut accepted, mut iterations) = (1.0f64, f64::INFINITY, false, 0);
        for _ in 0..ITERATIONS + Regularization::ATTEMPTS {
            let (aim, reach) = match self.predict_and_correct(cx, solver, program, &path)? {
                Ok(found) if found.1.is_finite() => found,
                Ok(_) => break,
                Err(evidence) => {
                    regularization.convexify(evidence);
                    program.form.shift = regularization.value;
                    program.refresh(cx, solver)?;
                    continue;
                }
            };
            let length = (TO_BOUNDARY / reach).min(1.0);
            path.mu = self.complementarity(cx, aim, length)? / path.mass;
            self.advance(cx, aim, length, guess);
            if !program.advance(cx, length)?
                || iterations >= TRANSIENT
                    && cx.multiplier_norm(y, Some(&program.step.dy))? > hopeless
            {
                return Ok(false);
            }
            (left, iterations) = ((1.0 - length) * left, iterations + 1);
            program.refresh_all(cx, solver)?;
            cx.jacobian_transpose(&program.step.dy, &mut program.step.jt_dy)?;

            let before = std::mem::replace(&mut unmet, self.unmet(cx, program, &path)?);
            let stubborn = unmet > STUBBORN * before;
            if stubborn
                && !accepted
                && limit.is_finite()
                && unmet <= ACCEPTED.min(error) * violation
            {
                self.accept_residual(cx, program, &path);
                accepted = true;
            }
            let met = accepted
                || unmet <= (share * violation).max(NEGLIGIBLE * negligible)
                || stubborn && path.mu <= path.last;
            let fall =
                program.energy.abs() + kernels.dot(&program.step.s, &cx.model.at.gradient)?.abs();
            let closed = path.mu <= path.last.max(share * fall / path.mass);
            path.usable = left <= USABLE[0] && unmet <= (USABLE[1] * violation).max(negligible);
            if closed && met && left <= share.min(USABLE[0])
                || length < T::EPSILON.sqrt()
                || iterations == ITERATIONS
            {
                break;
            }
        }
        Ok(path.usable)
    }

    /// The violation of the linearized rows, beyond what their softness allows.
    fn unmet(
        &self,
        cx: &Context<'_, T>,
        program: &Quadratic<T>,
        path: &Path,
    ) -> Result<f64, Error> {
        let (step, rows, softness) = (&program.step, &self.rows, path.softness);
        let (y, w) = (&cx.model.at.multipliers[..], &cx.model.scales.row_weights[..]);
        let inputs = [&step.js[..], &rows.lower, &rows.upper, y, &step.dy, w];
        let [square] = cx.kernels.sum(inputs, |[js, low, high, y, dy, w]| {
            [w * excess(js - softness * (y + dy) / w, 0.0, [low, high]).powi(2)]
        })?;
        Ok(square.sqrt())
    }

    /// Shifts the rows by their residual. Rows that are nearly incompatible would need huge
    /// multipliers for the last of it, and the shifted ones have an interior.
    fn accept_residual(&mut self, cx: &Context<'_, T>, program: &Quadratic<T>, path: &Path) {
        let (step, softness) = (&program.step, path.softness);
        let (y, w) = (&cx.model.at.multipliers[..], &cx.model.scales.row_weights[..]);
        let inputs = [&step.js[..], &self.rows.values, y, &step.dy, w];
        cx.kernels.map([&mut self.offset], inputs, |_, [js, t, y, dy, w]| {
            [js - t - softness * (y + dy) / w]
        });
    }

    /// Starts well inside the bounds.
    fn start(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        program: &mut Quadratic<T>,
        demand: &Demand,
    ) -> Result<Path, Error> {
        let (kernels, at, scales) = (cx.kernels, &cx.model.at, &cx.model.scales);
        program.clear(cx, program.form);
        kernels.fill(&mut self.offset, 0.0);
        let ((lower, upper), masses, weights) =
            (cx.model.rows.entries(), scales.row_masses(), &scales.row_weights[..]);
        let [violation, force] = kernels.max(
            [&at.constraints, lower, upper, &at.multipliers, masses, weights],
            |[c, low, high, y, mass, w]| {
                [(low - c).max(c - high) * (w / mass).sqrt(), y.abs() / (w * mass).sqrt()]
            },
        )?;
        let (least, slope) =
            (violation.max(1.0), cx.model.metric.largest_slope(kernels, &at.gradient)?);
        let force = FIRST_BARRIER * slope.max(force).max(scales.unit).max(program.form.shift);
        let mu = least * force;
        let mut mass =
            [self.rows.center(cx, [&at.constraints, lower, upper, masses, weights], (least, mu))];
        if let Some((lower, upper)) = cx.model.variables.get() {
            let [w, masses] = cx.model.metric.parts();
            mass[0] += self.variables.center(cx, [&at.x, lower, upper, masses, w], (least, mu));
            kernels.copy(&mut program.step.s, &self.variables.values);
            program.refresh_all(cx, solver)?;
        }
        kernels.all_sum(&mut mass)?;
        self.linearize(cx, (mu, false));
        let inputs =
            [&self.rows.barrier.gradient[..], &at.multipliers, &self.rows.lower, &self.rows.upper];
        kernels.map([&mut program.step.dy], inputs, |_, [force, y, low, high]| {
            [if low == high { 0.0 } else { force - y }]
        });
        cx.jacobian_transpose(&program.step.dy, &mut program.step.jt_dy)?;
        Ok(Path {
            mu,
            last: LAST_BARRIER * cx.tolerance * scales.floor,
            mass: mass[0].max(f64::MIN_POSITIVE),
            softness: demand.softness,
            damping: if demand.limit.is_finite() { force.powi(-2) } else { 0.0 },
            usable: false,
        })
    }

    fn linearize(&mut self, cx: &Context<'_, T>, aim: Aim) {
        self.each(cx, aim, |barrier, region, [values, _], target| {
            barrier.linearize(region, values, target);
            0.0
        });
    }

    /// Takes a step of this length, and guesses the active set from it.
    fn advance(&mut self, cx: &Context<'_, T>, aim: Aim, length: f64, guess: &mut ActiveSet<T>) {
        // In the order of `each`.
        let variables = cx.model.variables.any_finite.then_some(&mut guess.variables);
        let mut guesses = variables.into_iter().chain([&mut guess.rows]);
        self.each(cx, aim, |barrier, region, [values, direction], target| {
            if let Some(sides) = guesses.next() {
                barrier.identify(region, [values, direction], target, sides);
            }
            barrier.advance(region, [values, direction], target, length);
            cx.kernels.map([direction], [values], |[d], [v]| [v + length * d]);
            region.confine(direction, values, 0.0);
            std::mem::swap(values, direction);
            0.0
        });
    }

    /// Σ gap·dual after a step of this length.
    fn complementarity(
        &mut self,
        cx: &Context<'_, T>,
        aim: Aim,
        length: f64,
    ) -> Result<f64, Error> {
        let parts = self.each(cx, aim, |barrier, region, [values, direction], target| {
            barrier.complementarity(region, [values, direction], target, length)
        });
        let mut sum = [parts[0] + parts[1]];
        cx.kernels.all_sum(&mut sum).map(|()| sum[0])
    }

    /// The two Newton steps of an iteration. Returns what the second aimed for, and its reach.
    fn predict_and_correct(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        program: &mut Quadratic<T>,
        path: &Path,
    ) -> Result<IfConvex<(Aim, f64)>, Error> {
        program.prepared = false;
        let (affine, Path { mu, last, mass, .. }) = ((0.0, false), *path);
        let length = match self.newton(cx, solver, program, path, affine)? {
            Ok(reach) if reach.is_finite() => reach.max(1.0).recip(),
            other => return Ok(other.map(|reach| (affine, reach))),
        };
        let predicted = self.complementarity(cx, affine, length)? / mass;
        let target = (mu * (predicted / mu).min(1.0).powi(3)).max(0.1 * last);
        let aim = (target, length > TRUSTED_PREDICTOR);
        for side in [&mut self.variables, &mut self.rows] {
            std::mem::swap(&mut side.direction, &mut side.predictor);
        }
        Ok(self.newton(cx, solver, program, path, aim)?.map(|reach| (aim, reach)))
    }

    /// Solves for a Newton step. Returns the inverse of the length at which it reaches the boundary.
    fn newton(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        program: &mut Quadratic<T>,
        path: &Path,
        aim: Aim,
    ) -> Result<IfConvex<f64>, Error> {
        let (kernels, y, w) =
            (cx.kernels, &cx.model.at.multipliers[..], &cx.model.scales.row_weights[..]);
        self.linearize(cx, aim);
        let (softness, damping, tentative) = (path.softness, path.damping * path.mu, path.usable);
        let (Self { variables, rows, offset }, step) = (&mut *self, &program.step);
        let (force, stiffness) = (&rows.barrier.gradient[..], &rows.barrier.diagonal[..]);
        kernels.map(
            [&mut program.e, &mut program.bottom],
            [&step.js, &rows.values, force, stiffness, y, &step.dy, w, offset],
            |_, [js, t, force, stiffness, y, dy, w, offset]| {
                let (compliance, y) = (1.0 / stiffness, y + dy);
                let bottom = js - t - offset - softness * y / w + compliance * (force - y);
                [
                    (softness + damping) / w + compliance,
                    if compliance.is_finite() { bottom } else { 0.0 },
                ]
            },
        );
        program.load_gradient(cx)?;
        if cx.model.variables.any_finite {
            kernels.copy(&mut program.diagonal, &variables.barrier.diagonal);
            kernels.axpy(&mut program.top, 1.0, &variables.barrier.gradient);
        }
        let accuracy = Accuracy::relative(FORCING.max(T::EPSILON.powf(0.75)));
        match program.solve_again(cx, solver, &Accuracy { tentative, ..accuracy })? {
            Ok(solved) if solved.energy.is_finite() && (solved.reliable || !tentative) => {}
            other => return Ok(other.map(|_| f64::NAN)),
        }
        if cx.model.variables.any_finite {
            kernels.copy(&mut variables.direction, &program.increment.s);
        }
        // Taken from dy rather than J·s, the slacks' step keeps each multiplier equal to its net dual.
        let inputs = [y, &program.step.dy, &program.increment.dy, force, stiffness];
        kernels.map([&mut rows.direction], inputs, |_, [y, dy, more, force, stiffness]| {
            [if stiffness > 0.0 { (y + dy + more - force) / stiffness } else { 0.0 }]
        });
        let reaches = self.each(cx, aim, |barrier, region, [values, direction], target| {
            let dual = barrier.dual_reach(region, [values, direction], target);
            region.reach(values, direction).max(dual)
        });
        let mut reach = [reaches[0].max(reaches[1]).max(0.0)];
        kernels.all_max(&mut reach).map(|()| Ok(reach[0]))
    }
}
