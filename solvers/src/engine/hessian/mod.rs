//! The Hessian model: B, which is the Hessian of the Lagrangian or stands in for it.
//!
//! Every kind keeps quasi-Newton pairs, which make a matrix G with a cheap inverse. For the
//! quasi-Newton kinds B is G. For the kinds that are known only by products, G is the
//! preconditioner of B and its fallback. In a reduced model G is 0 on the states.

mod cholesky;
mod columns;
mod controls;
mod differences;
mod norm;
mod pairs;
mod profile;

use differences::Differences;
use exapen_core::internal::{Archive, reset};
use exapen_core::{CallbackError, Error, Kernels, Scalar};
use exapen_qn::{Formula, QuasiNewton, Scaling, Update};
pub(super) use pairs::Pairs;

use crate::Hessian;
use crate::model::{Context, or_zeros};

/// Powell's threshold for damping a BFGS pair.
const DAMPING: f64 = 0.2;

/// With more variables than this for each row, the curvature is the objective's, and a learnt diagonal
/// only adds noise.
const VARIABLES_PER_ROW: usize = 100;

/// The saddle-point matrix [Q Jᵀ; J −E] at the current point, with Q = B + shift·W + diagonal.
#[derive(Clone, Copy)]
pub(crate) struct Matrix<'a, T> {
    /// Whether Q includes B. If not, shift·W + diagonal > 0.
    pub curvature: bool,
    /// The multiple of the metric W in Q.
    pub shift: f64,
    /// Non-negative. Where it is +∞ the variable is held: its entry of s is exactly 0.
    pub diagonal: Option<&'a [T]>,
    /// Non-negative. Where it is +∞ the row is dropped: its entry of dy is exactly 0.
    pub e: &'a [T],
}

pub(crate) struct HessianModel<T: Scalar> {
    /// Never `Auto`.
    kind: Hessian,
    /// G stands in for B for now.
    fallen_back: bool,
    /// B is the Hessian of f alone for now.
    pub(super) gauss_newton: bool,
    /// The multipliers that go with that.
    zeros: Vec<T>,
    /// G, and in its place G in a reduced model.
    pairs: QuasiNewton<T>,
    pub(super) controls: Pairs<T>,
    reduced: bool,
    /// Of the controls' length.
    parts: [Vec<T>; 2],
    /// (formula, n, memory) of `pairs`.
    shape: (Formula, usize, usize),
    differences: Differences<T>,
    lanczos: norm::Lanczos<T>,
    /// G starts from a diagonal that is learnt, rather than from W.
    profiled: bool,
    /// What Q then adds to G.
    addition: Vec<T>,
}

impl<T: Scalar> HessianModel<T> {
    pub(super) fn new(kernels: &Kernels) -> Result<Self, Error> {
        Ok(Self {
            kind: Hessian::None,
            fallen_back: false,
            pairs: QuasiNewton::new(kernels.clone(), Formula::Bfgs, 0, 0)?,
            gauss_newton: false,
            zeros: Vec::new(),
            controls: Pairs::default(),
            reduced: false,
            parts: Default::default(),
            shape: (Formula::Bfgs, 0, 0),
            differences: Differences::default(),
            lanczos: norm::Lanczos::default(),
            profiled: false,
            addition: Vec::new(),
        })
    }

    /// Chooses the kind for this solve.
    pub(super) fn begin(&mut self, cx: &Context<'_, T>, scratch: &mut [T]) -> Result<(), Error> {
        self.kind = match cx.options.hessian {
            Hessian::Auto if has_product(cx, scratch)? => Hessian::Exact,
            Hessian::Auto => Hessian::Lbfgs,
            Hessian::Exact if !has_product(cx, scratch)? => {
                return Err(Error::InvalidInput(
                    "hessian=exact needs the problem's `hessian_product`; hessian=differences or lbfgs does not".into(),
                ));
            }
            kind => kind,
        };
        self.differences.resize(if self.kind == Hessian::Differences { scratch.len() } else { 0 });
        self.resize_controls(cx);
        reset(&mut self.zeros, if self.reduced { cx.lengths().1 } else { 0 });
        let n = if self.reduced { 0 } else { scratch.len() };
        let shape = match self.kind {
            Hessian::None => (Formula::Bfgs, n, 0),
            Hessian::Lsr1 => (Formula::Sr1, n, cx.options.memory),
            _ => (Formula::Bfgs, n, cx.options.memory),
        };
        // A pair is a finite difference, of which BFGS needs few digits. SR1 divides by what is left
        // of y − B·s, which may be all rounding.
        let (formula, _, memory) = shape;
        let rounds = formula == Formula::Bfgs;
        if shape != self.shape || rounds != self.pairs.rounds() {
            let kernels = cx.kernels.clone();
            self.pairs = QuasiNewton::without_diagonal(kernels, formula, (n, memory), rounds)?;
            self.shape = shape;
        }
        self.profiled = false;
        self.follow_metric(cx)?;
        self.pairs.set_scaling(match self.kind {
            Hessian::None => Scaling::Secant,
            Hessian::Lsr1 => Scaling::Gradient,
            // Where a Lagrangian is indefinite, sᵀy/sᵀs comes near 0 and yᵀy/sᵀy near ∞. Their mean does not.
            _ => Scaling::Geometric,
        });
        self.pairs.set_damping(DAMPING);
        self.restart(cx);
        Ok(())
    }

    /// Forgets all pairs, and starts again from W in the objective's units.
    pub(super) fn restart(&mut self, cx: &Context<'_, T>) {
        (self.fallen_back, self.gauss_newton) =
            (false, self.reduced && cx.model.partition.has_states);
        self.pairs.clear();
        self.pairs.set_scale(cx.model.scales.unit);
        self.controls.clear();
        self.controls.scale = cx.model.scales.unit;
    }

    /// Takes over a revised metric, in which the pairs mean nothing.
    pub fn follow_metric(&mut self, cx: &Context<'_, T>) -> Result<(), Error> {
        self.controls.clear();
        match cx.model.metric.shared() {
            _ if self.reduced => self.pairs.set_diagonal(&[])?,
            None => self.pairs.set_diagonal(cx.model.metric.diagonal())?,
            shared => self.pairs.share_diagonal(shared),
        }
        Ok(())
    }

    /// Lets go of the last solve's metric, whose memory the next one reuses.
    pub fn release_metric(&mut self) {
        self.pairs.share_diagonal(None);
    }

    /// Says whether G is to stand in for B.
    pub(super) fn fall_back(&mut self, fallen_back: bool) {
        self.fallen_back = fallen_back;
    }

    /// Lets L-BFGS become flat as fast as its pairs say. That suits a method whose search cuts
    /// a step that is too long, where rows, with bounds or inequalities, supply most of the curvature.
    /// That of many rows is uneven, so its diagonal is learnt too, unless the problem's weights give one.
    pub fn allow_flat_pairs(&mut self, cx: &Context<'_, T>) {
        if self.kind == Hessian::Lbfgs && cx.has_inequalities() && cx.sizes[1] > 0 {
            self.pairs.set_scaling(Scaling::Secant);
            self.pairs.set_damping(0.0);
            let has_many_rows = VARIABLES_PER_ROW * cx.sizes[1] >= cx.sizes[0];
            self.profiled = has_many_rows && !(self.reduced || cx.model.metric.given_weights);
        }
    }

    /// Sets Powell's threshold for damping the pairs.
    pub fn set_damping(&mut self, threshold: f64) {
        self.pairs.set_damping(threshold);
    }

    /// Swaps the pairs with a caller's own, to lend them or to return them.
    pub fn exchange(&mut self, pairs: &mut QuasiNewton<T>) {
        std::mem::swap(pairs, &mut self.pairs);
    }

    /// Whether B is the Hessian at the current multipliers, rather than built up over the steps.
    pub fn depends_on_multipliers(&self) -> bool {
        self.is_operator()
    }

    /// Whether the problem's second derivatives are to be had, even if G stands in for them now.
    pub fn has_products(&self) -> bool {
        matches!(self.kind, Hessian::Exact | Hessian::Differences)
    }

    /// The multiple of W that is typical of B.
    pub fn scale(&self) -> f64 {
        if self.reduced { self.controls.scale } else { self.pairs.scale() }
    }

    /// ‖B‖ in the metric, or an estimate of it from products.
    pub fn norm(&mut self, cx: &Context<'_, T>) -> Result<f64, Error> {
        if !self.is_operator() {
            return Ok(self.pairs.norm());
        }
        let mut lanczos = std::mem::take(&mut self.lanczos);
        let norm = lanczos.norm(cx.kernels, &cx.model.metric, |v, out| self.product(cx, v, out));
        self.lanczos = lanczos;
        norm
    }

    /// Learns from the move that [`Context::advance`] just made. `before` comes in as ∇L at the
    /// previous point with the *current* multipliers. Both vectors are overwritten.
    pub fn update(
        &mut self,
        cx: &Context<'_, T>,
        before: &mut [T],
        scratch: &mut [T],
    ) -> Result<(), Error> {
        let (at, previous) = (&cx.model.at, &cx.model.trial);
        cx.kernels.map(
            [scratch, before],
            [&at.x, &previous.x, &at.lagrangian],
            |[_, before], [x, from, after]| [x - from, after - before],
        );
        if self.reduced {
            return self.update_controls(cx, scratch, before);
        }
        if self.profiled {
            profile::learn(cx, [scratch, before], &mut self.pairs)?;
        }
        if self.pairs.update(scratch, before)? != Update::Accepted && self.kind != Hessian::Lsr1 {
            // A pair without positive curvature sets no scale. If all were such, a scale that is far
            // too large would stay, and keep the steps too short to learn from.
            let [step, change] = profile::squares(cx, [scratch, before], &self.pairs)?;
            let square = change / step;
            if square.sqrt() < self.scale() {
                self.pairs.set_scale(square.sqrt().max(DAMPING * self.scale()));
            }
        }
        Ok(())
    }

    /// out ← B·v.
    pub fn product(&mut self, cx: &Context<'_, T>, v: &[T], out: &mut [T]) -> Result<(), Error> {
        let at = &cx.model.at;
        let y = if self.gauss_newton { &self.zeros } else { &at.multipliers };
        match self.kind {
            _ if !self.is_operator() && self.reduced => self.multiply_controls(cx, v, out),
            _ if !self.is_operator() => self.pairs.multiply(v, out).map(drop),
            Hessian::Differences => self.differences.product(cx, v, out, !self.gauss_newton),
            _ if cx.calls().hessian(&at.x, y, v, out)? => Ok(()),
            _ => cx.kernels.defer(CallbackError::Unsupported.into_error("hessian_product")),
        }
    }

    /// out ← the Hessian of the Lagrangian times v, by differences, whatever B is.
    pub fn difference(&mut self, cx: &Context<'_, T>, v: &[T], out: &mut [T]) -> Result<(), Error> {
        self.differences.resize(v.len());
        self.differences.product(cx, v, out, true)
    }

    /// out ← Q·v, with 0 for held variables, whose entries of v must be 0.
    pub(super) fn multiply(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        v: &[T],
        out: &mut [T],
    ) -> Result<(), Error> {
        if matrix.curvature {
            self.product(cx, v, out)?;
            return cx.add_regularization((matrix.shift, matrix.diagonal), v, out);
        }
        cx.kernels.fill(out, 0.0);
        cx.model.metric.add_product(cx.kernels, (matrix.shift, matrix.diagonal), v, out);
        Ok(())
    }

    /// Whether B is a second derivative, which depends on y and is known only by its products.
    pub(super) fn is_operator(&self) -> bool {
        self.has_products() && !self.fallen_back
    }

    /// Whether this matrix has such a B.
    pub(super) fn is_operator_in(&self, matrix: &Matrix<'_, T>) -> bool {
        matrix.curvature && self.is_operator()
    }

    /// Whether B is the problem's own Hessian product.
    pub(super) fn is_exact(&self) -> bool {
        self.kind == Hessian::Exact
    }

    /// The relative error of a product with B.
    pub(super) fn precision(&self, cx: &Context<'_, T>) -> f64 {
        if self.kind == Hessian::Differences { cx.precision.sqrt() } else { cx.precision }
    }

    /// The multiple of W that stands for B + shift·W in a preconditioner. It is positive.
    pub(super) fn typical(&self, matrix: &Matrix<'_, T>) -> f64 {
        (matrix.shift + if matrix.curvature { self.scale() } else { 0.0 })
            .max(f64::MIN_POSITIVE.sqrt())
    }

    /// Sets `out` to the diagonal that stands for B + shift·W in a preconditioner, or empties it if
    /// that is the [`typical`](Self::typical) multiple of W.
    pub(super) fn load_profile(
        &self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        out: &mut Vec<T>,
    ) {
        let (scale, shift, w) = (self.scale(), matrix.shift, cx.model.metric.diagonal());
        out.resize(if matrix.curvature && self.profiled { w.len() } else { 0 }, T::zero());
        if matrix.curvature && self.profiled {
            cx.kernels.map([out], [self.pairs.diagonal(), w], |_, [v, w]| [scale * v + shift * w]);
        }
    }

    /// Gets ready for [`invert`](Self::invert). If Q is not positive definite with G for B,
    /// returns G's lowest eigenvalue.
    pub(super) fn prepare(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
    ) -> Result<Option<f64>, Error> {
        if matrix.curvature && self.reduced {
            return self.controls.prepare(cx, matrix.shift, matrix.diagonal).map(|()| None);
        }
        if matrix.curvature && self.profiled {
            let (shift, w) = (matrix.shift, cx.model.metric.diagonal());
            let (diagonal, present) = or_zeros(matrix.diagonal, w);
            self.addition.resize(w.len(), T::zero());
            cx.kernels
                .map([&mut self.addition], [w, diagonal], |_, [w, d]| [shift * w + present * d]);
            let is_definite = self.pairs.prepare_solve(0.0, Some(&self.addition))?;
            return Ok((!is_definite).then(|| self.pairs.smallest_eigenvalue()));
        }
        if !matrix.curvature || self.pairs.prepare_solve(matrix.shift, matrix.diagonal)? {
            return Ok(None);
        }
        if !self.is_operator() {
            return Ok(Some(self.pairs.smallest_eigenvalue()));
        }
        // Rounding has spoiled the pairs, and a preconditioner can do without them.
        self.pairs.clear();
        self.pairs.prepare_solve(matrix.shift, matrix.diagonal).map(|_| None)
    }

    /// Whether [`invert`](Self::invert) is more than an approximation, for the prepared `matrix`.
    pub(super) fn is_inverted_exactly(&self, cx: &Context<'_, T>, matrix: &Matrix<'_, T>) -> bool {
        !(matrix.curvature && cx.is_reduced()) || self.controls.is_exact()
    }

    /// v ← Q⁻¹·v, with G for B. Returns vᵀQ⁻¹v plus the sum of `own` over all processes, from a
    /// single all-reduce.
    pub(super) fn invert(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        v: &mut [T],
        own: f64,
    ) -> Result<f64, Error> {
        if matrix.curvature && self.reduced {
            return self.invert_controls(cx, v, own);
        }
        if matrix.curvature {
            return self.pairs.solve_in_place_and_sum(v, own).map(|(energy, own)| energy + own);
        }
        let mut sum = [own + cx.model.metric.solve(cx.kernels, (matrix.shift, matrix.diagonal), v)];
        cx.kernels.all_sum(&mut sum).map(|()| sum[0])
    }

    pub fn persist(&mut self, cx: &Context<'_, T>, archive: &mut dyn Archive<T>) {
        if cx.is_reduced() {
            archive.flag("gauss_newton", &mut self.gauss_newton);
            self.controls.persist("controls", archive);
        } else {
            archive.flag("quasi_newton.profiled", &mut self.profiled);
            self.pairs.persist(archive);
        }
    }
}

/// Whether the problem has a Hessian product, on every process. Trying one is the only way to ask:
/// a pattern or values may be offered without it.
fn has_product<T: Scalar>(cx: &Context<'_, T>, scratch: &mut [T]) -> Result<bool, Error> {
    let at = &cx.model.at;
    let offered = cx.calls().hessian(&at.x, &at.multipliers, &at.gradient, scratch)?;
    Ok(!cx.kernels.any(!offered)?)
}
