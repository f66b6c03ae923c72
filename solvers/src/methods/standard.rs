//! The default method: the exact penalty under a barrier, or with projected steps where that is better.
//!
//! A barrier costs μ for each bound, active or not, so with very many it first leads far from the
//! solution, and quasi-Newton pairs are spent on the way back. An active set has no such cost, and is
//! cheap to find as long as few rows couple the variables. Those steps are the ones of `sqp`, whose
//! merit function is the same penalty.

use exapen_core::internal::Archive;
use exapen_core::{Error, Scalar};

use super::exact_penalty::ExactPenalty;
use super::sqp::Sqp;
use super::{Algorithm, Outcome, Scope};
use crate::engine::step::StepSolver;
use crate::model::{Context, Residuals, Scratch};
use crate::{Options, Parameters};

/// Steps are projected if there are this many bounded variables for each row, and for the objective.
const BOUNDS_PER_ROW: f64 = 100.0;

#[derive(Default)]
pub(super) struct Standard<T> {
    barrier: ExactPenalty<T>,
    projection: Sqp<T>,
    /// The problem suits projected steps, and they are being taken.
    suits: bool,
    projects: bool,
}

impl<T: Scalar> Standard<T> {
    fn way(&mut self) -> &mut dyn Algorithm<T> {
        if self.projects { &mut self.projection } else { &mut self.barrier }
    }
}

impl<T: Scalar> Algorithm<T> for Standard<T> {
    fn scope(&self) -> Scope {
        self.barrier.scope()
    }

    fn choose(&mut self, cx: &Context<'_, T>) -> Result<(), Error> {
        let [bounded] = match cx.model.variables.get() {
            Some((lower, upper)) => cx.kernels.sum([lower, upper], |[low, high]| {
                [f64::from(low < high && (low.is_finite() || high.is_finite()))]
            })?,
            None => [0.0],
        };
        self.suits = bounded >= BOUNDS_PER_ROW * (cx.sizes[1] + 1) as f64;
        // A checkpoint says so if it projects.
        self.projects = self.suits && !cx.options.resumes();
        Ok(())
    }

    fn change_way(&mut self) -> bool {
        std::mem::take(&mut self.projects)
    }

    fn describe_steps(&self) -> Option<&'static str> {
        self.projects.then_some("projected onto the bounds, which far outnumber the constraints")
    }

    fn can_reduce(&self, _: &Options) -> bool {
        true
    }

    fn needs_interior(&self) -> bool {
        true
    }

    fn resize(&mut self, cx: &Context<'_, T>) {
        self.barrier.resize(cx);
        if self.suits {
            self.projection.resize(cx);
        }
    }

    fn reset(&mut self, cx: &Context<'_, T>) {
        self.barrier.reset(cx);
        self.projection.reset(cx);
        // Functions that are undefined on a bound must be as safe as under the barrier.
        self.projection.stay_inside();
    }

    fn start(
        &mut self,
        cx: &mut Context<'_, T>,
        solver: &mut StepSolver<T>,
        warm: Option<&Residuals>,
    ) -> Result<(), Error> {
        self.way().start(cx, solver, warm)
    }

    fn step(
        &mut self,
        cx: &mut Context<'_, T>,
        solver: &mut StepSolver<T>,
        residuals: &Residuals,
    ) -> Result<Outcome, Error> {
        self.way().step(cx, solver, residuals)
    }

    fn exchange_scratch(&mut self, scratch: &mut Scratch<T>) {
        self.way().exchange_scratch(scratch);
    }

    fn parameters(&self) -> Parameters {
        if self.projects { self.projection.parameters() } else { self.barrier.parameters() }
    }

    fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.flag("projects", &mut self.projects);
        self.projects &= self.suits;
        self.way().persist(archive);
    }
}
