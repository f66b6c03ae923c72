//! When the automatic preconditioner is built or renewed: as the Krylov solves show the need.
//!
//! A product may be a PDE solve. So none is spent on probing until about as many have gone into
//! iterations that it could have saved. All counts that decide are the same on every rank.

use exapen_core::{Error, Scalar};
use exapen_sparse::{FEW_LINES, Factor, Purpose};

use super::source::trusts_offers;
use super::{
    ActivePreconditioner, Kind, PATIENCE_WITH_FACTOR, ProblemSource, iteration_limit, typical,
    widen,
};
use crate::Krylov;
use crate::engine::hessian::{HessianModel, Matrix};
use crate::model::Context;

/// Krylov iterations that cost about as much as a search for a pattern. Until one solve needs
/// more, no search is made.
const SEARCH_COST: usize = 20;

/// A factor that costs fewer Krylov iterations than this is renewed for every matrix.
const CHEAP: f64 = 50.0;

#[derive(Default)]
pub(super) struct Renewal {
    /// The values of `Iterate::moves` and `Iterate::changes` when J and the Hessian were loaded.
    loaded: [Option<usize>; 2],
    /// Factors with the Hessian that have failed in a row, and the matrices that must still pass
    /// before another is tried. The pause doubles with each failure, so a passing cause is soon
    /// forgiven and a lasting one costs little.
    pub hessian_failures: u32,
    hessian_pause: usize,
    /// The steps have Hessian products.
    newton: bool,
    /// It is made from an earlier J, or for earlier diagonals.
    pub stale: bool,
    /// The Krylov iterations of the last solve when it was fresh.
    fresh_iterations: usize,
    /// Iterations beyond those that it has cost since.
    excess: usize,
    /// The iterations of the last solve, and how often in a row new levels of multigrid have not
    /// lowered them. Each time doubles the wait for the next.
    last_iterations: usize,
    futile: i32,
    /// It has just replaced a stale one.
    renewed: bool,
    /// In iterations: what it costs to make anew, and for new diagonals alone.
    costs: [f64; 2],
    /// The variables of the ranks before this one.
    first_column: usize,
}

impl Renewal {
    fn note_hessian_failure(&mut self) {
        self.hessian_pause = 2usize.saturating_pow(self.hessian_failures) - 1;
        self.hessian_failures += 1;
    }
}

impl<T: Scalar> ActivePreconditioner<T> {
    /// [`prepare`](Self::prepare) for the automatic preconditioner.
    pub(super) fn prepare_automatic(
        &mut self,
        cx: &Context<'_, T>,
        hessian: &mut HessianModel<T>,
        matrix: &Matrix<'_, T>,
    ) -> Result<bool, Error> {
        let is_alone = cx.kernels.ranks() == 1;
        self.renewal.newton = hessian.has_products()
            && cx.options.krylov != Krylov::Cg
            && is_alone
            && !cx.is_reduced();
        if self.renewal.newton && hessian.is_operator_in(matrix) && self.is_hessian_due(cx) {
            // J is not probed for the sake of a Hessian that turns out to be dense.
            if self.kind == Kind::Waiting
                && !self.is_small(cx)
                && !self.load_hessian(cx, hessian)?
            {
                self.renewal.note_hessian_failure();
            } else {
                return self.build(cx, matrix, Some(hessian));
            }
        }
        let Renewal { costs: [refresh, update], excess, .. } = self.renewal;
        let is_cheap = match self.kind {
            Kind::Waiting => {
                is_alone && cx.sizes[1] > 0 && (self.is_small(cx) || offers(cx, false))
            }
            Kind::Whole => true,
            Kind::Schur(Factor::Multigrid) | Kind::Blocks(_) => false,
            _ => refresh <= CHEAP && !self.automatic.is_dense(),
        };
        if is_cheap || self.kind != Kind::Waiting && excess as f64 >= refresh {
            return self.build(cx, matrix, None);
        }
        if self.kind != Kind::Waiting {
            // It stays until the extra iterations have cost as much as a new one.
            self.renewal.stale =
                update > CHEAP || self.renewal.loaded[0] != Some(cx.model.at.moves);
            if update <= CHEAP {
                self.update(cx, matrix)?;
            }
        }
        Ok(true)
    }

    /// Whether J has so few rows or columns that reading them all costs less than waiting would risk.
    fn is_small(&self, cx: &Context<'_, T>) -> bool {
        cx.sizes[0].min(cx.sizes[1]) <= FEW_LINES
    }

    /// Whether to ask for the Hessian's entries now: if they cost next to nothing, or once CG has shown
    /// that they are needed.
    fn is_hessian_due(&mut self, cx: &Context<'_, T>) -> bool {
        if self.renewal.hessian_pause > 0 {
            self.renewal.hessian_pause -= 1;
            return false;
        }
        match self.kind {
            Kind::Schur(Factor::Multigrid) => false,
            Kind::Waiting => {
                let spent = cx.calls().counts.hessian_products;
                cx.sizes[0] <= FEW_LINES || spent >= SEARCH_COST || offers(cx, true)
            }
            _ => true,
        }
    }

    /// Builds it after a solve ran out of [`patience`](Self::patience). Returns `false` if there is
    /// nothing better to be had.
    pub fn renew(&mut self, cx: &Context<'_, T>, matrix: &Matrix<'_, T>) -> Result<bool, Error> {
        let is_due = self.kind == Kind::Waiting
            || self.renewal.stale
            || self.kind == Kind::Schur(Factor::Multigrid) && self.automatic.give_up_multigrid();
        Ok(is_due && self.build(cx, matrix, None)?)
    }

    /// Replaces a factor of the whole matrix, with which a solve has failed, by one without the Hessian.
    pub fn drop_hessian(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
    ) -> Result<(), Error> {
        self.renewal.note_hessian_failure();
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

    /// The Krylov iterations after which a solve should stop.
    pub fn patience(&self, cx: &Context<'_, T>) -> usize {
        let Renewal { stale, fresh_iterations, costs: [refresh, _], .. } = self.renewal;
        let most = iteration_limit(cx, cx.sizes[0] + cx.sizes[1]);
        let limit = match self.kind {
            Kind::Waiting => SEARCH_COST,
            _ if stale => fresh_iterations + refresh as usize,
            Kind::Whole => PATIENCE_WITH_FACTOR / 2,
            Kind::Schur(Factor::Complete { .. }) if !self.lacks_metric => {
                PATIENCE_WITH_FACTOR + 8 * cx.options.memory
            }
            _ => most,
        };
        let limit = match self.kind {
            Kind::Schur(Factor::Multigrid) => limit.min(self.automatic.patience_with_multigrid()),
            _ => limit,
        };
        limit.min(cx.options.max_krylov_iterations)
    }

    /// Takes in the iterations of a solve.
    pub(super) fn count(&mut self, iterations: usize) {
        let renewal = &mut self.renewal;
        if renewal.stale {
            renewal.excess += iterations.saturating_sub(renewal.fresh_iterations);
        } else {
            if std::mem::take(&mut renewal.renewed) && self.kind == Kind::Schur(Factor::Multigrid) {
                renewal.futile =
                    if 2 * iterations > renewal.last_iterations { renewal.futile + 1 } else { 0 };
            }
            renewal.fresh_iterations = iterations;
        }
        renewal.last_iterations = iterations;
        if matches!(self.kind, Kind::Schur(_)) && self.automatic.spend(iterations) {
            renewal.excess = usize::MAX / 2;
        }
    }

    /// Makes it from the current point, with the Hessian if that is given and can be had.
    fn build(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        hessian: Option<&mut HessianModel<T>>,
    ) -> Result<bool, Error> {
        let _span = tracing::trace_span!("automatic_preconditioner").entered();
        if self.kind == Kind::Waiting && cx.kernels.ranks() > 1 {
            let mut lengths = vec![0.0; cx.kernels.ranks()];
            lengths[cx.kernels.rank()] = cx.lengths().0 as f64;
            cx.kernels.all_sum(&mut lengths)?;
            self.renewal.first_column = lengths[..cx.kernels.rank()].iter().sum::<f64>() as usize;
        }
        if self.renewal.loaded[0] != Some(cx.model.at.moves) {
            let place = (&mut self.buffers, self.renewal.first_column);
            self.automatic.load_jacobian(&mut ProblemSource::new(cx, None, place))?;
            self.renewal.loaded[0] = Some(cx.model.at.moves);
        }
        self.renewal.renewed = self.renewal.stale;
        (self.renewal.stale, self.renewal.excess) = (false, 0);
        if let Some(hessian) = hessian {
            if !self.automatic.has_chosen_factor() && self.choose_multigrid(cx, matrix)? {
                return self.settle(cx, Factor::Multigrid).map(|()| true);
            }
            if self.load_hessian(cx, hessian)? {
                self.load_diagonals(cx, matrix, matrix.shift);
                if let Factor::Complete { definite } = self.factorize(cx, true)? {
                    (self.kind, self.renewal.hessian_failures) = (Kind::Whole, 0);
                    return Ok(definite);
                }
            }
            self.renewal.note_hessian_failure();
        }
        self.update(cx, matrix).map(|()| true)
    }

    fn load_hessian(
        &mut self,
        cx: &Context<'_, T>,
        hessian: &mut HessianModel<T>,
    ) -> Result<bool, Error> {
        let now = Some(cx.model.at.changes);
        if self.renewal.loaded[1] != now {
            let mut source = ProblemSource::new(cx, Some(hessian), (&mut self.buffers, 0));
            self.renewal.loaded[1] = None;
            if self.automatic.load_hessian(&mut source)? {
                self.renewal.loaded[1] = now;
            }
        }
        Ok(self.renewal.loaded[1] == now)
    }

    /// Makes it one for the Schur complement, from the J that it has.
    fn update(&mut self, cx: &Context<'_, T>, matrix: &Matrix<'_, T>) -> Result<(), Error> {
        let factor = if self.choose_multigrid(cx, matrix)? {
            Factor::Multigrid
        } else {
            self.factorize(cx, false)?
        };
        self.settle(cx, factor)
    }

    /// Takes `factor` as the one for the Schur complement, and agrees on its costs.
    fn settle(&mut self, cx: &Context<'_, T>, factor: Factor) -> Result<(), Error> {
        let kinds = [
            Factor::Complete { definite: true },
            Factor::Multigrid,
            Factor::Incomplete,
            Factor::Diagonal,
        ];
        let rank = kinds.iter().position(|&kind| kind == factor).unwrap_or(0);
        let mut agreed = [self.automatic.refresh_cost(), self.automatic.update_cost(), rank as f64];
        cx.kernels.all_max(&mut agreed)?;
        self.kind = if cx.kernels.ranks() > 1 {
            Kind::Blocks(kinds[agreed[2] as usize])
        } else {
            Kind::Schur(factor)
        };
        let futile =
            if self.kind == Kind::Schur(Factor::Multigrid) { self.renewal.futile } else { 0 };
        self.renewal.costs = [2f64.powi(futile) * agreed[0], agreed[1]];
        Ok(())
    }

    /// Loads the diagonals without the Hessian. Returns whether multigrid has taken them.
    fn choose_multigrid(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
    ) -> Result<bool, Error> {
        self.load_diagonals(cx, matrix, self.scale);
        let [diagonal, e] = &mut self.wide;
        if cx.kernels.ranks() > 1 {
            let place = (&mut self.buffers, self.renewal.first_column);
            self.automatic.add_remainder(&mut ProblemSource::new(cx, None, place), diagonal, e)?;
        }
        let began = cx.calls().check_limits()?;
        let purpose = if self.renewal.newton { Purpose::Newton } else { Purpose::Pairs };
        let chosen = self.automatic.choose_multigrid(purpose, diagonal, e);
        cx.calls().times.factorizations += began.elapsed();
        Ok(chosen)
    }

    fn load_diagonals(&mut self, cx: &Context<'_, T>, matrix: &Matrix<'_, T>, scale: f64) {
        let ([diagonal, e], (scale, w)) = (&mut self.wide, typical(cx, scale, &self.profile));
        diagonal.clear();
        diagonal.extend(w.iter().map(|w| scale * w.widen()));
        diagonal
            .iter_mut()
            .zip(matrix.diagonal.unwrap_or_default())
            .for_each(|(entry, more)| *entry += more.widen());
        widen(e, matrix.e);
    }

    fn factorize(&mut self, cx: &Context<'_, T>, with_hessian: bool) -> Result<Factor, Error> {
        let (began, [diagonal, e]) = (cx.calls().check_limits()?, &self.wide);
        let factor = self.automatic.factorize(with_hessian, diagonal, e);
        let mut calls = cx.calls();
        calls.counts.factorizations += 1;
        calls.times.factorizations += began.elapsed();
        Ok(factor)
    }
}

/// Whether the problem offers a pattern of the Hessian, or else of J, and that is to be used.
fn offers<T: Scalar>(cx: &Context<'_, T>, hessian: bool) -> bool {
    let mut calls = cx.calls();
    if !hessian && calls.offers().is_jacobian_pattern_inferred() {
        return false;
    }
    let pattern =
        if hessian { calls.offers().hessian_pattern() } else { calls.offers().jacobian_pattern() };
    pattern.is_some() && trusts_offers(cx)
}
