//! What the ℓq penalty and the proximal-gradient method share. Each minimizes a linear model with
//! a proximal term σ/2·‖s‖², tries the step on a merit function f + r + penalty·measure(c), and
//! adapts σ to the result.

mod search;

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};
pub(super) use search::Verdict;

use super::Outcome;
use crate::Parameters;
use crate::driver::Residuals;
use crate::model::Context;
use crate::saddle::{Accuracy, Matrix, Saddle, Solved, Step};

/// σ rises at most this often in one iteration. It at least doubles each time.
pub(super) const ATTEMPTS: usize = 100;

/// Each Krylov solve reduces its residual by at least this factor.
pub(super) const FORCING: f64 = 1e-2;

/// The first σ and the least, in the objective's units, where the model has curvature of its own.
const FIRST_REGULARIZATION: f64 = 1e-6;
const LEAST_REGULARIZATION: f64 = 1e-20;

/// σ rises by this factor until the model is bounded below.
const CONVEXIFYING_FACTOR: f64 = 4.0;

/// The range of the penalty, in the objective's units.
const PENALTIES: [f64; 2] = [1e-6, 1e20];

/// Larger least-squares multipliers, in the objective's units, are worse than none.
const LARGEST_ESTIMATE: f64 = 1e3;

/// No step may multiply the first violation, or 1, by more than this.
const VIOLATION_GROWTH: f64 = 1e4;

/// Steps in a row that do not move x, after which the method is stuck.
const IDLE_STEPS: usize = 5;

/// A step is compared with the worst of this many points.
const MEMORY: usize = 5;

/// How the merit function measures a violation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Measure {
    /// The weighted 2-norm.
    #[default]
    Norm,
    /// Σ mass·|scale·c|^q / q, where mass·scale² is the row's weight.
    Power(f64),
}

/// The sizes of a violation.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Violation {
    pub measure: f64,
    pub norm: f64,
}

/// The form of Q in the saddle-point matrix that gave a step.
#[derive(Clone, Copy, Debug)]
pub(super) struct Metric {
    /// Whether it includes B.
    pub curvature: bool,
    pub shift: f64,
    /// Whether it includes [`Descent::diagonal`].
    pub diagonal: bool,
}

impl Metric {
    pub fn matrix<'a, T>(self, diagonal: &'a [T], e: &'a [T]) -> Matrix<'a, T> {
        let diagonal = self.diagonal.then_some(diagonal);
        Matrix { curvature: self.curvature, shift: self.shift, diagonal, e }
    }
}

/// What the model says of the step in [`Descent::step`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Direction {
    pub metric: Metric,
    /// ∇fᵀs + r(x + s) − r(x).
    pub slope: f64,
    /// sᵀ(B + σW)s.
    pub energy: f64,
    /// ‖s‖².
    pub square: f64,
    /// That of c + J·s.
    pub violation: Violation,
}

#[derive(Default)]
pub(super) struct Descent<T> {
    pub measure: Measure,
    pub penalty: f64,
    /// σ.
    pub regularization: f64,
    /// Full steps in a row whose merit fell as predicted.
    pub streak: usize,
    pub step_length: f64,
    /// The last σ that negative curvature made necessary.
    convexifying: f64,
    /// Steps in a row that did not move x.
    idle: usize,
    violation_cap: f64,
    /// The objective and the measure at recent points, newest first.
    history: [[f64; 2]; MEMORY],

    /// c minus its right-hand side, and its sizes, at the current point.
    pub excess: Vec<T>,
    pub violation: Violation,
    /// A norm of the violation that passes the stopping test with room to spare.
    pub negligible: f64,
    feasible: bool,
    /// The step so far, and a correction to it.
    pub step: Step<T>,
    pub spare: Step<T>,
    /// The diagonals and the right-hand side of the saddle-point system.
    pub diagonal: Vec<T>,
    pub e: Vec<T>,
    pub top: Vec<T>,
    pub bottom: Vec<T>,
    /// `saddle` is prepared for the direction's metric and these diagonals.
    pub prepared: bool,
    /// `model.trial` was evaluated in this iteration; and whether it was defined.
    evaluated: Option<bool>,
}

impl<T: Scalar> Descent<T> {
    pub fn resize(&mut self, cx: &Context<'_, T>) {
        let (n, m) = cx.lengths();
        [&mut self.step, &mut self.spare].into_iter().for_each(|step| step.resize((n, m)));
        [&mut self.diagonal, &mut self.top].into_iter().for_each(|v| reset(v, n));
        [&mut self.excess, &mut self.e, &mut self.bottom].into_iter().for_each(|v| reset(v, m));
    }

    /// Sets every parameter to its default, for a merit function with this measure.
    pub fn start(&mut self, cx: &Context<'_, T>, measure: Measure) -> Result<(), Error> {
        let unit = cx.model.scales.unit;
        (self.penalty, self.regularization) = (unit, unit * FIRST_REGULARIZATION);
        (self.convexifying, self.step_length, self.streak, self.idle) = (0.0, 0.0, 1, 0);
        self.change_measure(cx, measure)?;
        self.violation_cap = VIOLATION_GROWTH * self.violation.norm.max(1.0);
        Ok(())
    }

    /// Takes another measure, and forgets the values of the last.
    pub fn change_measure(&mut self, cx: &Context<'_, T>, measure: Measure) -> Result<(), Error> {
        self.measure = measure;
        cx.model.rows.violation(cx.kernels, &cx.model.at.constraints, &mut self.excess);
        self.violation = self.sizes(cx, &self.excess, None)?;
        self.history = [[cx.model.at.objective, self.violation.measure]; MEMORY];
        Ok(())
    }

    /// Sets y to the least-squares multipliers, where the first Hessian depends on them.
    pub fn estimate_multipliers(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
    ) -> Result<(), Error> {
        if !saddle.curvature.is_operator() || cx.sizes[1] == 0 || cx.is_nonsmooth() {
            return Ok(());
        }
        let (unit, w) = (cx.model.scales.unit, &cx.model.scales.row_weights);
        let floor = T::EPSILON.powf(0.6) / unit;
        cx.kernels.map([&mut self.e, &mut self.bottom], [w], |_, [w]| [floor / w, 0.0]);
        let matrix = Matrix { curvature: false, shift: unit, diagonal: None, e: &self.e };
        let limit = LARGEST_ESTIMATE * unit * (cx.sizes[1] as f64).sqrt();
        let accuracy = Accuracy { multiplier_limit: limit, ..Accuracy::relative(FORCING) };
        saddle.prepare(cx, &matrix)?;
        let rhs = (Some(&cx.model.at.lagrangian[..]), &self.bottom[..]);
        let solved = saddle.solve(cx, &matrix, rhs, &accuracy, &mut self.step)?;
        if solved.reliable && self.multiplier_norm(cx)? <= limit {
            cx.kernels.copy(&mut cx.model.at.multipliers, &self.step.dy);
            cx.refresh_lagrangian()?;
        }
        Ok(())
    }

    /// Measures the current point, at the top of an iteration.
    pub fn survey(&mut self, cx: &Context<'_, T>, residuals: &Residuals) -> Result<(), Error> {
        cx.model.rows.violation(cx.kernels, &cx.model.at.constraints, &mut self.excess);
        self.violation = self.sizes(cx, &self.excess, None)?;
        self.history.rotate_right(1);
        self.history[0] = [cx.model.at.objective, self.violation.measure];
        let shape = if residuals.primal > 0.0 {
            self.violation.norm / residuals.primal
        } else {
            let inputs = [&cx.model.scales.row_test[..], &cx.model.scales.row_weights];
            (1.0 / cx.kernels.max(inputs, |[test, w]| [test / w.sqrt()])?[0]).max(0.0)
        };
        self.negligible = 0.1 * cx.tolerance * shape;
        (self.feasible, self.evaluated) = (residuals.primal <= cx.tolerance, None);
        Ok(())
    }

    /// The sizes of `c`, or of `c` + `change`.
    pub fn sizes(
        &self,
        cx: &Context<'_, T>,
        c: &[T],
        change: Option<&[T]>,
    ) -> Result<Violation, Error> {
        let (scales, (change, factor)) = (&cx.model.scales, change.map_or((c, 0.0), |v| (v, 1.0)));
        let (inputs, measure) =
            ([c, change, &scales.row_weights, scales.row_masses()], self.measure);
        let [square, sum] = cx.kernels.sum(inputs, |[c, change, w, mass]| {
            let square = w * (c + factor * change).powi(2);
            match measure {
                Measure::Norm => [square, 0.0],
                Measure::Power(q) => [square, mass * (square / mass).powf(0.5 * q) / q],
            }
        })?;
        let norm = square.sqrt();
        Ok(Violation { norm, measure: if measure == Measure::Norm { norm } else { sum } })
    }

    /// ‖y + dy‖, in the inverse row weights.
    pub fn multiplier_norm(&self, cx: &Context<'_, T>) -> Result<f64, Error> {
        let inputs = [&cx.model.at.multipliers[..], &self.step.dy, &cx.model.scales.row_weights];
        Ok(cx.kernels.sum(inputs, |[y, dy, w]| [(y + dy).powi(2) / w])?[0].sqrt())
    }

    /// Makes the step zero.
    pub fn clear_step(&mut self, cx: &Context<'_, T>) {
        let Step { s, dy, js, jt_dy } = &mut self.step;
        cx.kernels.map([s, jt_dy], [], |_, []| [0.0; 2]);
        cx.kernels.map([dy, js], [], |_, []| [0.0; 2]);
    }

    /// top ← (B + σW)·s, without any diagonal. Returns sᵀ·top.
    pub fn bend(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        metric: Metric,
    ) -> Result<f64, Error> {
        let matrix = Metric { diagonal: false, ..metric }.matrix(&self.diagonal, &self.e);
        saddle.curvature.multiply(cx, &matrix, &self.step.s, &mut self.top)?;
        cx.kernels.dot(&self.step.s, &self.top)
    }

    /// Solves for the right-hand side in `top` and `bottom`, and adds the solution to the step.
    /// `price` is what a unit of violation costs the merit function. Returns `None` if Q is not
    /// positive definite enough.
    pub fn refine(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        metric: Metric,
        price: f64,
    ) -> Result<Option<Solved>, Error> {
        let matrix = metric.matrix(&self.diagonal, &self.e);
        self.prepared = saddle.prepare(cx, &matrix)?;
        if !self.prepared {
            return Ok(None);
        }
        let accuracy = Accuracy {
            enough: self.negligible,
            price,
            allowance: price * self.violation.norm.max(self.negligible),
            ..Accuracy::relative(FORCING)
        };
        let (step, spare) = (&mut self.step, &mut self.spare);
        let solved =
            saddle.solve(cx, &matrix, (Some(&self.top), &self.bottom), &accuracy, spare)?;
        let add = |[a, b]: [f64; 2], [da, db]: [f64; 2]| [a + da, b + db];
        cx.kernels.map([&mut step.s, &mut step.jt_dy], [&spare.s, &spare.jt_dy], add);
        cx.kernels.map([&mut step.dy, &mut step.js], [&spare.dy, &spare.js], add);
        Ok(Some(solved))
    }

    /// Describes the step, whose energy and change in r are given.
    pub fn direction(
        &self,
        cx: &Context<'_, T>,
        metric: Metric,
        [energy, change]: [f64; 2],
    ) -> Result<Direction, Error> {
        let inputs = [&self.step.s[..], &cx.model.at.gradient, &cx.model.scales.variable_weights];
        let [slope, square] = cx.kernels.sum(inputs, |[s, g, w]| [g * s, w * s * s])?;
        let violation = self.sizes(cx, &self.excess, Some(&self.step.js))?;
        Ok(Direction { metric, slope: slope + change, energy, square, violation })
    }

    /// The fall of the merit function's linear model along `direction`.
    pub fn fall(&self, direction: &Direction) -> f64 {
        self.penalty * (self.violation.measure - direction.violation.measure) - direction.slope
    }

    /// Sets the penalty, within its range.
    pub fn set_penalty(&mut self, cx: &Context<'_, T>, penalty: f64) {
        let (unit, greatest) = (cx.model.scales.unit, T::max_value().widen().powf(0.35));
        self.penalty = penalty.min(PENALTIES[1].min(greatest) * unit).max(PENALTIES[0] * unit);
    }

    /// Lowers a penalty that is far above the `fitting` one, since it would shorten the steps.
    pub fn relax_penalty(&mut self, cx: &Context<'_, T>, fitting: f64) {
        if self.penalty > 5.0 * fitting {
            self.set_penalty(cx, (0.1 * self.penalty).max(2.0 * fitting));
        }
    }

    /// Raises σ after the model turned out to be unbounded below.
    pub fn convexify(&mut self, cx: &Context<'_, T>, saddle: &mut Saddle<T>) {
        let known = self.convexifying > 0.0;
        let first = if known { self.convexifying / 3.0 } else { 1e-4 * cx.model.scales.unit };
        let needed = -1.5 * saddle.curvature.pairs.smallest_eigenvalue();
        let raised = (CONVEXIFYING_FACTOR * self.regularization).max(first);
        self.regularization = if needed > self.regularization { needed } else { raised };
        self.convexifying = self.regularization;
    }

    /// Moves to the trial point if `moves`, and updates the multipliers and B.
    pub fn accept(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        length: f64,
        moves: bool,
    ) -> Result<Outcome, Error> {
        let (kernels, Step { s, dy, jt_dy, .. }) = (cx.kernels, &mut self.step);
        kernels.axpy(&mut cx.model.at.multipliers, length, dy);
        (self.step_length, self.idle) = (length, if moves { 0 } else { self.idle + 1 });
        if moves {
            kernels.map([jt_dy], [&cx.model.at.lagrangian], |[change], [r]| [r + length * change]);
            cx.advance()?;
            saddle.curvature.learn(cx, jt_dy, s)?;
        } else {
            cx.refresh_lagrangian()?;
        }
        Ok(if self.idle < IDLE_STEPS { Outcome::Advanced } else { Outcome::Stuck })
    }

    /// Sets σ from the verdict on `direction`, by our own rules.
    pub fn adapt(&mut self, cx: &Context<'_, T>, direction: &Direction, verdict: &Verdict) {
        let (length, good) = (verdict.length, verdict.is_good());
        if length < 1.0 {
            // With this σ the model would have given a step of about the length that worked.
            let energy = direction.energy.abs().max(if verdict.accepted {
                0.0
            } else {
                self.fall(direction).abs()
            });
            let curvature = 0.5 * (1.0 / length - 1.0) * energy / direction.square;
            let least = self.regularization * if verdict.accepted { 1.0 } else { 4.0 };
            self.regularization = curvature.max(least).min(f64::MAX);
        } else if good {
            let fall = f64::from(8 << self.streak.min(4));
            let least = LEAST_REGULARIZATION * cx.model.scales.unit;
            self.regularization = (self.regularization / fall).max(least);
        }
        self.streak = if good { self.streak + 1 } else { 0 };
    }

    pub fn parameters(&self) -> Parameters {
        let Self { penalty, regularization, step_length, .. } = *self;
        Parameters { penalty, regularization, barrier: 0.0, step_length }
    }

    /// Visits all but the measure, which is its owner's to restore.
    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("penalty", &mut self.penalty);
        archive.number("regularization", &mut self.regularization);
        archive.count("streak", &mut self.streak);
        archive.number("step_length", &mut self.step_length);
        archive.number("convexifying", &mut self.convexifying);
        archive.count("idle", &mut self.idle);
        archive.number("violation_cap", &mut self.violation_cap);
        archive.numbers("history", self.history.as_flattened_mut());
    }
}
