//! The step of an exact ℓ2 penalty, by the secular equation of Corollary 5.4.
//!
//! The step minimizes gᵀs + ½sᵀQs + τ‖b + J·s‖. Its multipliers solve a saddle-point system with
//! E = α/w, where either α = 0 and ‖y‖ ≤ τ, or α > 0 is the root of 1/‖y(α)‖ = 1/τ.

use exapen_core::internal::occupy;
use exapen_core::{Error, Scalar};

use super::step::{Accuracy, IfConvex, Matrix, Nonconvex, Sides, Solved, Step, StepSolver};
use crate::model::{Context, or_zeros};

/// The factor by which α moves when Newton's method has no useful answer.
const BLIND_FACTOR: f64 = 1e3;

/// CG stops once ‖dy‖ is this many times τ: α is then far too small.
const HOPELESS: f64 = 1e4;

/// The problem whose minimizer is the step.
#[derive(Clone, Copy)]
pub(crate) struct Subproblem<'a, T> {
    /// Q, as in [`Matrix`].
    pub curvature: bool,
    pub shift: f64,
    pub diagonal: Option<&'a [T]>,
    /// The y from which the change is computed.
    pub multipliers: &'a [T],
    /// g + Jᵀy.
    pub top: &'a [T],
    /// b.
    pub offset: &'a [T],
    /// A further diagonal in E, from slacks that were eliminated.
    pub compliance: Option<&'a [T]>,
    /// τ.
    pub penalty: f64,
}

/// Where to look for α, and how hard.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RootSearch {
    /// The α that stands for 0. A positive one keeps the system compatible when J lacks rank.
    pub floor: f64,
    /// The first α to try if the system at the floor has no solution.
    pub fallback: f64,
    /// The relative error allowed in ‖y‖ = τ.
    pub tolerance: f64,
    pub iterations: usize,
    /// At the floor, a ‖y‖ of up to this many times τ is accepted, for the caller to raise τ.
    pub stretch: f64,
}

/// What was found. The step itself is in the caller's [`Step`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Root {
    pub alpha: f64,
    /// α is above its floor: the linearized constraints give way.
    pub elastic: bool,
    /// ‖y + dy‖.
    pub norm: f64,
    pub solved: Solved,
    /// The search met its tolerance.
    pub converged: bool,
}

#[derive(Default)]
pub(crate) struct Secular<T> {
    e: Vec<T>,
    bottom: Vec<T>,
    /// For further solves with the last matrix; the caller may use it too.
    pub spare: Step<T>,
}

impl<T: Scalar> Secular<T> {
    pub fn resize(&mut self, (n, m): (usize, usize)) {
        occupy(&mut self.e, m);
        occupy(&mut self.bottom, m);
        self.spare.resize((n, m));
    }

    /// Algorithm 5.1, with a bracket.
    pub fn solve(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        problem: &Subproblem<'_, T>,
        (search, accuracy): (&RootSearch, &Accuracy),
        step: &mut Step<T>,
    ) -> Result<IfConvex<Root>, Error> {
        let penalty = problem.penalty;
        let accuracy =
            Accuracy { multiplier_limit: HOPELESS * search.stretch * penalty, ..*accuracy };
        // The root lies in (low, high).
        let (mut low, mut high) = (search.floor, f64::INFINITY);
        let mut alpha = search.floor;
        for iteration in 1.. {
            let (matrix, sides) = self.system(cx, problem, alpha);
            let solved = solver.solve(cx, &matrix, sides, &accuracy, step)?;
            if let Err(evidence) = solved.if_convex() {
                return Ok(Err(evidence));
            }
            let norm = cx.multiplier_norm(problem.multipliers, Some(&step.dy))?;
            let solved = Solved { reliable: solved.reliable && norm.is_finite(), ..solved };
            let elastic = alpha > search.floor;
            let fits = if elastic {
                (norm / penalty - 1.0).abs() <= search.tolerance
            } else {
                norm <= search.stretch * penalty
            };
            let converged = solved.reliable && fits;
            tracing::trace!(alpha, norm, penalty, reliable = solved.reliable, "secular iteration");
            if converged || iteration == search.iterations || high <= low * (1.0 + 4.0 * T::EPSILON)
            {
                return Ok(Ok(Root { alpha, elastic, norm, solved, converged }));
            }
            if solved.reliable && norm < penalty {
                high = alpha;
            } else {
                low = alpha;
            }
            let mut next = f64::NAN;
            if solved.reliable {
                let slope = match self.slope(cx, solver, problem, &accuracy, step)? {
                    // Only negative curvature outside J's null space makes ‖y‖ grow with α.
                    Ok(slope) if slope < 0.0 => return Ok(Err(Nonconvex::Unmeasured)),
                    Ok(slope) => slope,
                    Err(evidence) => return Ok(Err(evidence)),
                };
                next = alpha + norm * norm / slope * (norm / penalty - 1.0); // (5.12)
            }
            alpha = if low < next && next < high {
                next
            } else if high.is_finite() {
                (low.max(high / (BLIND_FACTOR * BLIND_FACTOR)) * high).sqrt()
            } else {
                (BLIND_FACTOR * alpha).max(search.fallback)
            };
        }
        unreachable!("the search ends at its limit on iterations")
    }

    /// Solves with the last matrix, for no gradient and this `bottom`, into [`spare`](Self::spare).
    pub fn solve_again(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        problem: &Subproblem<'_, T>,
        bottom: &[T],
        accuracy: &Accuracy,
    ) -> Result<Solved, Error> {
        solver.solve_again(cx, &problem.matrix(&self.e), (None, bottom), accuracy, &mut self.spare)
    }

    /// A normal step that removes `error`, such as a second-order correction, into [`spare`](Self::spare).
    pub fn correct(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        problem: &Subproblem<'_, T>,
        error: &[T],
        accuracy: &Accuracy,
    ) -> Result<Solved, Error> {
        solver.solve_normal(cx, &problem.matrix(&self.e), error, accuracy, &mut self.spare)
    }

    /// The system (5.11) for this α.
    fn system<'a>(
        &'a mut self,
        cx: &Context<'_, T>,
        problem: &Subproblem<'a, T>,
        alpha: f64,
    ) -> (Matrix<'a, T>, Sides<'a, T>) {
        let (w, y) = (&cx.model.scales.row_weights[..], problem.multipliers);
        let (compliance, present) = or_zeros(problem.compliance, w);
        cx.kernels.map(
            [&mut self.e, &mut self.bottom],
            [w, compliance, problem.offset, y],
            |_, [w, more, b, y]| {
                let e = alpha / w + present * more;
                [e, b - e * y]
            },
        );
        (problem.matrix(&self.e), (Some(problem.top), &self.bottom))
    }

    /// −½ d‖y‖²/dα, by (5.13).
    fn slope(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        problem: &Subproblem<'_, T>,
        accuracy: &Accuracy,
        step: &Step<T>,
    ) -> Result<IfConvex<f64>, Error> {
        let inputs = [problem.multipliers, &step.dy, &cx.model.scales.row_weights];
        cx.kernels.map([&mut self.bottom], inputs, |_, [y, dy, w]| [(y + dy) / w]);
        let accuracy =
            Accuracy { truncatable: accuracy.truncatable, ..Accuracy::relative(accuracy.relative) };
        let (matrix, sides) = (problem.matrix(&self.e), (None, &self.bottom[..]));
        let solved = solver.solve_again(cx, &matrix, sides, &accuracy, &mut self.spare)?;
        let slope = cx.kernels.dot(&self.bottom, &self.spare.dy)?;
        Ok(solved.if_convex().map(|_| slope))
    }
}

impl<'a, T> Subproblem<'a, T> {
    fn matrix(&self, e: &'a [T]) -> Matrix<'a, T> {
        Matrix { curvature: self.curvature, shift: self.shift, diagonal: self.diagonal, e }
    }
}
