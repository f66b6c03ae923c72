//! The step solver: solves with a saddle-point matrix from products alone, and gives a verdict on
//! its curvature.
//!
//! ```text
//! [ Q   Jᵀ ] [ s  ]     [ top    ]      Q = B + shift·W + diagonal
//! [ J  −E  ] [ dy ] = − [ bottom ]      E = a non-negative diagonal
//! ```
//!
//! With top = ∇L(x, y), `dy` is the change in the multipliers. See [`Route`] for the algorithms.

mod budget;
mod condensed;
mod equations;
mod finish;
mod null_space;
mod projected;
mod schur;
mod system;
mod whole;

use budget::Budget;
use exapen_core::internal::{Archive, reset};
use exapen_core::{CallbackError, CallbackResult, Error, Kernels, Operator, Scalar};
use exapen_krylov::{Cg, Ending, MinresQlp, Outcome};
use finish::Finish;
use null_space::NullSpace;
use projected::Projected;
pub(crate) use system::{
    Accuracy, Curvature, IfConvex, NEGLIGIBLE, Nonconvex, Sides, Solved, Step, least_compliance,
};

use super::hessian::HessianModel;
pub(crate) use super::hessian::Matrix;
use super::preconditioner::ActivePreconditioner;
use crate::Krylov;
use crate::model::{Context, Residuals};

/// A solve is refined at most this often.
const ROUNDS: usize = 5;

/// The search for negative curvature ends when CG has reduced a random residual by this factor.
const SEARCH_ACCURACY: f64 = 1e-3;

/// How the prepared matrix is solved with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Route {
    /// CG on J Q⁻¹ Jᵀ + E, where Q has a cheap inverse. Its own inertia is the verdict.
    Schur,
    /// CG within the linearized constraints, where Q is known only by products.
    Projected,
    /// CG on Q + JᵀE⁻¹J, where the rows far outnumber the variables.
    Condensed,
    /// MINRES-QLP on the whole system, which cannot tell Q's negative curvature from that of −E.
    /// A step that is doubtful is therefore solved again by the projected route.
    Minres,
    /// Iterative refinement with a factor of the whole matrix. Its inertia is the verdict.
    Factor,
    /// CG on the controls, by the problem's own solves with the states' block of J.
    NullSpace,
}

pub(crate) struct StepSolver<T: Scalar> {
    pub hessian: HessianModel<T>,
    preconditioner: ActivePreconditioner<T>,
    route: Route,
    budget: Budget,
    finish: Finish,
    /// The loosest relative accuracy of a Newton step.
    forcing: f64,
    cg: Cg<T>,
    /// For the condensed route, whose vectors have another length.
    condensed_cg: Cg<T>,
    minres: MinresQlp<T>,
    projected: Projected<T>,
    null_space: NullSpace<T>,
    work: Work<T>,
}

/// Temporary vectors. Each route touches only its own.
#[derive(Default)]
struct Work<T> {
    variables: Vec<T>,
    residual: Vec<T>,
    correction: Vec<T>,
    /// Of length n + m.
    whole_residual: Vec<T>,
    whole_correction: Vec<T>,
    /// The weights of the condensed route's residual.
    weights: Vec<T>,
}

impl<T: Scalar> StepSolver<T> {
    pub fn new(kernels: &Kernels) -> Result<Self, Error> {
        Ok(Self {
            hessian: HessianModel::new(kernels)?,
            preconditioner: ActivePreconditioner::default(),
            route: Route::Schur,
            budget: Budget::default(),
            finish: Finish::default(),
            forcing: 1.0,
            cg: Cg::new(kernels.clone()),
            condensed_cg: Cg::new(kernels.clone()),
            minres: MinresQlp::new(kernels.clone()),
            projected: Projected::default(),
            null_space: NullSpace::default(),
            work: Work::default(),
        })
    }

    /// Sizes the workspace, and chooses the Hessian and the preconditioner for this solve.
    pub fn begin(&mut self, cx: &Context<'_, T>) -> Result<(), Error> {
        let ((n, m), work) = (cx.lengths(), &mut self.work);
        [&mut work.variables, &mut work.weights].into_iter().for_each(|v| reset(v, n));
        [&mut work.residual, &mut work.correction].into_iter().for_each(|v| reset(v, m));
        [&mut work.whole_residual, &mut work.whole_correction]
            .into_iter()
            .for_each(|v| reset(v, n + m));
        (self.budget, self.finish, self.forcing) = (Budget::default(), Finish::default(), 1.0);
        self.hessian.begin(cx, &mut work.variables)?;
        let projects = self.hessian.is_operator() || cx.is_reduced();
        self.projected.resize(if projects { (n, m) } else { (0, 0) });
        self.null_space.resize(cx, self.hessian.controls.capacity());
        self.preconditioner.begin(cx, self.hessian.precision(cx))
    }

    /// Begins an iteration of the method, at a point with these `residuals`.
    pub fn begin_iteration(&mut self, cx: &Context<'_, T>, residuals: &Residuals) {
        self.set_error(cx, residuals.error());
        self.finish.begin(residuals, cx.tolerance);
        self.budget.begin();
        self.null_space.begin_iteration();
        self.hessian.fall_back(self.budget.is_exhausted());
    }

    /// Forgets what was learnt of the Hessian, at a restart.
    pub fn restart(&mut self, cx: &Context<'_, T>) {
        (self.budget, self.finish, self.forcing) = (Budget::default(), Finish::default(), 1.0);
        self.hessian.restart(cx);
        self.null_space.restart(cx);
    }

    /// Solves with `matrix` at the current x and y.
    pub fn solve(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        sides: Sides<'_, T>,
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<Solved, Error> {
        match self.prepare(cx, matrix)? {
            Ok(()) => self.solve_again(cx, matrix, sides, accuracy, step),
            Err(evidence) => Ok(Solved::nonconvex(evidence)),
        }
    }

    /// Solves with the `matrix` of the last [`solve`](Self::solve), which was convex.
    pub fn solve_again(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        sides: Sides<'_, T>,
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<Solved, Error> {
        let _span = tracing::trace_span!("saddle_point_solve").entered();
        let forcing = if self.hessian.is_operator_in(matrix) { self.forcing } else { 1.0 };
        let accuracy = &Accuracy { relative: accuracy.relative.min(forcing), ..*accuracy };
        match self.route {
            Route::Schur => self.solve_schur(cx, matrix, sides, accuracy, step),
            Route::Projected => self.solve_projected(cx, matrix, sides, accuracy, step),
            Route::NullSpace => self.solve_null_space(cx, matrix, sides, accuracy, step),
            Route::Minres if self.hessian.is_operator_in(matrix) => {
                let solved = self.solve_whole(cx, matrix, sides, accuracy, step)?;
                if solved.reliable && solved.energy >= 0.0 {
                    return Ok(solved);
                }
                self.solve_projected(cx, matrix, sides, accuracy, step)
            }
            Route::Factor => {
                let solved = self.solve_whole(cx, matrix, sides, accuracy, step)?;
                if solved.reliable || accuracy.tentative {
                    return Ok(solved);
                }
                // The system may have no solution, but a factor must not be the judge of that.
                self.preconditioner.drop_hessian(cx, matrix)?;
                self.hessian.prepare(cx, matrix)?;
                self.route = Route::Projected;
                self.solve_projected(cx, matrix, sides, accuracy, step)
            }
            _ => self.solve_whole(cx, matrix, sides, accuracy, step),
        }
    }

    /// A short step that meets the second equation alone, as a second-order correction does.
    /// `matrix` is that of the last [`solve`](Self::solve). The length is measured by Q, or by its
    /// preconditioner where that saves a nested iteration.
    pub fn solve_normal(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        bottom: &[T],
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<Solved, Error> {
        match self.route {
            Route::Projected => self.solve_schur(cx, matrix, (None, bottom), accuracy, step),
            Route::NullSpace => self.correct_in_null_space(cx, matrix, bottom, accuracy, step),
            _ => self.solve_again(cx, matrix, (None, bottom), accuracy, step),
        }
    }

    /// Looks for a direction of negative curvature of `matrix`, from the random vector `top`, and
    /// leaves it in `step.s`. It finds none if B is no second derivative.
    pub fn find_negative_curvature(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        top: &[T],
        step: &mut Step<T>,
    ) -> Result<bool, Error> {
        (self.budget, self.forcing) = (Budget::default(), SEARCH_ACCURACY);
        self.hessian.fall_back(false);
        if !self.hessian.is_operator() {
            return Ok(false);
        }
        self.hessian.gauss_newton = false;
        let suspect = self.prepare(cx, matrix)?.is_err();
        if self.route == Route::NullSpace {
            return self.search_null_space(cx, matrix, top, step);
        }
        if self.preconditioner.is_whole() && !suspect {
            return Ok(false);
        }
        // Inertia gives no direction, but is reason to look for longer.
        self.preconditioner.leave_out_hessian(cx, matrix)?;
        self.hessian.prepare(cx, matrix)?;
        let accuracy = if suspect { Accuracy::relative(tight::<T>()) } else { Accuracy::ROUGH };
        self.search_projected(cx, matrix, top, &accuracy, step)
    }

    /// Says how large the error is that the next steps are to remove. Newton's method keeps its rate
    /// only if its solves tighten with that, until the tolerance is near.
    pub fn set_error(&mut self, cx: &Context<'_, T>, error: f64) {
        self.forcing = error.max(NEGLIGIBLE * cx.tolerance / error);
    }

    pub fn is_preconditioned_by_user(&self) -> bool {
        self.preconditioner.is_own()
    }

    /// The report's words for the preconditioner.
    pub fn preconditioner_in_use(&self, cx: &Context<'_, T>) -> &'static str {
        if cx.is_in_null_space() {
            "pairs over the controls' metric"
        } else {
            self.preconditioner.describe()
        }
    }

    pub fn persist(&mut self, cx: &Context<'_, T>, archive: &mut dyn Archive<T>) {
        self.hessian.persist(cx, archive);
        self.budget.persist(archive);
        self.finish.persist(archive);
        if cx.is_in_null_space() {
            self.null_space.persist(archive);
        }
    }

    pub fn forget_preconditioner(&mut self) {
        self.preconditioner.forget();
    }

    /// Whether a further solve with the prepared matrix takes next to no iterations.
    pub(super) fn is_direct(&self) -> bool {
        self.preconditioner.is_exact() && !matches!(self.route, Route::Projected | Route::NullSpace)
    }

    /// Gets ready for solves with `matrix`, and chooses their route.
    pub(super) fn prepare(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
    ) -> Result<IfConvex<()>, Error> {
        if matrix.curvature && cx.is_in_null_space() {
            self.route = Route::NullSpace;
            return Ok(Ok(()));
        }
        let Self { hessian, preconditioner, work, budget, .. } = self;
        if matrix.curvature {
            budget.note(matrix.shift);
            hessian.fall_back(budget.is_exhausted());
        }
        let operator = hessian.is_operator_in(matrix);
        if !operator && let Some(lowest) = hessian.prepare(cx, matrix)? {
            return Ok(Err(Nonconvex::Eigenvalue(lowest)));
        }
        if !preconditioner.prepare(cx, hessian, matrix, &mut work.variables)? {
            return Ok(Err(Nonconvex::Unmeasured));
        }
        if operator && !preconditioner.is_whole() {
            hessian.prepare(cx, matrix)?;
        }
        self.route = if preconditioner.is_whole() {
            Route::Factor
        } else if cx.options.krylov == Krylov::MinresQlp {
            Route::Minres
        } else if preconditioner.is_diagonal() && condensed::suits(cx, matrix)? {
            Route::Condensed
        } else if operator || !hessian.is_inverted_exactly(cx, matrix) {
            Route::Projected
        } else {
            Route::Schur
        };
        Ok(Ok(()))
    }
}

/// Counts a solve by CG or MINRES-QLP, and returns its ending.
fn account<T: Scalar>(
    cx: &Context<'_, T>,
    preconditioner: &mut ActivePreconditioner<T>,
    outcome: Result<Outcome, Error>,
) -> Result<Ending, Error> {
    if let Ok(Outcome { ending: Ending::IterationLimit, iterations, .. }) = outcome {
        cx.note_unconverged(iterations);
    }
    preconditioner.account(cx, outcome)
}

/// The relative residual that a solve with a complete factor aims for.
fn tight<T: Scalar>() -> f64 {
    T::EPSILON.powf(0.6)
}

/// The evidence of a `direction` along which the model of `matrix` has this `curvature`.
fn negative_direction<T: Scalar>(
    cx: &Context<'_, T>,
    matrix: &Matrix<'_, T>,
    direction: &[T],
    curvature: f64,
) -> Result<Nonconvex, Error> {
    let quotient = curvature / cx.step_square(direction)? - matrix.shift;
    Ok(if quotient.is_finite() { Nonconvex::Direction(quotient) } else { Nonconvex::Unmeasured })
}

/// A square operator from a closure that fails with the solver's own errors.
struct Map<F> {
    length: usize,
    f: F,
}

impl<T: Scalar, F: FnMut(&[T], &mut [T]) -> Result<Option<f64>, Error>> Operator<T> for Map<F> {
    fn rows(&self) -> usize {
        self.length
    }

    fn columns(&self) -> usize {
        self.length
    }

    fn apply(&mut self, v: &[T], out: &mut [T]) -> CallbackResult {
        (self.f)(v, out).map(drop).map_err(CallbackError::forward)
    }

    fn apply_with_curvature(
        &mut self,
        _: &Kernels,
        v: &[T],
        out: &mut [T],
    ) -> CallbackResult<Option<f64>> {
        (self.f)(v, out).map_err(CallbackError::forward)
    }
}
