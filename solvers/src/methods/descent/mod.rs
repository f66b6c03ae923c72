//! What the ℓq penalty and the proximal-gradient method share. Each minimizes a linear model with
//! a proximal term σ/2·‖s‖², tries the step on a merit function f + r + penalty·measure(c), and
//! adapts σ to the result.

mod search;

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};
pub(super) use search::Verdict;

use super::Outcome;
use crate::Parameters;
use crate::methods::common::{
    FORCING, History, Idle, NEGLIGIBLE, PENALTIES, Regularization, estimate_limit,
    least_compliance, least_squares, missing_curvature, step_accuracy, take_step, violation_cap,
};
use crate::model::{Context, Residuals, or_zeros};
use crate::saddle::{Accuracy, Matrix, Saddle, Solved, Step};

/// σ rises at most this often in one iteration. It at least doubles each time.
pub(super) const ATTEMPTS: usize = 100;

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
    pub regularization: Regularization,
    /// Full steps in a row whose merit fell as predicted.
    pub streak: usize,
    pub step_length: f64,
    idle: Idle,
    violation_cap: f64,
    /// The objective and the measure at recent points.
    history: History<2>,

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
        (self.penalty, self.regularization) = (unit, Regularization::new(unit));
        (self.step_length, self.streak, self.idle) = (0.0, 1, Idle::default());
        self.change_measure(cx, measure)?;
        self.violation_cap = violation_cap(self.violation.norm);
        Ok(())
    }

    /// Takes another measure, and forgets the values of the last.
    pub fn change_measure(&mut self, cx: &Context<'_, T>, measure: Measure) -> Result<(), Error> {
        self.measure = measure;
        cx.model.rows.violation(cx.kernels, &cx.model.at.constraints, &mut self.excess);
        self.violation = self.sizes(cx, &self.excess, None)?;
        self.history = History::new([cx.model.at.objective, self.violation.measure]);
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
        let floor = least_compliance::<T>() / unit;
        cx.kernels.map([&mut self.e, &mut self.bottom], [w], |_, [w]| [floor / w, 0.0]);
        let matrix = Matrix { curvature: false, shift: unit, diagonal: None, e: &self.e };
        let limit = estimate_limit(cx);
        let accuracy = Accuracy { multiplier_limit: limit, ..Accuracy::relative(FORCING) };
        let rhs = (&cx.model.at.lagrangian[..], &self.bottom[..]);
        if least_squares(cx, saddle, matrix, rhs, &accuracy, &mut self.step)?
            && self.multiplier_norm(cx)? <= limit
        {
            cx.kernels.copy(&mut cx.model.at.multipliers, &self.step.dy);
            cx.refresh_lagrangian()?;
        }
        Ok(())
    }

    /// Measures the current point, at the top of an iteration.
    pub fn survey(&mut self, cx: &Context<'_, T>, residuals: &Residuals) -> Result<(), Error> {
        cx.model.rows.violation(cx.kernels, &cx.model.at.constraints, &mut self.excess);
        self.violation = self.sizes(cx, &self.excess, None)?;
        self.history.push([cx.model.at.objective, self.violation.measure]);
        self.negligible =
            NEGLIGIBLE * cx.tolerable_violation(self.violation.norm, residuals.primal)?;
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
        let (scales, (change, factor)) = (&cx.model.scales, or_zeros(change, c));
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
        cx.multiplier_norm(&cx.model.at.multipliers, Some(&self.step.dy))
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
        let accuracy = step_accuracy(price, self.violation.norm, self.negligible);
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
        let [slope, square] = cx.slope_and_square(&self.step.s)?;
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

    /// Moves to the trial point if `moves`, and updates the multipliers and B.
    pub fn accept(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        length: f64,
        moves: bool,
    ) -> Result<Outcome, Error> {
        self.step_length = length;
        self.idle.record(moves);
        take_step(cx, saddle, &mut self.step, length, moves).map(|()| self.idle.outcome())
    }

    /// Sets σ from the verdict on `direction`, by our own rules.
    pub fn adapt(&mut self, direction: &Direction, verdict: &Verdict) {
        let (length, good) = (verdict.length, verdict.is_good());
        if !verdict.accepted {
            let energy = direction.energy.abs().max(self.fall(direction).abs());
            self.regularization.reject(missing_curvature(length, energy / direction.square));
        } else if length < 1.0 {
            self.regularization.shorten(length, direction.energy.abs() / direction.square);
        } else if good {
            self.regularization.relax(self.streak);
        }
        self.streak = if good { self.streak + 1 } else { 0 };
    }

    pub fn parameters(&self) -> Parameters {
        let Self { penalty, step_length, .. } = *self;
        Parameters { penalty, regularization: self.regularization.value, barrier: 0.0, step_length }
    }

    /// Visits all but the measure, which is its owner's to restore.
    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("penalty", &mut self.penalty);
        self.regularization.persist(archive);
        archive.count("streak", &mut self.streak);
        archive.number("step_length", &mut self.step_length);
        self.idle.persist(archive);
        archive.number("violation_cap", &mut self.violation_cap);
        self.history.persist(archive);
    }
}
