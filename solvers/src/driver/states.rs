//! The beginning and the end of steps in the null space: solving the state equations first, and going
//! on without the problem's solves where they lead no further.

use exapen_core::internal::Archive;
use exapen_core::{Error, Scalar};

use super::Run;
use crate::engine::search::shortened;
use crate::model::{Context, Residuals};

/// Newton's method hands over once its next step is at most this share of its last.
const CONVERGING: f64 = 0.1;

/// A full step that leaves this share of the violation needs no solve to be judged.
const SOLVED: f64 = 1e-3;

/// A rejected step is shortened until it is below this share.
const SHORTEST: f64 = 1e-8;

/// The most such steps.
const STEPS: usize = 50;

/// Whether the run has left the null space. It comes back at most once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Absence {
    Never,
    UntilFeasible,
    Over,
}

impl Absence {
    pub fn persist<T>(&mut self, archive: &mut dyn Archive<T>) {
        let mut number = *self as usize;
        archive.count("absence", &mut number);
        *self = [Self::Never, Self::UntilFeasible].get(number).copied().unwrap_or(Self::Over);
    }
}

impl<T: Scalar> Run<T> {
    /// Takes a step of Newton's method on the state equations alone. Far from their solution, the
    /// reduced derivatives say nothing, and would cost many solves. Returns whether it has moved.
    pub(super) fn settle_states(&mut self, cx: &mut Context<'_, T>) -> Result<bool, Error> {
        let contraction = self.find_nearer_states(cx)?;
        if contraction.is_some() {
            cx.advance()?;
            self.first_step = self.iteration + 1;
        }
        self.settling =
            contraction.is_some_and(|share| share > CONVERGING) && self.iteration < STEPS;
        if !self.settling {
            if self.first_step > 0 {
                self.rescale(cx)?;
            }
            self.restart_method(cx, false)?;
        }
        Ok(contraction.is_some())
    }

    /// Evaluates a trial point from which the simplified Newton step is shorter (Deuflhard, 2004),
    /// and returns by how much. There is none if the states' bounds are in the way.
    fn find_nearer_states(&mut self, cx: &mut Context<'_, T>) -> Result<Option<f64>, Error> {
        let (kernels, step) = (cx.kernels, &mut self.scratch.variables);
        let Some(found) = self.solver.state_step(cx, &cx.model.at.constraints)? else {
            return Ok(None);
        };
        kernels.copy(step, found);
        let (square, violation) =
            (cx.state_square(|i| step[i])?, cx.violation_norm(&cx.model.at.constraints, None)?);
        let mut length = 1.0;
        while length > SHORTEST && square > 0.0 && square.is_finite() {
            let model = &mut *cx.model;
            kernels.map([&mut model.trial.x], [&model.at.x, step], |_, [x, s]| [x + length * s]);
            if let Some((lower, upper)) = model.variables.get() {
                let inputs = [&model.trial.x[..], step, lower, upper];
                let [outside] = kernels.sum(inputs, |[x, s, low, high]| {
                    [f64::from(s != 0.0 && !(low < x && x < high))]
                })?;
                if outside > 0.0 {
                    break;
                }
            }
            let mut contraction = f64::INFINITY;
            if cx.try_evaluate()?.is_none() {
                let c = &cx.model.trial.constraints;
                if length == 1.0 && cx.violation_norm(c, None)? <= SOLVED * violation {
                    return Ok(Some(0.0));
                }
                if let Some(next) = self.solver.state_step(cx, c)? {
                    contraction = (cx.state_square(|i| next[i])? / square).sqrt();
                }
            }
            if contraction <= 1.0 - 0.25 * length {
                return Ok(Some(contraction));
            }
            // The part beyond 1 − length grows with the square of the length.
            let cut = 0.5 * length / (contraction - (1.0 - length));
            length *= shortened(cut);
        }
        Ok(None)
    }

    /// The report's words for the kind of step.
    pub(super) fn describe_steps(&self, cx: &Context<'_, T>) -> &'static str {
        let partition = &cx.model.partition;
        match (partition.in_use, partition.has_states) {
            (true, true) => "in the null space of the state equations",
            (true, false) => "in the full space, and the problem's metric",
            _ if !(partition.has_states || partition.has_operator) => "in the full space",
            _ if self.method.can_reduce(cx.options) => {
                "in the full space, since the problem's solves and metric led no further"
            }
            _ => "in the full space: this method and preset use no state solves",
        }
    }

    /// Takes in a step from a point with these residuals. Returns whether constraints on the states keep
    /// the steps in the null space from lowering the violation.
    pub(super) fn is_blocked(&mut self, cx: &Context<'_, T>, residuals: &Residuals) -> bool {
        cx.is_in_null_space()
            && !cx.model.partition.binds_controls_alone
            && self.blockage.is_futile(cx, residuals, (true, self.method.parameters().penalty))
    }

    /// Goes on in the full space and the diagonal metric, where every verdict is reached. The state
    /// equations may have no solution for these controls, or none within the bounds.
    pub(super) fn leave_null_space(
        &mut self,
        cx: &mut Context<'_, T>,
        residuals: &Residuals,
    ) -> Result<(), Error> {
        (cx.model.partition.in_use, self.settling) = (false, false);
        if self.absence == Absence::Never {
            let is_blocked =
                residuals.primal > cx.target.sqrt() && !cx.model.partition.binds_controls_alone;
            self.absence = if is_blocked { Absence::UntilFeasible } else { Absence::Over };
        }
        self.solver.begin(cx)?;
        self.restart_here(cx, residuals)
    }

    /// Takes up the problem's solves again, if constraints on the states have blocked them and are now
    /// nearly met. Returns whether it did.
    pub(super) fn return_to_null_space(
        &mut self,
        cx: &mut Context<'_, T>,
        residuals: &Residuals,
    ) -> Result<bool, Error> {
        let is_due = self.absence == Absence::UntilFeasible && cx.model.partition.is_usable;
        if !is_due || residuals.primal > cx.target.sqrt() {
            return Ok(false);
        }
        (cx.model.partition.in_use, self.absence) = (true, Absence::Over);
        cx.scale_metric()?;
        self.solver.begin(cx)?;
        self.restart_here(cx, residuals).map(|()| true)
    }
}
