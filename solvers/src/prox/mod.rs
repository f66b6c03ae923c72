//! The proximal operator of τ‖A·u + b‖, without a factorization of A.

mod term;

use exapen_core::internal::{Random, check_length, reset};
use exapen_core::{Error, Kernels, Scalar};
use exapen_qn::QuasiNewton;
use term::Linear;
pub use term::NormPenalty;

use crate::engine::secular::{Root, RootSearch, Secular, Subproblem};
use crate::engine::step::{Accuracy, Step, StepSolver};
use crate::model::{Context, Evaluator, Limits, Model};
use crate::start::check_vector;
use crate::{Hessian, Options, Preconditioning};

/// Newton's method converges long before this; it bounds the bisection that backs it up.
const SECULAR_ITERATIONS: usize = 60;

/// The proximal operator of a [`NormPenalty`], with its workspace.
///
/// It finds the u that minimizes ‖u − w‖²/(2ν) + τ‖A·u + b‖₂ + ½uᵀBu, as in Corollaries 5.3 and 5.4
/// of Diouane, Gollier and Orban (2026), from products with A and Aᵀ alone. B + I/ν must be
/// positive definite.
///
/// ```
/// use exapen::{FnOperator, NormPenalty, Options, Prox};
///
/// // With a large τ, the prox projects onto the line u₀ + u₁ = 2.
/// let mut a = FnOperator::new(1, 2, |v, out| out[0] = v[0] + v[1], |w, out| out.fill(w[0]));
/// let mut prox = Prox::new(Options::default())?;
/// let point = prox.evaluate(NormPenalty::new(&mut a, &[-2.0], 10.0), 1.0, &[4.0, 0.0])?;
/// assert!((point.u[0] - 3.0f64).abs() < 1e-12 && (point.u[1] + 1.0).abs() < 1e-12);
/// # Ok::<(), exapen::Error>(())
/// ```
pub struct Prox<T: Scalar = f64> {
    options: Options,
    kernels: Kernels,
    model: Model<T>,
    work: Work<T>,
}

/// The value of a [`Prox`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ProxPoint<T = f64> {
    /// The minimizer.
    pub u: Vec<T>,
    /// The y with (u − w)/ν + B·u + Aᵀy = 0 and ‖y‖ ≤ τ; the shortest, if there are several.
    pub multipliers: Vec<T>,
    /// The α ≥ 0 with A·u + b = α·y. If it is positive, ‖y‖ = τ.
    pub alpha: f64,
    /// Whether the Krylov solves and the secular equation met their tolerances.
    pub converged: bool,
    /// Products with A and Aᵀ.
    pub products: usize,
}

struct Work<T: Scalar> {
    solver: StepSolver<T>,
    secular: Secular<T>,
    step: Step<T>,
    /// 1/ν in every entry.
    diagonal: Vec<T>,
    point: ProxPoint<T>,
}

/// The arguments of one evaluation.
#[derive(Clone, Copy)]
struct Arguments<'a, T> {
    b: &'a [T],
    w: &'a [T],
    penalty: f64,
    step: f64,
    quadratic: bool,
}

impl<T: Scalar> Prox<T> {
    /// Of the options, those on Krylov solves, preconditioners, threads and limits apply. `tol` is
    /// the relative accuracy, and by default near rounding level.
    pub fn new(options: Options) -> Result<Self, Error> {
        options.check()?;
        let kernels = Kernels::with_threads(options.threads)?;
        let (secular, step, diagonal, point) = Default::default();
        let work = Work { solver: StepSolver::new(&kernels)?, secular, step, diagonal, point };
        Ok(Self { options, kernels, model: Model::default(), work })
    }

    /// The prox of `term` at `w`, with ν = `step`.
    pub fn evaluate(
        &mut self,
        mut term: NormPenalty<'_, T>,
        step: f64,
        w: &[T],
    ) -> Result<&ProxPoint<T>, Error> {
        let (n, penalty) = (term.a.columns(), term.penalty);
        check_vector("w", w, n)?;
        check_vector("b", term.b, term.a.rows())?;
        if let Some((name, value)) = [("penalty", penalty), ("step", step)]
            .into_iter()
            .find(|(_, v)| !(*v > 0.0 && v.is_finite()))
        {
            return Err(Error::InvalidInput(format!(
                "the prox's {name} must be positive and finite, not {value}"
            )));
        }
        let mut pairs = term.pairs.take();
        let size =
            term.hessian.as_ref().map(|b| b.rows()).or(pairs.as_ref().map(|b| b.diagonal().len()));
        check_length("a row of B", size.unwrap_or(n), n)?;
        let arguments = Arguments { b: term.b, w, penalty, step, quadratic: size.is_some() };
        let mut options = self.options.clone().hessian(if term.hessian.is_some() {
            Hessian::Exact
        } else {
            Hessian::None
        });
        options.check()?;

        let mut problem = Linear(term);
        self.work.point.products = 0;
        loop {
            let evaluator =
                Evaluator::new(&mut problem, &self.kernels, Limits::new(&options, None))?;
            self.work.solver.hessian.release_metric();
            let mut cx = Context::new(&options, &mut self.model, evaluator)?;
            self.work.solver.begin(&cx)?;
            self.work.exchange(&mut pairs);
            let is_final = self.work.evaluate(&mut cx, &arguments);
            self.work.exchange(&mut pairs);
            self.work.point.products += cx.calls().counts.products;
            if is_final? {
                return Ok(&self.work.point);
            }
            // Without a preconditioner the Krylov space lies in A's range, where y is shortest.
            options.preconditioner = Preconditioning::None;
        }
    }
}

impl<T: Scalar> Work<T> {
    /// Lends the caller's B to the step solver, or returns it.
    fn exchange(&mut self, pairs: &mut Option<&mut QuasiNewton<T>>) {
        if let Some(pairs) = pairs {
            self.solver.hessian.exchange(pairs);
        }
    }

    /// Fills in the point. Returns `false` if a preconditioner may have lengthened its y.
    fn evaluate(
        &mut self,
        cx: &mut Context<'_, T>,
        arguments: &Arguments<'_, T>,
    ) -> Result<bool, Error> {
        let (kernels, (n, m)) = (cx.kernels, cx.lengths());
        self.secular.resize((n, m));
        self.step.resize((n, m));
        reset(&mut self.diagonal, n);
        kernels.fill(&mut self.diagonal, 1.0 / arguments.step);
        kernels.map([&mut cx.model.at.gradient], [arguments.w], |_, [w]| [-w / arguments.step]);
        let root = self.solve(cx, arguments)?;
        self.point.u.clone_from(&self.step.s);
        self.point.multipliers.clone_from(&self.step.dy);
        (self.point.alpha, self.point.converged) = (root.alpha, root.converged);
        if cx.options.preconditioner == Preconditioning::None {
            return Ok(true);
        }
        if root.elastic || !root.converged {
            // A residual α·y at rounding level is the mark of a y with noise in Aᵀ's null space.
            let noise = T::EPSILON.sqrt() * kernels.norm_max(&self.step.js)?;
            return Ok(root.converged && root.alpha * root.norm > noise);
        }
        // y is unique, and so the shortest, if a solve from another start finds it again.
        let (mut random, size) = (Random::new(0), kernels.norm_max(&self.point.multipliers)?);
        cx.model.at.multipliers.fill_with(|| T::narrow(size * random.probe()));
        self.solve(cx, arguments)?;
        let inputs = [&cx.model.at.multipliers[..], &self.step.dy, &self.point.multipliers];
        let [difference] =
            kernels.max(inputs, |[start, change, y]| [(start + change - y).abs()])?;
        Ok(difference <= size * cx.options.tol.unwrap_or(T::EPSILON).sqrt())
    }

    fn solve(
        &mut self,
        cx: &mut Context<'_, T>,
        arguments: &Arguments<'_, T>,
    ) -> Result<Root, Error> {
        cx.refresh_lagrangian()?;
        let (at, relative) = (&cx.model.at, cx.options.tol.unwrap_or(T::EPSILON));
        let problem = Subproblem {
            curvature: arguments.quadratic,
            shift: if arguments.quadratic { 0.0 } else { 1.0 / arguments.step },
            diagonal: arguments.quadratic.then_some(&self.diagonal),
            multipliers: &at.multipliers,
            top: &at.lagrangian,
            offset: arguments.b,
            compliance: None,
            penalty: arguments.penalty,
        };
        let (fallback, tolerance) =
            (T::EPSILON.sqrt() * arguments.step, relative.max(T::EPSILON.powf(0.6)));
        let search = RootSearch {
            floor: 0.0,
            fallback,
            tolerance,
            iterations: SECULAR_ITERATIONS,
            stretch: 1.0,
        };
        let root = self.secular.solve(
            cx,
            &mut self.solver,
            &problem,
            (&search, &Accuracy::relative(relative)),
            &mut self.step,
        )?;
        root.map_err(|_| {
            Error::InvalidInput(
                "the prox needs B + I/ν to be positive definite, and it is not".into(),
            )
        })
    }
}
