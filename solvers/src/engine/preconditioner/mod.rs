//! Which preconditioner is in use, and how it is applied.

mod renewal;
mod source;
mod states;

use exapen_core::{Error, Scalar};
use exapen_krylov::{Ending, Outcome};
use exapen_sparse::{Automatic, Factor};

use renewal::Renewal;
use source::{ProblemSource, limits};
pub(super) use states::AutomaticSolves;

use super::hessian::{HessianModel, Matrix};
use crate::model::{Context, or_zeros};

/// With a fresh complete factor only the quasi-Newton pairs and rounding are left to iterate on.
const PATIENCE_WITH_FACTOR: usize = 40;

const WITHOUT_HESSIAN: &str = "automatic: a complete factor, but without the Hessian, which is dense \
                               or could not be factorized within the limits";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Kind {
    #[default]
    None,
    Own,
    /// The automatic one, before it has been worth building.
    Waiting,
    /// The automatic one, for the Schur complement.
    Schur(Factor),
    /// The same for each rank's diagonal block of it, with the least of what the ranks have.
    Blocks(Factor),
    /// The automatic one, for the whole matrix with its Hessian.
    Whole,
}

#[derive(Default)]
pub(super) struct ActivePreconditioner<T> {
    kind: Kind,
    automatic: Automatic,
    renewal: Renewal,
    /// The multiple of W that stands for B + shift·W.
    scale: f64,
    /// The diagonal that does so instead, unless it is empty.
    profile: Vec<T>,
    drops_rows: bool,
    /// Q has the problem's own metric, for which a multiple of W stands here.
    lacks_metric: bool,
    /// Arguments for the automatic preconditioner, of lengths n and m.
    wide: [Vec<f64>; 2],
    buffers: [Vec<T>; 2],
}

impl<T: Scalar> ActivePreconditioner<T> {
    pub fn forget(&mut self) {
        self.kind = Kind::None;
    }

    pub fn begin(&mut self, cx: &Context<'_, T>, hessian_precision: f64) -> Result<(), Error> {
        use crate::Preconditioning::{Auto, None};
        let (options, own) = (cx.options, cx.calls().offers().preconditioner().is_some());
        let (some_have, some_lack) = (cx.kernels.any(own)?, cx.kernels.any(!own)?);
        if some_have && some_lack {
            return Err(Error::InvalidInput(
                "some ranks have a preconditioner, and some do not".into(),
            ));
        }
        self.kind = match options.preconditioner {
            None => Kind::None,
            Auto if own => Kind::Own,
            _ => Kind::Waiting,
        };
        self.renewal = Renewal::default();
        if self.kind == Kind::Waiting {
            let (n, m) = cx.lengths();
            self.automatic.threads = cx.kernels.threads().clone();
            self.automatic.begin(n, m, limits(cx, hessian_precision));
        }
        Ok(())
    }

    /// Returns `false` if a factor shows that Q is not positive definite on J's null space.
    pub fn prepare(
        &mut self,
        cx: &Context<'_, T>,
        hessian: &mut HessianModel<T>,
        matrix: &Matrix<'_, T>,
        scratch: &mut [T],
    ) -> Result<bool, Error> {
        self.scale = hessian.typical(matrix);
        hessian.load_profile(cx, matrix, &mut self.profile);
        self.drops_rows = cx.kernels.norm_max(matrix.e)?.is_infinite();
        self.lacks_metric = matrix.curvature && cx.is_reduced();
        match self.kind {
            Kind::None => Ok(true),
            Kind::Own => self.update_own(cx, matrix, scratch).map(|()| true),
            _ => self.prepare_automatic(cx, hessian, matrix),
        }
    }

    /// Counts a Krylov solve's iterations and returns its ending. A breakdown that only our own
    /// factor or an overflow can have caused is not the user's error, and is a mere stagnation.
    pub fn account(
        &mut self,
        cx: &Context<'_, T>,
        outcome: Result<Outcome, Error>,
    ) -> Result<Ending, Error> {
        let outcome = match outcome {
            Err(
                Error::IndefinitePreconditioner(_)
                | Error::Undefined { callback: "preconditioner", .. },
            ) if self.kind != Kind::Own => {
                return Ok(Ending::Stagnated);
            }
            Err(Error::Undefined { callback: "operator", .. }) => return Ok(Ending::Stagnated),
            outcome => outcome?,
        };
        cx.calls().counts.krylov_iterations += outcome.iterations;
        self.count(outcome.iterations);
        Ok(outcome.ending)
    }

    /// Whether the factor is complete and of the current matrix, but for quasi-Newton pairs.
    pub fn is_exact(&self) -> bool {
        self.is_whole()
            || matches!(self.kind, Kind::Schur(Factor::Complete { .. }))
                && !self.renewal.stale
                && !self.lacks_metric
    }

    /// Whether it is no more than a diagonal.
    pub fn is_diagonal(&self) -> bool {
        matches!(
            self.kind,
            Kind::None | Kind::Schur(Factor::Diagonal) | Kind::Blocks(Factor::Diagonal)
        )
    }

    pub fn is_own(&self) -> bool {
        self.kind == Kind::Own
    }

    pub fn is_whole(&self) -> bool {
        self.kind == Kind::Whole
    }

    pub fn describe(&self) -> &'static str {
        match self.kind {
            Kind::None => "none",
            Kind::Blocks(Factor::Complete { .. }) => {
                "automatic: a complete factor of each rank's diagonal block"
            }
            Kind::Blocks(Factor::Multigrid) => {
                "automatic: algebraic multigrid on each rank's diagonal block, or a factor where that is cheaper"
            }
            Kind::Blocks(Factor::Incomplete) => {
                "automatic: a factor of each rank's diagonal block, some of them incomplete for the cap on memory or work"
            }
            Kind::Blocks(_) => {
                "automatic: a diagonal on some ranks, since J was not recovered or factorized within the limits"
            }
            Kind::Own => "the problem's own",
            Kind::Waiting => "automatic: none was needed",
            Kind::Schur(_) | Kind::Whole => {
                self.automatic.fallback().unwrap_or(if self.renewal.hessian_failures > 0 {
                    WITHOUT_HESSIAN
                } else {
                    "automatic: a complete factor"
                })
            }
        }
    }

    /// out ← an approximation of (J Q⁻¹ Jᵀ + E)⁻¹·r.
    pub fn apply(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        r: &[T],
        out: &mut [T],
    ) -> Result<(), Error> {
        cx.calls().counts.preconditioner_applications +=
            usize::from(matches!(self.kind, Kind::Own | Kind::Schur(_) | Kind::Blocks(_)));
        match self.kind {
            Kind::Own => cx.calls().precondition(&cx.model.at.x, r, out)?,
            Kind::Schur(_) | Kind::Blocks(_) => {
                widen(&mut self.wide[1], r);
                self.automatic.solve_schur(&mut self.wide[1]);
                narrow(out, &self.wide[1]);
            }
            // Scaling alone: what the inverse would be if J's rows were orthonormal in the weights.
            _ => {
                let scale = self.scale;
                let inputs = [r, &cx.model.scales.row_weights, matrix.e];
                cx.kernels.map([out], inputs, |_, [r, w, e]| [r / (1.0 / (scale * w) + e)]);
            }
        }
        if self.drops_rows {
            cx.kernels.map([out], [matrix.e], |[out], [e]| [if e.is_finite() { out } else { 0.0 }]);
        }
        Ok(())
    }

    /// Solves with the whole matrix's factor L D Lᵀ, or with L |D| Lᵀ if `definite`.
    pub fn solve_whole(&mut self, cx: &Context<'_, T>, r: &[T], out: &mut [T], definite: bool) {
        cx.calls().counts.preconditioner_applications += 1;
        let [first, second] = &mut self.wide;
        let n = first.len();
        widen(first, &r[..n]);
        widen(second, &r[n..]);
        if definite {
            self.automatic.solve_definite(first, second);
        } else {
            self.automatic.solve(first, second);
        }
        narrow(&mut out[..n], first);
        narrow(&mut out[n..], second);
    }

    fn update_own(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        d: &mut [T],
    ) -> Result<(), Error> {
        let (scale, w) = typical(cx, self.scale, &self.profile);
        let (diagonal, present) = or_zeros(matrix.diagonal, w);
        // The contract promises finite diagonals.
        let huge = T::max_value().widen().powf(0.25);
        cx.kernels.map([d], [w, diagonal], |_, [w, d]| {
            [(1.0 / (scale * w + present * d)).min(huge * huge)]
        });
        let mut e = matrix.e;
        if self.drops_rows {
            self.buffers[0].clear();
            self.buffers[0]
                .extend(matrix.e.iter().map(|&e| if e.is_finite() { e } else { T::narrow(huge) }));
            e = &self.buffers[0];
        }
        cx.calls().update_preconditioner(&cx.model.at.x, d, e)
    }
}

/// The most iterations for a system with so many unknowns. In exact arithmetic that number would do;
/// rounding asks for a few times as many.
pub(super) fn iteration_limit<T: Scalar>(cx: &Context<'_, T>, unknowns: usize) -> usize {
    (PATIENCE_WITH_FACTOR + 10 * unknowns).min(cx.options.max_krylov_iterations)
}

/// A factor and a diagonal whose product stands for B + shift·W: `scale` and W, or else the `profile`.
fn typical<'a, T: Scalar>(cx: &'a Context<'_, T>, scale: f64, profile: &'a [T]) -> (f64, &'a [T]) {
    if profile.is_empty() { (scale, cx.model.metric.diagonal()) } else { (1.0, profile) }
}

fn widen<T: Scalar>(to: &mut Vec<f64>, from: &[T]) {
    to.clear();
    to.extend(from.iter().map(|value| value.widen()));
}

fn narrow<T: Scalar>(to: &mut [T], from: &[f64]) {
    to.iter_mut().zip(from).for_each(|(to, &from)| *to = T::narrow(from));
}
