//! The kernel under every method: solves with a saddle-point matrix, from products alone.
//!
//! ```text
//! [ Q   Jᵀ ] [ s  ]     [ top    ]      Q = B + shift·W + diagonal
//! [ J  −E  ] [ dy ] = − [ bottom ]      E = a non-negative diagonal
//! ```
//!
//! With top = ∇L(x, y), `dy` is the change in the multipliers. There are two routes: CG on the
//! Schur complement where Q has a cheap inverse, and MINRES-QLP on the whole system.

mod curvature;
mod preconditioning;
mod schur;
mod source;
mod whole;

pub(crate) use curvature::Curvature;
use exapen_core::internal::reset;
use exapen_core::{CallbackError, CallbackResult, Error, Kernels, Operator, Scalar};
use exapen_krylov::{Cg, MinresQlp};
use preconditioning::Preconditioning;

use crate::Krylov;
use crate::model::Context;

/// A solve is refined at most this often.
const ROUNDS: usize = 5;

/// The saddle-point matrix at the current point.
#[derive(Clone, Copy)]
pub(crate) struct Matrix<'a, T> {
    /// Whether Q includes B, the Hessian or its approximation. If not, shift·W + diagonal > 0.
    pub curvature: bool,
    /// The multiple of the variable weights W in Q.
    pub shift: f64,
    /// Non-negative. Where it is +∞ the variable is held: its entry of s is exactly 0.
    pub diagonal: Option<&'a [T]>,
    /// Non-negative. Where it is +∞ the row is dropped: its entry of dy is exactly 0.
    pub e: &'a [T],
}

/// A solution, and its products with J, which a solve yields for free.
#[derive(Default)]
pub(crate) struct Step<T> {
    pub s: Vec<T>,
    pub dy: Vec<T>,
    /// J·s. The entries of dropped rows are not meaningful.
    pub js: Vec<T>,
    /// Jᵀ·dy.
    pub jt_dy: Vec<T>,
}

impl<T: Scalar> Step<T> {
    pub fn resize(&mut self, (n, m): (usize, usize)) {
        [&mut self.s, &mut self.jt_dy].into_iter().for_each(|v| reset(v, n));
        [&mut self.dy, &mut self.js].into_iter().for_each(|v| reset(v, m));
    }
}

/// How well to solve. It bounds ρ, the weighted norm of the residual J·s − E·dy + bottom.
///
/// Where a fresh, complete factor makes accuracy cheap, a solve goes to near rounding level.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Accuracy {
    /// ρ falls by this factor.
    pub relative: f64,
    /// A ρ below this needs no more iterations.
    pub enough: f64,
    /// What a unit of ρ costs the merit function. That cost stays below half of |sᵀQs| plus
    /// `allowance`, so that the residual cannot spoil the step.
    pub price: f64,
    pub allowance: f64,
    /// CG gives up when ‖dy‖, in the inverse row weights, passes this.
    pub multiplier_limit: f64,
}

impl Accuracy {
    /// Only a relative reduction.
    pub fn relative(relative: f64) -> Self {
        Self { relative, enough: 0.0, price: 0.0, allowance: 0.0, multiplier_limit: f64::INFINITY }
    }

    /// The largest ρ that a step of this energy can bear.
    fn bearable(&self, energy: f64) -> f64 {
        if self.price > 0.0 {
            0.5 * (energy.abs() + self.allowance) / self.price
        } else {
            f64::INFINITY
        }
    }
}

/// What a solve achieved.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Solved {
    /// The accuracy was met, or nearly. If not, the system is probably singular and incompatible.
    pub reliable: bool,
    /// sᵀQs.
    pub energy: f64,
}

impl Solved {
    /// The numbers have left the range of floating point, as they do when a run diverges.
    const OVERFLOW: Self = Self { reliable: false, energy: f64::NAN };
}

pub(crate) struct Saddle<T: Scalar> {
    pub curvature: Curvature<T>,
    preconditioning: Preconditioning<T>,
    cg: Cg<T>,
    minres: MinresQlp<T>,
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
}

impl<T: Scalar> Saddle<T> {
    pub fn new(kernels: &Kernels) -> Result<Self, Error> {
        Ok(Self {
            curvature: Curvature::new(kernels)?,
            preconditioning: Preconditioning::default(),
            cg: Cg::new(kernels.clone()),
            minres: MinresQlp::new(kernels.clone()),
            work: Work::default(),
        })
    }

    /// Sizes the workspace, and chooses the Hessian and the preconditioner for this solve.
    pub fn begin(&mut self, cx: &Context<'_, T>) -> Result<(), Error> {
        let ((n, m), work) = (cx.lengths(), &mut self.work);
        reset(&mut work.variables, n);
        [&mut work.residual, &mut work.correction].into_iter().for_each(|v| reset(v, m));
        self.curvature.begin(cx, &mut work.variables)?;
        if self.curvature.is_operator() || cx.options.krylov == Krylov::MinresQlp {
            [&mut work.whole_residual, &mut work.whole_correction]
                .into_iter()
                .for_each(|v| reset(v, n + m));
        }
        self.preconditioning.begin(cx, self.curvature.precision())
    }

    /// Gets ready for solves with `matrix` at the current x and y. Returns `false` if Q is known
    /// not to be positive definite where the route needs it to be: on the whole space for CG, and
    /// on J's null space for MINRES-QLP. Then the shift must be raised.
    ///
    /// `true` is no proof: with a Hessian operator and no factor of it, test the step's energy.
    pub fn prepare(&mut self, cx: &Context<'_, T>, matrix: &Matrix<'_, T>) -> Result<bool, Error> {
        if !self.curvature.prepare(matrix)? {
            return Ok(false);
        }
        self.preconditioning.prepare(cx, &mut self.curvature, matrix, &mut self.work.variables)
    }

    /// Solves with the matrix that was prepared last. `None` for `top` stands for zeros.
    pub fn solve(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        (top, bottom): (Option<&[T]>, &[T]),
        accuracy: &Accuracy,
        step: &mut Step<T>,
    ) -> Result<Solved, Error> {
        let _span = tracing::trace_span!("saddle_point_solve").entered();
        if (matrix.curvature && self.curvature.is_operator())
            || cx.options.krylov == Krylov::MinresQlp
        {
            self.solve_whole(cx, matrix, (top, bottom), accuracy, step)
        } else {
            self.solve_schur(cx, matrix, (top, bottom), accuracy, step)
        }
    }

    /// Whether the preconditioner is a complete factor of the prepared matrix, but for low rank.
    pub fn is_factorized(&self) -> bool {
        self.preconditioning.is_exact()
    }

    /// Whether that factor includes the Hessian, so that `prepare` has tested the inertia.
    pub fn is_factorized_whole(&self) -> bool {
        self.preconditioning.is_whole()
    }

    /// The report's words for the preconditioner.
    pub fn preconditioner_in_use(&self) -> &'static str {
        self.preconditioning.describe()
    }

    pub fn forget_preconditioner(&mut self) {
        self.preconditioning.forget();
    }
}

/// The relative residual that a solve with a complete factor aims for.
fn tight<T: Scalar>() -> f64 {
    T::EPSILON.powf(0.6)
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
