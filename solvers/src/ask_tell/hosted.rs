//! The problem that an outline and a host make together.

use exapen_core::internal::ListedStates;
use exapen_core::{
    CallbackError, CallbackResult, Kernels, Pattern, Preconditioner, Problem, Regularizer, Scalar,
};

use super::outline::Term;
use super::{Call, Ending, Function, Offer, Outline};
use crate::{Control, Report, Solver, Start, Status};

pub(super) type Host<'a, T> = &'a dyn Fn(Call<'_, T>) -> CallbackResult;

/// For the foreign interfaces, whose callbacks are a host too. No program may rely on these.
#[doc(hidden)]
impl<T: Scalar> Outline<T> {
    /// The problem whose functions `host` evaluates.
    pub fn problem<'a>(&'a mut self, host: Host<'a, T>) -> impl Problem<T> {
        Hosted { state_control: self.state_control(host), outline: self, host }
    }

    /// Solves that problem, with `host` as the observer. `ranks` has the solver's communicator.
    pub fn solve(
        &mut self,
        solver: &mut Solver<T>,
        ranks: &Kernels,
        start: Start<'_, T>,
        host: Host<'_, T>,
    ) -> Ending<T> {
        if self.state_control
            && let Err(error) = ranks.agree(self.check_state_control())
        {
            return (Err(error), None);
        }
        let (observes, mut observed) = (self.offers.contains(&Offer::Progress), Ok(()));
        let solved = solver.solve_observed(&mut self.problem(host), start, |progress| {
            let mut control = Control::Continue;
            match observes.then(|| host(Call::Progress(progress.clone(), &mut control))) {
                None | Some(Ok(())) => return control,
                Some(Err(CallbackError::Stop)) => {}
                Some(Err(error)) => observed = Err(error.into_error("observer")),
            }
            Control::Stop
        });
        // To the solve an observer's failure is only a stop, so the other processes learn of it here.
        let result = match solved {
            Ok(_) => ranks.agree(observed),
            Err(error) => observed.and(Err(error)),
        };
        let report = solver.report().cloned().map(|report| match result {
            Ok(()) => report,
            Err(_) => Report { status: Status::Failed, ..report },
        });
        (result, report)
    }
}

struct Hosted<'a, T: Scalar> {
    outline: &'a mut Outline<T>,
    host: Host<'a, T>,
    state_control: Option<ListedStates<'a, T>>,
}

impl<T: Scalar> Hosted<'_, T> {
    fn call(&self, function: Function, inputs: &[&[T]], out: &mut [T]) -> CallbackResult {
        let inputs = std::array::from_fn(|k| inputs.get(k).copied().unwrap_or_default());
        (self.host)(Call::Function(function, inputs, out))
    }

    fn number(&self, function: Function, x: &[T]) -> CallbackResult<T> {
        let mut out = [T::nan()];
        self.call(function, &[x], &mut out).map(|()| out[0])
    }

    fn offered(&self, offer: Offer) -> CallbackResult {
        self.outline.offers.contains(&offer).then_some(()).ok_or(CallbackError::Unsupported)
    }

    fn bounds(&self, side: usize) -> Option<(&[T], &[T])> {
        self.outline.bounds[side].as_ref().map(|(lower, upper)| (&lower[..], &upper[..]))
    }
}

impl<T: Scalar> Problem<T> for Hosted<'_, T> {
    fn variable_count(&self) -> usize {
        self.outline.sizes[0]
    }

    fn constraint_count(&self) -> usize {
        self.outline.sizes[1]
    }

    fn objective(&mut self, x: &[T]) -> CallbackResult<T> {
        self.number(Function::Objective, x)
    }

    fn constraints(&mut self, x: &[T], c: &mut [T]) -> CallbackResult {
        self.call(Function::Constraints, &[x], c)
    }

    fn gradient(&mut self, x: &[T], gradient: &mut [T]) -> CallbackResult {
        self.call(Function::Gradient, &[x], gradient)
    }

    fn jacobian_product(&mut self, x: &[T], v: &[T], out: &mut [T]) -> CallbackResult {
        self.call(Function::JacobianProduct, &[x, v], out)
    }

    fn jacobian_transpose_product(&mut self, x: &[T], w: &[T], out: &mut [T]) -> CallbackResult {
        self.call(Function::JacobianTransposeProduct, &[x, w], out)
    }

    fn linearize(&mut self, x: &[T]) -> CallbackResult {
        self.offered(Offer::Linearize)
            .map_or(Ok(()), |()| self.call(Function::Linearize, &[x], &mut []))
    }

    fn hessian_product(&mut self, x: &[T], y: &[T], v: &[T], out: &mut [T]) -> CallbackResult {
        self.offered(Offer::HessianProduct)?;
        self.call(Function::HessianProduct, &[x, y, v], out)
    }

    fn variable_bounds(&self) -> Option<(&[T], &[T])> {
        self.bounds(0)
    }

    fn constraint_bounds(&self) -> Option<(&[T], &[T])> {
        self.bounds(1)
    }

    fn variable_weights(&self) -> Option<&[T]> {
        self.outline.weights[0].as_deref()
    }

    fn constraint_weights(&self) -> Option<&[T]> {
        self.outline.weights[1].as_deref()
    }

    fn variable_scales(&self) -> Option<&[T]> {
        self.outline.scales[0].as_deref()
    }

    fn constraint_scales(&self) -> Option<&[T]> {
        self.outline.scales[1].as_deref()
    }

    fn objective_scale(&self) -> Option<f64> {
        self.outline.objective_scale
    }

    fn states(&self) -> Option<&[usize]> {
        self.outline.states.as_deref()
    }

    fn state_equations(&self) -> Option<&[usize]> {
        self.outline.state_equations.as_deref()
    }

    fn state_solve(&mut self, x: &[T], r: &[T], out: &mut [T]) -> CallbackResult {
        self.states().ok_or(CallbackError::Unsupported)?;
        self.call(Function::StateSolve, &[x, r], out)
    }

    fn adjoint_solve(&mut self, x: &[T], r: &[T], out: &mut [T]) -> CallbackResult {
        self.states().ok_or(CallbackError::Unsupported)?;
        self.call(Function::AdjointSolve, &[x, r], out)
    }

    fn metric_product(&mut self, v: &[T], out: &mut [T]) -> CallbackResult {
        self.offered(Offer::Metric)?;
        self.call(Function::MetricProduct, &[v], out)
    }

    fn metric_solve(&mut self, g: &[T], out: &mut [T]) -> CallbackResult {
        self.offered(Offer::Metric)?;
        self.call(Function::MetricSolve, &[g], out)
    }

    fn preconditioner(&mut self) -> Option<&mut dyn Preconditioner<T>> {
        if self.state_control.is_some() {
            return self.state_control.as_mut().map(|made| made as _);
        }
        self.offered(Offer::Preconditioner).ok()?;
        Some(self)
    }

    fn regularizer(&mut self) -> Option<&mut dyn Regularizer<T>> {
        if let Term::Host { .. } = self.outline.term {
            return Some(self);
        }
        match &mut self.outline.term {
            Term::Given(regularizer) => Some(&mut **regularizer),
            _ => None,
        }
    }

    fn jacobian_pattern(&mut self) -> Option<&Pattern> {
        self.outline.jacobian_pattern.as_ref()
    }

    fn jacobian_values(&mut self, x: &[T], values: &mut [T]) -> CallbackResult {
        self.offered(Offer::JacobianValues)?;
        self.call(Function::JacobianValues, &[x], values)
    }

    fn hessian_pattern(&mut self) -> Option<&Pattern> {
        self.outline.hessian_pattern.as_ref()
    }

    fn hessian_values(&mut self, x: &[T], y: &[T], values: &mut [T]) -> CallbackResult {
        self.offered(Offer::HessianValues)?;
        self.call(Function::HessianValues, &[x, y], values)
    }
}

impl<T: Scalar> Preconditioner<T> for Hosted<'_, T> {
    fn update(&mut self, x: &[T], d: &[T], e: &[T]) -> CallbackResult {
        self.call(Function::PreconditionerUpdate, &[x, d, e], &mut [])
    }

    fn apply(&mut self, r: &[T], out: &mut [T]) -> CallbackResult {
        self.call(Function::PreconditionerApply, &[r], out)
    }
}

impl<T: Scalar> Regularizer<T> for Hosted<'_, T> {
    fn value(&mut self, x: &[T]) -> CallbackResult<T> {
        self.number(Function::RegularizerValue, x)
    }

    fn prox(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> CallbackResult {
        self.call(Function::Prox, &[v, steps], out)
    }

    fn prox_derivative(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> CallbackResult {
        self.offered(Offer::ProxDerivative)?;
        self.call(Function::ProxDerivative, &[v, steps], out)
    }

    fn is_separable(&self) -> bool {
        matches!(self.outline.term, Term::Host { separable: true })
    }
}
