//! Algorithm 4.1 over Algorithm A.1, with the parameters of the paper's section 6.

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};

use super::super::{Algorithm, Outcome, Scope};
use crate::methods::common::least_squares;
use crate::model::{Context, Residuals};
use crate::prox::{Search, Secular, Subproblem};
use crate::saddle::{Accuracy, Matrix, Saddle, Step};
use crate::{Hessian, Parameters};

/// ε₀ and β₂: the first tolerance of the inner iterations, and its factor.
const FIRST_TOLERANCE: f64 = 1e-2;
const TOLERANCE_FACTOR: f64 = 0.1;

/// β₃: each set of inner iterations begins with σ = β₃τ.
const REGULARIZATION_SHARE: f64 = 1e-2;

/// Powell's damping of L-BFGS.
const DAMPING: f64 = 0.1;

/// The paper leaves these of Algorithm A.1 open: η₂, γ, and θ₁ in ν = θ₁/(σ + ‖B‖).
const VERY_SUCCESSFUL: f64 = 0.9;
const REGULARIZATION_FACTOR: f64 = 3.0;
const CAUCHY_SHARE: f64 = 0.999;

/// Unsuccessful inner iterations and outer updates in a row, after which the method is stuck.
const ATTEMPTS: usize = 200;

#[derive(Default)]
pub(crate) struct Published<T> {
    /// τ.
    penalty: f64,
    /// σ.
    regularization: f64,
    /// ε_k.
    tolerance: f64,
    /// Whether the trial point has values, once this iteration has tried one.
    defined: Option<bool>,
    secular: Secular<T>,
    step: Step<T>,
    /// c minus its right-hand side.
    excess: Vec<T>,
    zeros: [Vec<T>; 2],
}

/// The quadratic term of a model: (whether it has B, the multiple of W).
type Quadratic = (bool, f64);

impl<T: Scalar> Algorithm<T> for Published<T> {
    fn scope(&self) -> Scope {
        Scope::default()
    }

    fn resize(&mut self, cx: &Context<'_, T>) {
        let (n, m) = cx.lengths();
        self.secular.resize((n, m));
        self.step.resize((n, m));
        reset(&mut self.excess, m);
        self.zeros.iter_mut().zip([n, m]).for_each(|(zeros, length)| reset(zeros, length));
    }

    fn start(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        _: Option<&Residuals>,
    ) -> Result<(), Error> {
        self.penalty = increment(cx);
        self.regularization = REGULARIZATION_SHARE * self.penalty;
        self.tolerance = FIRST_TOLERANCE;
        saddle.curvature.pairs.set_damping(DAMPING);
        self.fit_multipliers(cx, saddle)
    }

    fn step(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
    ) -> Result<Outcome, Error> {
        let (kernels, curvature) = (cx.kernels, cx.options.hessian != Hessian::None);
        cx.model.rows.violation(kernels, &cx.model.at.constraints, &mut self.excess);
        self.defined = None;
        for _ in 0..ATTEMPTS {
            // Lines 5 and 6 of Algorithm A.1: the Cauchy step, and ξ of (4.2).
            let norm = if curvature { saddle.curvature.pairs.norm() } else { 0.0 };
            let stiffness = if curvature {
                (self.regularization + norm) / CAUCHY_SHARE
            } else {
                self.regularization
            };
            let Some(mut predicted) =
                self.minimize(cx, saddle, residuals, (false, stiffness), true)?
            else {
                break;
            };
            if (stiffness * predicted).sqrt() <= self.tolerance {
                self.update_outer(cx, saddle, residuals)?;
                continue;
            }
            if curvature {
                // Line 7. A model that is unbounded below asks for a larger σ.
                let fall =
                    self.minimize(cx, saddle, residuals, (true, self.regularization), true)?;
                predicted = fall.unwrap_or(0.0);
            }
            let ratio =
                if predicted > 0.0 { self.try_step(cx, residuals)? / predicted } else { 0.0 }; // line 9
            if ratio >= VERY_SUCCESSFUL {
                self.regularization = (self.regularization / REGULARIZATION_FACTOR).max(T::EPSILON);
            }
            if ratio >= T::EPSILON.powf(0.25) {
                return self.accept(cx, saddle).map(|()| Outcome::Advanced);
            }
            self.regularization *= REGULARIZATION_FACTOR;
        }
        Ok(Outcome::Stuck)
    }

    fn parameters(&self) -> Parameters {
        Parameters {
            penalty: self.penalty,
            regularization: self.regularization,
            barrier: 0.0,
            step_length: 1.0,
        }
    }

    fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("penalty", &mut self.penalty);
        archive.number("regularization", &mut self.regularization);
        archive.number("tolerance", &mut self.tolerance);
    }
}

impl<T: Scalar> Published<T> {
    /// Line 6 of Algorithm 4.1, with θ of (4.8).
    fn update_outer(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
    ) -> Result<(), Error> {
        let infeasibility =
            self.minimize(cx, saddle, residuals, (false, 1.0), false)?.unwrap_or(0.0);
        if infeasibility.sqrt() > self.tolerance {
            self.penalty += increment(cx);
        } else {
            self.tolerance *= TOLERANCE_FACTOR;
        }
        self.regularization = (REGULARIZATION_SHARE * self.penalty).max(T::EPSILON);
        Ok(())
    }

    /// Minimizes the model (4.40), or without `objective` that of (4.8). Returns the fall of the
    /// model without its regularization.
    fn minimize(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
        (curvature, shift): Quadratic,
        objective: bool,
    ) -> Result<Option<f64>, Error> {
        let (at, scales, [no_gradient, no_multipliers]) =
            (&cx.model.at, &cx.model.scales, &self.zeros);
        let (penalty, gradient, top, multipliers) = match objective {
            true => (self.penalty, &at.gradient, &at.lagrangian, &at.multipliers),
            false => (1.0, no_gradient, no_gradient, no_multipliers),
        };
        let problem = Subproblem {
            curvature,
            shift,
            diagonal: None,
            multipliers,
            top,
            offset: &self.excess,
            compliance: None,
            penalty,
        };
        let Some(root) = self.secular.solve(
            cx,
            saddle,
            &problem,
            (&search::<T>(), &accuracy::<T>()),
            &mut self.step,
        )?
        else {
            return Ok(None);
        };
        let Step { s, js, .. } = &self.step;
        let [slope, square] = cx
            .kernels
            .sum([gradient, s, &scales.variable_weights], |[g, s, w]| [g * s, w * s * s])?;
        let [violation] = cx
            .kernels
            .sum([&self.excess, js, &scales.row_weights], |[c, js, w]| [w * (c + js).powi(2)])?;
        let fall = penalty * (residuals.violation - violation.sqrt())
            - slope
            - 0.5 * (root.solved.energy - shift * square);
        Ok(fall.is_finite().then_some(fall.max(0.0)))
    }

    /// The fall of f + τ‖c‖ at the step's end; −∞ where that is undefined.
    fn try_step(&mut self, cx: &mut Context<'_, T>, residuals: &Residuals) -> Result<f64, Error> {
        let (kernels, model) = (cx.kernels, &mut *cx.model);
        let [moved, differs] = kernels.map_sum(
            [&mut model.trial.x],
            [&model.at.x, &self.step.s],
            |[last], [x, s]| {
                let point = T::narrow(x + s).widen();
                ([point], [f64::from(point != x), f64::from(point != last)])
            },
        )?;
        // Where the constraints decide the step, a larger σ leaves it as it was.
        if moved == 0.0 {
            self.defined = Some(false);
        } else if differs > 0.0 || self.defined.is_none() {
            self.defined = Some(cx.try_evaluate()?.is_none());
        }
        if self.defined == Some(false) {
            return Ok(f64::NEG_INFINITY);
        }
        let (at, trial) = (&cx.model.at, &cx.model.trial);
        let violation = cx.violation_norm(&trial.constraints)?;
        Ok(at.objective - trial.objective + self.penalty * (residuals.violation - violation))
    }

    /// Moves, and updates B from the Lagrangian's gradient with least-squares multipliers. Their
    /// product with the previous Jacobian takes a return to the previous point.
    fn accept(&mut self, cx: &mut Context<'_, T>, saddle: &mut Saddle<T>) -> Result<(), Error> {
        let kernels = cx.kernels;
        kernels.copy(&mut self.secular.spare.s, &cx.model.at.gradient);
        cx.advance()?;
        self.fit_multipliers(cx, saddle)?;
        if cx.options.hessian == Hessian::None {
            return Ok(());
        }
        let (mut calls, previous, before) = (cx.calls(), &cx.model.trial.x, &mut self.step.jt_dy);
        calls.announce(previous)?;
        calls.jacobian_transpose(previous, &cx.model.at.multipliers, before)?;
        calls.end_excursion();
        kernels.axpy(before, 1.0, &self.secular.spare.s);
        saddle.curvature.learn(cx, before, &mut self.step.s)
    }

    /// Sets y to the least-squares multipliers.
    fn fit_multipliers(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
    ) -> Result<(), Error> {
        let (at, zeros) = (&cx.model.at, &self.zeros[1]);
        let matrix = Matrix { curvature: false, shift: 1.0, diagonal: None, e: zeros };
        if least_squares(
            cx,
            saddle,
            matrix,
            (&at.lagrangian, zeros),
            &accuracy::<T>(),
            &mut self.step,
        )? {
            cx.kernels.axpy(&mut cx.model.at.multipliers, 1.0, &self.step.dy);
        }
        cx.refresh_lagrangian()
    }
}

/// τ₀ = β₁ = √(nm).
fn increment<T: Scalar>(cx: &Context<'_, T>) -> f64 {
    (cx.sizes[0] as f64 * cx.sizes[1] as f64).sqrt().max(1.0)
}

/// Algorithm 5.1 as section 6 runs it.
fn search<T: Scalar>() -> Search {
    let (fallback, tolerance) = (T::EPSILON.sqrt(), T::EPSILON.powf(0.3));
    Search { floor: 0.0, guess: 0.0, fallback, tolerance, iterations: 10, stretch: 1.0 }
}

fn accuracy<T: Scalar>() -> Accuracy {
    Accuracy::relative(T::EPSILON.powf(0.7))
}
