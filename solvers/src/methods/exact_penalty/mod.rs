//! The exact ℓ2 penalty method of Diouane, Gollier and Orban (2026), with our own rules.
//!
//! Each iteration is one of R2N (Algorithm A.1) on f + τ‖c‖, and τ is steered within it, in place
//! of the outer loop of Algorithm 4.1. [`Published`] has the paper's own rules.

mod barrier;
mod direction;
mod interior;
mod merit;
mod published;
mod relaxation;
mod search;

use direction::Direction;
use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};
use interior::Interior;
use merit::{History, Merit, Weights};
pub(super) use published::Published;
use relaxation::Relaxation;
use search::Verdict;

use super::{Algorithm, Outcome, Scope};
use crate::driver::Residuals;
use crate::model::Context;
use crate::prox::Secular;
use crate::saddle::{Saddle, Step};
use crate::{Parameters, knob};

/// The first σ and the least, in the objective's units.
const FIRST_REGULARIZATION: f64 = 1e-6;
const LEAST_REGULARIZATION: f64 = 1e-20;

/// σ rises at most this often in one iteration. It rises at least fourfold each time.
const ATTEMPTS: usize = 60;

/// The share of the tolerance below which a violation is not worth a Krylov iteration.
const NEGLIGIBLE: f64 = 0.1;

/// Steps in a row that do not move x, after which the method is stuck.
const IDLE_STEPS: usize = 5;

#[derive(Default)]
pub(super) struct ExactPenalty<T> {
    /// τ.
    penalty: f64,
    /// σ.
    regularization: f64,
    /// The last σ that negative curvature made necessary.
    convexifying: f64,
    /// α·τ/‖c‖ of the last step if it was elastic, and else 0: where the next search begins.
    elasticity: f64,
    /// The factor by which the next step's multipliers may exceed τ, and raise it.
    credit: f64,
    /// Full steps in a row whose merit fell as predicted.
    streak: usize,
    /// Steps in a row that did not move x.
    idle: usize,
    /// No step may end with a larger violation.
    violation_cap: f64,
    step_length: f64,
    /// The error in the merit function's values that the search has seen, and the most that
    /// rounding could explain.
    noise: [f64; 2],
    history: History,
    relaxation: Relaxation,
    interior: Interior<T>,
    secular: Secular<T>,
    step: Step<T>,
    /// The right-hand side of a second-order correction.
    curvature_error: Vec<T>,
}

/// What is known of the current point, for the length of one iteration.
#[derive(Clone, Copy)]
struct Here {
    merit: Merit,
    /// A violation so small that it passes the stopping test with room to spare.
    negligible: f64,
    /// A violation that just passes it.
    tolerable: f64,
    /// The factor by which each Krylov solve must reduce its residual.
    forcing: f64,
}

impl<T: Scalar> Algorithm<T> for ExactPenalty<T> {
    fn scope(&self) -> Scope {
        Scope { inequalities: true, regularizer: false }
    }

    fn needs_interior(&self) -> bool {
        true
    }

    fn resize(&mut self, cx: &Context<'_, T>) {
        self.interior.resize(cx);
        self.secular.resize(cx.lengths());
        self.step.resize(cx.lengths());
        reset(&mut self.curvature_error, cx.lengths().1);
    }

    fn start(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        warm: Option<&Residuals>,
    ) -> Result<(), Error> {
        let unit = cx.model.scales.unit;
        self.interior.start(cx, warm)?;
        self.relaxation = Relaxation::default();
        if warm.is_none() {
            self.estimate_multipliers(cx, saddle)?;
        }
        let (y, w) = (&cx.model.at.multipliers, &cx.model.scales.row_weights);
        let [square] = cx.kernels.sum([y, w], |[y, w]| [y * y / w])?;
        self.penalty = (2.0 * square.sqrt()).max(unit * knob("TAU0", 1.0));
        self.regularization = unit * knob("SIG0", FIRST_REGULARIZATION);
        (self.convexifying, self.elasticity, self.streak, self.idle) = (0.0, 0.0, 1, 0);
        self.credit = knob("CREDIT0", 1e7);
        let merit = self.interior.merit(cx)?;
        self.violation_cap = knob("CAP", 1e4) * merit.violation.max(1.0);
        self.history.restart(&merit);
        self.noise = [0.0, T::EPSILON.powf(0.75) * merit.value(self.weights()).abs().max(unit)];
        Ok(())
    }

    fn step(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        residuals: &Residuals,
    ) -> Result<Outcome, Error> {
        let here = self.survey(cx, saddle, residuals)?;
        let mut unshifted = None;
        for _ in 0..ATTEMPTS {
            let penalty = self.penalty;
            let Some(direction) = self.find_direction(cx, saddle, &here)? else {
                unshifted.get_or_insert(self.regularization);
                self.convexify(cx, saddle);
                continue;
            };
            // A step that needs a much larger τ is a gamble: it counts only if it succeeds outright.
            let gamble = !direction.root.elastic
                && self.credit > 1.0
                && direction.root.norm > knob("GAMBLE", 20.0) * penalty;
            match self.search(cx, saddle, &here, &direction, gamble)? {
                Verdict::Rejected { .. } if gamble => (self.penalty, self.credit) = (penalty, 1.0),
                Verdict::Rejected { curvature } => {
                    self.regularization = curvature.max(4.0 * self.regularization);
                    (self.streak, self.credit, unshifted) = (0, 1.0, None);
                }
                Verdict::Accepted { length, ratio, moves } => {
                    if !direction.root.elastic {
                        self.purify_multipliers(cx, saddle, &here)?;
                    }
                    self.accept(cx, saddle, length, moves)?;
                    if !saddle.curvature.is_operator() {
                        self.regularization = unshifted.unwrap_or(self.regularization);
                    }
                    self.adapt(cx, &here, &direction, ratio);
                    self.interior.raise_mu(cx, direction.effect.longest);
                    self.polish_multipliers(cx, saddle)?;
                    return Ok(if self.idle < IDLE_STEPS {
                        Outcome::Advanced
                    } else {
                        Outcome::Stuck
                    });
                }
            }
        }
        Ok(Outcome::Stuck)
    }

    fn parameters(&self) -> Parameters {
        let Self { penalty, regularization, step_length, .. } = *self;
        Parameters { penalty, regularization, barrier: self.interior.mu, step_length }
    }

    fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("penalty", &mut self.penalty);
        archive.number("regularization", &mut self.regularization);
        archive.number("convexifying", &mut self.convexifying);
        archive.number("elasticity", &mut self.elasticity);
        archive.number("credit", &mut self.credit);
        archive.count("streak", &mut self.streak);
        archive.count("idle", &mut self.idle);
        archive.number("violation_cap", &mut self.violation_cap);
        archive.numbers("noise", &mut self.noise);
        archive.number("step_length", &mut self.step_length);
        self.history.persist(archive);
        self.relaxation.persist(archive);
        self.interior.persist(archive);
    }
}

impl<T: Scalar> ExactPenalty<T> {
    fn weights(&self) -> Weights {
        Weights { mu: self.interior.mu, penalty: self.penalty, relaxation: self.relaxation.alpha }
    }

    /// Measures the current point, lowers μ if it is time, and builds the subproblem.
    fn survey(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &Saddle<T>,
        residuals: &Residuals,
    ) -> Result<Here, Error> {
        let merit = self.interior.merit(cx)?;
        self.history.push(&merit);
        self.relaxation.update(cx, residuals)?;
        if self.interior.lower_mu(cx, residuals, self.idle > 0)? {
            self.idle = 0;
            if knob("HRESET", 0.0) > 0.0 {
                self.history.restart(&merit);
            }
        }
        self.interior.linearize(cx, true);
        let [largest] =
            cx.kernels.max([&self.interior.excess, &cx.model.scales.row_test], |[c, test]| {
                [c.abs() * test]
            })?;
        let tolerable = if largest > 0.0 { cx.tolerance * merit.violation / largest } else { 0.0 };
        // Newton's method keeps its rate only if the solves tighten with the error.
        let tightest = if saddle.curvature.is_operator() {
            residuals.error().max(0.1 * cx.tolerance / residuals.error())
        } else {
            1.0
        };
        let forcing = knob("ETA", 1e-2).min(tightest);
        Ok(Here { merit, negligible: NEGLIGIBLE * tolerable, tolerable, forcing })
    }

    /// Raises σ after the subproblem turned out to be unbounded below.
    fn convexify(&mut self, cx: &Context<'_, T>, saddle: &mut Saddle<T>) {
        let first = if self.convexifying > 0.0 {
            self.convexifying / 3.0
        } else {
            1e-4 * cx.model.scales.unit
        };
        let growth = if self.regularization < self.convexifying || self.convexifying == 0.0 {
            8.0
        } else {
            knob("CG", 4.0)
        };
        let needed = -knob("SR1", 1.5) * saddle.curvature.pairs.smallest_eigenvalue();
        self.regularization = if needed > self.regularization {
            needed
        } else {
            (growth * self.regularization).max(first)
        };
        self.convexifying = self.regularization;
    }

    /// Moves to the trial point, and updates the multipliers and the quasi-Newton pairs.
    fn accept(
        &mut self,
        cx: &mut Context<'_, T>,
        saddle: &mut Saddle<T>,
        length: f64,
        moves: bool,
    ) -> Result<(), Error> {
        let (kernels, step) = (cx.kernels, &mut self.step);
        let dual_length = self.interior.advance(cx, step)?;
        let share = match knob("AY", 1.0) as usize {
            0 => length,
            1 => 1.0,
            2 => dual_length,
            _ => length.max(dual_length),
        };
        kernels.axpy(&mut cx.model.at.multipliers, share, &step.dy);
        self.step_length = length;
        if !moves {
            self.idle += 1;
            return cx.refresh_lagrangian();
        }
        self.idle = 0;
        kernels.map([&mut step.jt_dy], [&cx.model.at.lagrangian], |[change], [r]| {
            [r + share * change]
        });
        cx.advance()?;
        saddle.curvature.learn(cx, &mut step.jt_dy, &mut step.s)
    }

    /// Sets σ and τ for the next iteration from how well the model predicted this one.
    fn adapt(&mut self, cx: &Context<'_, T>, here: &Here, direction: &Direction, ratio: f64) {
        let (unit, kept) = (cx.model.scales.unit, self.step_length / direction.effect.longest);
        if kept < 1.0 {
            let curvature = knob("KB", 0.5) * (1.0 / kept - 1.0) * direction.energy.abs()
                / direction.effect.square;
            self.regularization = self.regularization.max(curvature.min(f64::MAX));
        } else if ratio >= knob("GOOD", 0.25) {
            let fall = knob("FALL", 8.0) * knob("ACC", 2.0).powi(self.streak.min(4) as i32);
            self.regularization = (self.regularization / fall).max(LEAST_REGULARIZATION * unit);
        } else if ratio < 0.0 {
            self.regularization *= knob("BAD", 1.0);
        }
        self.streak = if self.step_length >= knob("FULL", 1.0) && ratio >= knob("GOOD", 0.25) {
            self.streak + 1
        } else {
            0
        };
        let root = &direction.root;
        self.elasticity = if root.elastic {
            root.alpha * self.penalty / here.merit.violation.max(f64::MIN_POSITIVE)
        } else {
            0.0
        };
        let accurate = (ratio - 1.0).abs() <= knob("ACCUR", 0.1);
        self.credit = if self.streak == 0 {
            knob("STRETCH0", 1.0)
        } else if accurate {
            knob("CREDIT", 1e3)
        } else {
            knob("STRETCH", 10.0)
        };
        let resisted = direction.effect.slope > knob("RESIST", 0.1) * direction.descent;
        if root.elastic && self.streak > 0 && resisted {
            self.penalty =
                self.raised(cx, if accurate { knob("UP2", 2.0) } else { knob("UP", 1.0) });
        }
    }
}
