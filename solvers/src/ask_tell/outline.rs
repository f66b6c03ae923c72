//! A problem without its functions.

use exapen_core::{Pattern, Regularizer, Scalar};

/// An optional capability: a promise by the host to answer further requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Offer {
    /// `Linearize`.
    Linearize,
    /// `HessianProduct`.
    HessianProduct,
    /// `JacobianValues`, for the Jacobian's pattern.
    JacobianValues,
    /// `HessianValues`, for the Hessian's pattern.
    HessianValues,
    /// `PreconditionerUpdate` and `PreconditionerApply`.
    Preconditioner,
    /// `RegularizerValue` and `Prox`. It replaces any earlier regularizer.
    Regularizer,
    /// The same for a sum of functions of one variable each, which can be combined with bounds.
    SeparableRegularizer,
    /// `ProxDerivative`, for the host's regularizer.
    ProxDerivative,
    /// `Progress`, at the start and after every iteration.
    Progress,
    /// `MetricProduct` and `MetricSolve`.
    Metric,
}

/// A regularizer that can go to the solving thread.
pub(super) trait Portable<T: Scalar>: Regularizer<T> + Send {
    fn duplicate(&self) -> Box<dyn Portable<T>>;
}

impl<T: Scalar, R: Regularizer<T> + Clone + Send + 'static> Portable<T> for R {
    fn duplicate(&self) -> Box<dyn Portable<T>> {
        Box::new(self.clone())
    }
}

/// Who evaluates r.
pub(super) enum Term<T: Scalar> {
    Absent,
    Host { separable: bool },
    Given(Box<dyn Portable<T>>),
}

impl<T: Scalar> Clone for Term<T> {
    fn clone(&self) -> Self {
        match self {
            Self::Absent => Self::Absent,
            &Self::Host { separable } => Self::Host { separable },
            Self::Given(regularizer) => Self::Given(regularizer.duplicate()),
        }
    }
}

/// A problem's sizes, bounds, weights, scales, states and patterns, and what its host offers to
/// evaluate. Each has the meaning that it has in [`Problem`](crate::Problem).
///
/// ```
/// use exapen::ask_tell::{Offer, Outline};
///
/// let outline = Outline::new(2, 1)
///     .with_variable_bounds([0.0, 0.0], [1.0, f64::INFINITY])
///     .with_offer(Offer::HessianProduct);
/// ```
#[derive(Clone)]
pub struct Outline<T: Scalar = f64> {
    pub(super) sizes: [usize; 2],
    // For the variables, and then for the constraints.
    pub(super) bounds: [Option<(Vec<T>, Vec<T>)>; 2],
    pub(super) weights: [Option<Vec<T>>; 2],
    pub(super) scales: [Option<Vec<T>>; 2],
    pub(super) objective_scale: Option<f64>,
    pub(super) states: Option<Vec<usize>>,
    pub(super) state_equations: Option<Vec<usize>>,
    pub(super) jacobian_pattern: Option<Pattern>,
    pub(super) hessian_pattern: Option<Pattern>,
    /// Whether the preconditioner is made of the host's state and adjoint solves.
    pub(super) state_control: bool,
    pub(super) term: Term<T>,
    pub(super) offers: Vec<Offer>,
}

impl<T: Scalar> Outline<T> {
    /// A problem with these numbers of variables and constraints, no bounds on x, and c(x) = 0.
    pub fn new(variable_count: usize, constraint_count: usize) -> Self {
        Self {
            sizes: [variable_count, constraint_count],
            bounds: [None, None],
            weights: [None, None],
            scales: [None, None],
            objective_scale: None,
            states: None,
            state_equations: None,
            jacobian_pattern: None,
            hessian_pattern: None,
            state_control: false,
            term: Term::Absent,
            offers: Vec::new(),
        }
    }

    /// Promises to answer the requests of `offer`.
    #[must_use]
    pub fn with_offer(mut self, offer: Offer) -> Self {
        self.state_control &= offer != Offer::Preconditioner;
        match offer {
            Offer::Regularizer => self.term = Term::Host { separable: false },
            Offer::SeparableRegularizer => self.term = Term::Host { separable: true },
            _ if self.offers.contains(&offer) => {}
            _ => self.offers.push(offer),
        }
        self
    }

    /// Sets x_lo and x_hi.
    #[must_use]
    pub fn with_variable_bounds(
        mut self,
        lower: impl Into<Vec<T>>,
        upper: impl Into<Vec<T>>,
    ) -> Self {
        self.bounds[0] = Some((lower.into(), upper.into()));
        self
    }

    /// Sets c_lo and c_hi.
    #[must_use]
    pub fn with_constraint_bounds(
        mut self,
        lower: impl Into<Vec<T>>,
        upper: impl Into<Vec<T>>,
    ) -> Self {
        self.bounds[1] = Some((lower.into(), upper.into()));
        self
    }

    /// Sets the weights of the variables.
    #[must_use]
    pub fn with_variable_weights(mut self, weights: impl Into<Vec<T>>) -> Self {
        self.weights[0] = Some(weights.into());
        self
    }

    /// Sets the weights of the constraints.
    #[must_use]
    pub fn with_constraint_weights(mut self, weights: impl Into<Vec<T>>) -> Self {
        self.weights[1] = Some(weights.into());
        self
    }

    /// Sets the typical sizes of the variables.
    #[must_use]
    pub fn with_variable_scales(mut self, scales: impl Into<Vec<T>>) -> Self {
        self.scales[0] = Some(scales.into());
        self
    }

    /// Sets the typical sizes of the constraints.
    #[must_use]
    pub fn with_constraint_scales(mut self, scales: impl Into<Vec<T>>) -> Self {
        self.scales[1] = Some(scales.into());
        self
    }

    /// Sets the typical size of a change in the objective.
    #[must_use]
    pub fn with_objective_scale(self, scale: f64) -> Self {
        Self { objective_scale: Some(scale), ..self }
    }

    /// Names the states by their places in x, and promises to answer `StateSolve` and `AdjointSolve`
    /// unless the option `automatic_solves` is set.
    #[must_use]
    pub fn with_states(self, states: impl IntoIterator<Item = usize>) -> Self {
        Self { states: Some(states.into_iter().collect()), ..self }
    }

    /// Names the state equations by their places in c. The default is all rows.
    #[must_use]
    pub fn with_state_equations(self, rows: impl IntoIterator<Item = usize>) -> Self {
        Self { state_equations: Some(rows.into_iter().collect()), ..self }
    }

    /// Says where J can have entries.
    #[must_use]
    pub fn with_jacobian_pattern(self, pattern: Pattern) -> Self {
        Self { jacobian_pattern: Some(pattern), ..self }
    }

    /// Says where the lower triangle of ∇²ₓₓL can have entries.
    #[must_use]
    pub fn with_hessian_pattern(self, pattern: Pattern) -> Self {
        Self { hessian_pattern: Some(pattern), ..self }
    }

    /// Sets a regularizer that the solve evaluates by itself, such as [`L1Norm`](crate::L1Norm).
    #[must_use]
    pub fn with_regularizer(
        self,
        regularizer: impl Regularizer<T> + Clone + Send + 'static,
    ) -> Self {
        Self { term: Term::Given(Box::new(regularizer)), ..self }
    }
}
