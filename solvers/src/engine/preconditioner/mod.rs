//! Which preconditioner is in use, and when the automatic one is built or renewed.

mod source;

use std::time::Instant;

use exapen_core::{Error, Scalar};
use exapen_krylov::{Ending, Outcome};
use exapen_sparse::{Automatic, Factor, Limits};

use source::ProblemSource;

use super::hessian::{HessianModel, Matrix};
use crate::Krylov;
use crate::model::{Context, or_zeros};

/// Krylov iterations that cost about as much as a search for J's pattern. Until one solve needs
/// more, no search is made.
const SEARCH_COST: usize = 40;

/// A factor that costs fewer Krylov iterations than this is renewed for every matrix.
const CHEAP_RENEWAL: f64 = 50.0;

/// With a fresh complete factor only the quasi-Newton pairs and rounding are left to iterate on.
const PATIENCE_WITH_FACTOR: usize = 40;

const WITHOUT_HESSIAN: &str = "automatic: a complete factor, but without the Hessian, which could not \
                               be recovered or factorized within the limits";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Kind {
    #[default]
    None,
    /// None, because the automatic one does not work across processes.
    Distributed,
    Own,
    /// The automatic one, before it has been worth building.
    Waiting,
    /// The automatic one, for the Schur complement.
    Schur(Factor),
    /// The automatic one, for the whole matrix with its Hessian.
    Whole,
}

#[derive(Default)]
pub(super) struct ActivePreconditioner<T> {
    kind: Kind,
    automatic: Automatic,
    /// The values of `Iterate::moves` and `Iterate::changes` when J and the Hessian were loaded.
    loaded: [Option<usize>; 2],
    /// Factors with the Hessian that have failed in a row, and the matrices that must still pass
    /// before another is tried. The pause doubles with each failure, so a passing cause is soon
    /// forgiven and a lasting one costs little.
    hessian_failures: u32,
    hessian_pause: usize,
    /// The factor is of an earlier matrix.
    stale: bool,
    /// The Krylov iterations of the last solve with a fresh factor.
    fresh_iterations: usize,
    /// Iterations beyond those that the stale factor has cost so far.
    excess: usize,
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
            _ if cx.kernels.ranks() > 1 => Kind::Distributed,
            _ => Kind::Waiting,
        };
        (self.loaded, self.stale) = (Default::default(), false);
        (self.hessian_failures, self.hessian_pause) = (0, 0);
        if self.kind == Kind::Waiting {
            let (n, m) = cx.lengths();
            let megabytes = options.preconditioner_megabytes.unwrap_or(((n + m) >> 9).max(1 << 10));
            let bytes = megabytes.saturating_mul(1 << 20);
            self.automatic.threads = cx.kernels.threads().clone();
            self.automatic.begin(
                n,
                m,
                Limits {
                    products: options.preconditioner_products,
                    bytes,
                    precision: cx.precision,
                    hessian_precision,
                },
            );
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
        let mut wants_hessian =
            hessian.is_operator_in(matrix) && cx.options.krylov != Krylov::Cg && !cx.is_reduced();
        self.lacks_metric = matrix.curvature && cx.is_reduced();
        if wants_hessian && self.hessian_pause > 0 {
            (wants_hessian, self.hessian_pause) = (false, self.hessian_pause - 1);
        }
        match self.kind {
            Kind::None | Kind::Distributed => Ok(true),
            Kind::Own => self.update_own(cx, matrix, scratch).map(|()| true),
            Kind::Waiting if !wants_hessian && !self.is_cheap_to_start(cx) => Ok(true),
            Kind::Schur(_) if !wants_hessian && self.is_worth_keeping() => {
                self.stale = true;
                Ok(true)
            }
            _ => self.build(cx, matrix, wants_hessian.then_some(hessian)),
        }
    }

    /// Builds the automatic preconditioner after a solve ran out of [`patience`](Self::patience).
    /// Returns `false` if there is nothing better to be had.
    pub fn renew(&mut self, cx: &Context<'_, T>, matrix: &Matrix<'_, T>) -> Result<bool, Error> {
        Ok((self.kind == Kind::Waiting || self.stale) && self.build(cx, matrix, None)?)
    }

    /// Replaces a factor of the whole matrix, with which a solve has failed, by one without the Hessian.
    pub fn drop_hessian(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
    ) -> Result<(), Error> {
        self.note_hessian_failure();
        self.leave_out_hessian(cx, matrix)
    }

    /// Makes it one for the Schur complement, if it is a factor of the whole matrix.
    pub fn leave_out_hessian(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
    ) -> Result<(), Error> {
        if self.is_whole() { self.build(cx, matrix, None).map(drop) } else { Ok(()) }
    }

    fn note_hessian_failure(&mut self) {
        self.hessian_pause = 2usize.saturating_pow(self.hessian_failures) - 1;
        self.hessian_failures += 1;
    }

    /// The Krylov iterations after which a solve should stop.
    pub fn patience(&self, cx: &Context<'_, T>) -> usize {
        let limit = match self.kind {
            Kind::Waiting => SEARCH_COST,
            _ if self.stale => self.fresh_iterations + self.automatic.refresh_cost() as usize,
            Kind::Whole => PATIENCE_WITH_FACTOR / 2,
            Kind::Schur(Factor::Complete { .. }) if !self.lacks_metric => {
                PATIENCE_WITH_FACTOR + 8 * cx.options.memory
            }
            _ => iteration_limit(cx, cx.sizes[0] + cx.sizes[1]),
        };
        limit.min(cx.options.max_krylov_iterations)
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
        if self.stale {
            self.excess += outcome.iterations.saturating_sub(self.fresh_iterations);
        } else {
            self.fresh_iterations = outcome.iterations;
        }
        Ok(outcome.ending)
    }

    /// Whether the factor is complete and of the current matrix, but for quasi-Newton pairs.
    pub fn is_exact(&self) -> bool {
        self.is_whole()
            || matches!(self.kind, Kind::Schur(Factor::Complete { .. }))
                && !self.stale
                && !self.lacks_metric
    }

    /// Whether it is no more than a diagonal.
    pub fn is_diagonal(&self) -> bool {
        matches!(self.kind, Kind::None | Kind::Distributed | Kind::Schur(Factor::Diagonal))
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
            Kind::Distributed => "none: the automatic one is off on more than one rank",
            Kind::Own => "the problem's own",
            Kind::Waiting => "automatic: none was needed",
            Kind::Schur(_) | Kind::Whole => {
                self.automatic.fallback().unwrap_or(if self.hessian_failures > 0 {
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
            usize::from(matches!(self.kind, Kind::Own | Kind::Schur(_)));
        match self.kind {
            Kind::Own => cx.calls().precondition(&cx.model.at.x, r, out)?,
            Kind::Schur(_) => {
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

    /// Whether J can be had for less than the Krylov iterations that waiting would risk. Without rows
    /// there are none.
    fn is_cheap_to_start(&self, cx: &Context<'_, T>) -> bool {
        let offered = cx.options.preconditioner != crate::Preconditioning::Probe
            && cx.calls().offers().jacobian_pattern().is_some();
        cx.sizes[1] > 0 && (offered || cx.sizes[0].min(cx.sizes[1]) <= 2 * SEARCH_COST)
    }

    /// A stale factor stays until the extra iterations have cost as much as a new one.
    fn is_worth_keeping(&self) -> bool {
        let cost = self.automatic.refresh_cost();
        cost > CHEAP_RENEWAL && (self.excess as f64) < cost
    }

    fn build(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        hessian: Option<&mut HessianModel<T>>,
    ) -> Result<bool, Error> {
        let _span = tracing::trace_span!("automatic_preconditioner").entered();
        let (at, with_hessian) = (&cx.model.at, hessian.is_some());
        let mut source = ProblemSource::new(cx, hessian, &mut self.buffers);
        if self.loaded[0] != Some(at.moves) {
            self.automatic.load_jacobian(&mut source)?;
            self.loaded[0] = Some(at.moves);
        }
        let mut loaded = with_hessian;
        if with_hessian && self.loaded[1] != Some(at.changes) {
            loaded = self.automatic.load_hessian(&mut source)?;
            self.loaded[1] = loaded.then_some(at.changes);
        }
        drop(source);
        (self.stale, self.excess) = (false, 0);
        if loaded
            && let Factor::Complete { definite } = self.factorize(cx, matrix, matrix.shift, true)?
        {
            (self.kind, self.hessian_failures) = (Kind::Whole, 0);
            return Ok(definite);
        }
        if with_hessian {
            self.note_hessian_failure();
        }
        self.kind = Kind::Schur(self.factorize(cx, matrix, self.scale, false)?);
        Ok(true)
    }

    fn factorize(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        scale: f64,
        with_hessian: bool,
    ) -> Result<Factor, Error> {
        let began: Instant = cx.calls().check_limits()?;
        let [diagonal, e] = &mut self.wide;
        let (scale, w) = typical(cx, scale, &self.profile);
        widen(diagonal, w);
        diagonal.iter_mut().for_each(|entry| *entry *= scale);
        diagonal
            .iter_mut()
            .zip(matrix.diagonal.unwrap_or_default())
            .for_each(|(entry, more)| *entry += more.widen());
        widen(e, matrix.e);
        let factor = self.automatic.factorize(with_hessian, diagonal, e);
        let mut calls = cx.calls();
        calls.counts.factorizations += 1;
        calls.times.factorizations += began.elapsed();
        Ok(factor)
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
