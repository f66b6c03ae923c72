//! Which preconditioner is in use, and when the automatic one is built or renewed.

use std::time::Instant;

use exapen_core::{Error, Scalar};
use exapen_krylov::{Ending, Outcome};
use exapen_sparse::{Automatic, Factor, Limits};

use super::source::ProblemSource;
use super::{Curvature, Matrix};
use crate::model::{Context, or_zeros};

/// Krylov iterations that cost about as much as a search for J's pattern. Until one solve needs
/// more, no search is made.
const SEARCH_COST: usize = 40;

/// A factor that costs fewer Krylov iterations than this is renewed for every matrix.
const CHEAP_RENEWAL: f64 = 50.0;

/// With a fresh complete factor only the quasi-Newton pairs and rounding are left to iterate on.
const PATIENCE_WITH_FACTOR: usize = 40;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Kind {
    #[default]
    None,
    /// None, because the automatic one does not work across processes.
    Distributed,
    Own,
    /// The automatic one, before it has been worth building.
    Waiting,
    /// The automatic one, for the Schur complement. `complete` if it is no approximation.
    Schur {
        complete: bool,
    },
    /// The automatic one, for the whole matrix with its Hessian.
    Whole,
}

#[derive(Default)]
pub(super) struct Preconditioning<T> {
    kind: Kind,
    automatic: Automatic,
    /// The values of `Iterate::moves` and `Iterate::changes` when J and the Hessian were loaded.
    loaded: [Option<usize>; 2],
    /// The Hessian is too dense to recover or to factorize.
    without_hessian: bool,
    /// The factor is of an earlier matrix.
    stale: bool,
    /// The Krylov iterations of the last solve with a fresh factor.
    fresh_iterations: usize,
    /// Iterations beyond those that the stale factor has cost so far.
    excess: usize,
    /// The multiple of W that stands for B + shift·W.
    scale: f64,
    drops_rows: bool,
    /// Q has a Hessian operator, which a factor for the Schur complement knows nothing of.
    against_operator: bool,
    /// Arguments for the automatic preconditioner, of lengths n and m.
    wide: [Vec<f64>; 2],
    buffers: [Vec<T>; 2],
}

impl<T: Scalar> Preconditioning<T> {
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
        (self.loaded, self.without_hessian, self.stale) = (Default::default(), false, false);
        if self.kind == Kind::Waiting {
            let (n, m) = cx.lengths();
            let megabytes = options.preconditioner_megabytes.unwrap_or(((n + m) >> 9).max(1 << 10));
            let bytes = megabytes.saturating_mul(1 << 20);
            self.automatic.begin(
                n,
                m,
                Limits {
                    products: options.preconditioner_products,
                    bytes,
                    precision: T::EPSILON,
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
        curvature: &mut Curvature<T>,
        matrix: &Matrix<'_, T>,
        scratch: &mut [T],
    ) -> Result<bool, Error> {
        self.scale = curvature.typical(matrix);
        self.drops_rows = cx.kernels.norm_max(matrix.e)?.is_infinite();
        self.against_operator = matrix.curvature && curvature.is_operator();
        let wants_hessian = self.against_operator && !self.without_hessian;
        match self.kind {
            Kind::None | Kind::Distributed => Ok(true),
            Kind::Own => self.update_own(cx, matrix, scratch).map(|()| true),
            Kind::Waiting if !wants_hessian && !self.is_cheap_to_start(cx) => Ok(true),
            Kind::Schur { .. } if !wants_hessian && self.is_worth_keeping() => {
                self.stale = true;
                Ok(true)
            }
            _ => self.build(cx, matrix, wants_hessian.then_some(curvature)),
        }
    }

    /// Builds the automatic preconditioner after a solve ran out of [`patience`](Self::patience).
    /// Returns `false` if there is nothing better to be had.
    pub fn renew(&mut self, cx: &Context<'_, T>, matrix: &Matrix<'_, T>) -> Result<bool, Error> {
        Ok((self.kind == Kind::Waiting || self.stale) && self.build(cx, matrix, None)?)
    }

    /// The Krylov iterations after which a solve should stop.
    pub fn patience(&self, cx: &Context<'_, T>) -> usize {
        let limit = match self.kind {
            Kind::Waiting => SEARCH_COST,
            _ if self.stale => self.fresh_iterations + self.automatic.refresh_cost() as usize,
            Kind::Whole => PATIENCE_WITH_FACTOR / 2,
            Kind::Schur { complete: true } if !self.against_operator => {
                PATIENCE_WITH_FACTOR + 8 * cx.options.memory
            }
            // In exact arithmetic n + m iterations would do; rounding asks for a few times that.
            _ => PATIENCE_WITH_FACTOR + 10 * (cx.sizes[0] + cx.sizes[1]),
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
            || self.kind == (Kind::Schur { complete: true })
                && !self.stale
                && !self.against_operator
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
            Kind::Schur { .. } | Kind::Whole => {
                self.automatic.fallback().unwrap_or("automatic: a complete factor")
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
        match self.kind {
            Kind::Own => cx.calls().precondition(&cx.model.at.x, r, out)?,
            Kind::Schur { .. } => {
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

    /// Applies a positive definite preconditioner for the whole matrix.
    pub fn apply_whole(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        r: &[T],
        out: &mut [T],
    ) -> Result<(), Error> {
        if self.is_whole() {
            self.solve_whole(r, out, true);
            return Ok(());
        }
        let (scale, w) = (self.scale, &cx.model.scales.variable_weights[..]);
        let ((r_first, r_second), (first, second)) =
            (r.split_at(w.len()), out.split_at_mut(w.len()));
        let (diagonal, present) = or_zeros(matrix.diagonal, w);
        cx.kernels
            .map([first], [r_first, w, diagonal], |_, [r, w, d]| [r / (scale * w + present * d)]);
        self.apply(cx, matrix, r_second, second)
    }

    /// Solves with the whole matrix's factor L D Lᵀ, or with L |D| Lᵀ if `definite`.
    pub fn solve_whole(&mut self, r: &[T], out: &mut [T], definite: bool) {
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
        let (scale, w) = (self.scale, &cx.model.scales.variable_weights[..]);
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

    /// Whether J can be had for less than the Krylov iterations that waiting would risk.
    fn is_cheap_to_start(&self, cx: &Context<'_, T>) -> bool {
        let offered = cx.options.preconditioner != crate::Preconditioning::Probe
            && cx.calls().offers().jacobian_pattern().is_some();
        offered || cx.sizes[0].min(cx.sizes[1]) <= 2 * SEARCH_COST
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
        hessian: Option<&mut Curvature<T>>,
    ) -> Result<bool, Error> {
        let _span = tracing::trace_span!("automatic_preconditioner").entered();
        let (at, with_hessian) = (&cx.model.at, hessian.is_some());
        let mut source = ProblemSource::new(cx, hessian, &mut self.buffers);
        if self.loaded[0] != Some(at.moves) {
            self.automatic.load_jacobian(&mut source)?;
            self.loaded[0] = Some(at.moves);
        }
        if with_hessian && self.loaded[1] != Some(at.changes) {
            self.without_hessian = !self.automatic.load_hessian(&mut source)?;
            self.loaded[1] = Some(at.changes);
        }
        drop(source);
        (self.stale, self.excess) = (false, 0);
        if with_hessian && !self.without_hessian {
            if let Factor::Complete { definite } = self.factorize(cx, matrix, matrix.shift, true)? {
                self.kind = Kind::Whole;
                return Ok(definite);
            }
            self.without_hessian = true;
        }
        let factor = self.factorize(cx, matrix, self.scale, false)?;
        self.kind = Kind::Schur { complete: matches!(factor, Factor::Complete { .. }) };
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
        widen(diagonal, &cx.model.scales.variable_weights);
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

fn widen<T: Scalar>(to: &mut Vec<f64>, from: &[T]) {
    to.clear();
    to.extend(from.iter().map(|value| value.widen()));
}

fn narrow<T: Scalar>(to: &mut [T], from: &[f64]) {
    to.iter_mut().zip(from).for_each(|(to, &from)| *to = T::narrow(from));
}
