//! The methods, and what the driver asks of each.

mod exact_penalty;
mod lq_penalty;
mod primal_dual;
mod prox_gradient;
mod sqp;
mod standard;

use exapen_core::internal::Archive;
use exapen_core::{Error, Scalar};

use crate::engine::step::StepSolver;
use crate::model::{Context, Residuals, Scratch};
use crate::{Method, Options, Parameters, Preset};

/// A method: a rule for the next x and y. Stopping, counting, limits and logging are the driver's.
pub(crate) trait Algorithm<T: Scalar> {
    /// What it can take beyond equality constraints.
    fn scope(&self) -> Scope;

    /// Whether it can take bounds on x, even if it cannot take inequality constraints.
    fn takes_variable_bounds(&self) -> bool {
        self.scope().inequalities
    }

    /// Chooses among its ways for this problem, before anything else is asked of it.
    fn choose(&mut self, _: &Context<'_, T>) -> Result<(), Error> {
        Ok(())
    }

    /// At a dead end, changes to another way, if it has one. It must then be started again.
    fn change_way(&mut self) -> bool {
        false
    }

    /// The report's words for the way that it has chosen, unless that is its usual one.
    fn describe_steps(&self) -> Option<&'static str> {
        None
    }

    /// Whether it can use the problem's state solves and metric.
    fn can_reduce(&self, _: &Options) -> bool {
        false
    }

    /// Whether its points must lie strictly inside the bounds.
    fn needs_interior(&self) -> bool {
        false
    }

    /// Whether it is to seek a deep minimum rather than one near the start. Where it is held at an
    /// infeasible point, the driver then redraws its start anywhere within the bounds.
    fn explores(&self, _: &Options) -> bool {
        false
    }

    /// Sizes the workspace, before a start or a resumption.
    fn resize(&mut self, cx: &Context<'_, T>);

    /// Gives every parameter its default, once the problem's scales are known. A start goes on from
    /// these, and a checkpoint overwrites those that it has.
    fn reset(&mut self, cx: &Context<'_, T>);

    /// Fits the parameters to the current point. It may change x and y.
    /// `warm` has the residuals of a warm start; otherwise y is 0. A restart calls it again.
    fn start(
        &mut self,
        cx: &mut Context<'_, T>,
        solver: &mut StepSolver<T>,
        warm: Option<&Residuals>,
    ) -> Result<(), Error>;

    /// Takes one step from the current point, whose residuals are given. It leaves `cx.model.at`
    /// whole, by way of [`Context::advance`] or [`Context::refresh_lagrangian`].
    fn step(
        &mut self,
        cx: &mut Context<'_, T>,
        solver: &mut StepSolver<T>,
        residuals: &Residuals,
    ) -> Result<Outcome, Error>;

    /// Swaps vectors that hold nothing between its steps with the driver's, which hold nothing during
    /// one. It is called before and after each, so that only one of the two sets is ever touched.
    fn exchange_scratch(&mut self, _: &mut Scratch<T>) {}

    /// The parameters to show in the iteration table.
    fn parameters(&self) -> Parameters;

    /// Visits all that the next step depends on.
    fn persist(&mut self, archive: &mut dyn Archive<T>);
}

/// What became of a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// The point or a parameter has changed, and another step is worth trying.
    Advanced,
    /// As `Advanced`, but larger penalties have not moved x from an infeasible point.
    Trapped,
    /// As `Advanced`, but steps on the violation alone would do better. That is no dead end.
    Strained,
    /// No step could be found.
    Stuck,
}

impl Outcome {
    /// Steps in a row that may leave x where it is.
    const IDLE_STEPS: usize = 5;

    /// After an accepted step, which was the `idle`-th in a row not to move x.
    fn after(idle: usize) -> Self {
        if idle < Self::IDLE_STEPS { Self::Advanced } else { Self::Stuck }
    }
}

/// The features of a problem that a method can take.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Scope {
    /// Bounds on x, and inequality constraints.
    pub inequalities: bool,
    pub regularizer: bool,
}

pub(crate) fn create<T: Scalar>(options: &Options) -> Box<dyn Algorithm<T>> {
    match (options.method, options.preset) {
        (Method::ExactPenalty, Preset::Default) => Box::<standard::Standard<T>>::default(),
        (Method::ExactPenalty, Preset::Paper) => Box::<exact_penalty::Published<T>>::default(),
        (Method::LqPenalty, _) => Box::<lq_penalty::LqPenalty<T>>::default(),
        (Method::ProxGradient, _) => Box::<prox_gradient::ProxGradient<T>>::default(),
        (Method::Sqp, _) => Box::<sqp::Sqp<T>>::default(),
        (Method::PrimalDual, _) => Box::<primal_dual::PrimalDual<T>>::default(),
    }
}

/// Refuses a problem that the method cannot take, and says which can.
pub(crate) fn check_support<T: Scalar>(
    cx: &Context<'_, T>,
    method: &dyn Algorithm<T>,
) -> Result<(), Error> {
    let lacks = |method: &dyn Algorithm<T>| {
        let (model, scope) = (&cx.model, method.scope());
        if model.proximal.present && !scope.regularizer {
            return Some("a regularizer");
        }
        let bounds = model.variables.any_finite && !method.takes_variable_bounds();
        match (bounds, model.rows.any_open && !scope.inequalities) {
            (false, false) => None,
            _ if method.takes_variable_bounds() => Some("inequality constraints"),
            _ => Some("bounds or inequality constraints"),
        }
    };
    let Some(feature) = lacks(method) else { return Ok(()) };
    let able = Method::ALL
        .iter()
        .filter(|&&other| lacks(&*create::<T>(&Options::default().method(other))).is_none());
    let able: Vec<_> = able.map(|other| format!("method={other}")).collect();
    let advice = if able.is_empty() {
        "no method can".into()
    } else {
        format!("with preset=default, {} can", able.join(" or "))
    };
    let Options { method, preset, .. } = cx.options;
    Err(Error::InvalidInput(format!(
        "method={method} preset={preset} cannot take {feature}; {advice}"
    )))
}
