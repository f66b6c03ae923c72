//! B, the Hessian of the Lagrangian or what stands in for it, and products and solves with Q.

use exapen_core::internal::{Archive, reset};
use exapen_core::{CallbackError, Error, Kernels, Scalar};
use exapen_qn::{Formula, QuasiNewton, Scaling};

use super::Matrix;
use crate::model::{Context, or_zeros};
use crate::{Hessian, Krylov};

/// Powell's threshold for damping a BFGS pair.
const DAMPING: f64 = 0.2;

pub(crate) struct Curvature<T: Scalar> {
    /// Never `Auto`.
    kind: Hessian,
    /// B itself for the quasi-Newton kinds. With a Hessian operator it has no pairs, and its scale
    /// estimates the operator's size for the preconditioner.
    pub pairs: QuasiNewton<T>,
    /// (formula, n, memory) of `pairs`.
    shape: (Formula, usize, usize),
    /// The point, gradient and product of an excursion for a difference.
    excursion: [Vec<T>; 3],
}

impl<T: Scalar> Curvature<T> {
    pub(super) fn new(kernels: &Kernels) -> Result<Self, Error> {
        let pairs = QuasiNewton::new(kernels.clone(), Formula::Bfgs, 0, 0)?;
        Ok(Self {
            kind: Hessian::None,
            pairs,
            shape: (Formula::Bfgs, 0, 0),
            excursion: Default::default(),
        })
    }

    pub(super) fn begin(&mut self, cx: &Context<'_, T>, scratch: &mut [T]) -> Result<(), Error> {
        self.kind = match cx.options.hessian {
            Hessian::Auto if cx.options.krylov != Krylov::Cg && has_hessian(cx, scratch)? => {
                Hessian::Exact
            }
            Hessian::Auto => Hessian::Lbfgs,
            Hessian::Exact if !has_hessian(cx, scratch)? => {
                return Err(Error::InvalidInput(
                    "hessian=exact needs the problem's `hessian_product`; hessian=differences or lbfgs does not".into(),
                ));
            }
            kind => kind,
        };
        let n = scratch.len();
        let shape = match self.kind {
            Hessian::Lbfgs => (Formula::Bfgs, n, cx.options.memory),
            Hessian::Lsr1 => (Formula::Sr1, n, cx.options.memory),
            _ => (Formula::Bfgs, n, 0),
        };
        if shape != self.shape {
            (self.pairs, self.shape) =
                (QuasiNewton::new(cx.kernels.clone(), shape.0, n, shape.2)?, shape);
        }
        if self.kind == Hessian::Differences {
            self.excursion.iter_mut().for_each(|v| reset(v, n));
        }
        self.pairs.set_diagonal(&cx.model.scales.variable_weights)?;
        if self.kind == Hessian::Lbfgs {
            // Where a Lagrangian is indefinite, sᵀy/sᵀs comes near 0 and yᵀy/sᵀy near ∞. Their mean does not.
            self.pairs.set_scaling(Scaling::Geometric);
        }
        self.pairs.set_damping(DAMPING);
        self.restart(cx.model.scales.unit)
    }

    /// Forgets all pairs, and starts again from `scale`·W.
    pub fn restart(&mut self, scale: f64) -> Result<(), Error> {
        self.pairs.clear();
        self.pairs.set_scale(scale);
        Ok(())
    }

    /// Whether B is known only by its products.
    pub fn is_operator(&self) -> bool {
        matches!(self.kind, Hessian::Exact | Hessian::Differences)
    }

    /// Whether B is the problem's own Hessian product.
    pub fn is_exact(&self) -> bool {
        self.kind == Hessian::Exact
    }

    /// The relative error of a product with B.
    pub(super) fn precision(&self) -> f64 {
        if self.kind == Hessian::Differences { T::EPSILON.sqrt() } else { T::EPSILON }
    }

    /// Learns from the move that [`Context::advance`] just made. `before` comes in as ∇L at the
    /// previous point with the *current* multipliers. Both vectors are overwritten.
    pub fn learn(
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

        self.pairs.update(scratch, before).map(drop)
    }

    /// The multiple of W that stands for B + shift·W in a preconditioner. It is positive.
    pub(super) fn typical(&self, matrix: &Matrix<'_, T>) -> f64 {
        (matrix.shift + if matrix.curvature { self.pairs.scale() } else { 0.0 })
            .max(f64::MIN_POSITIVE.sqrt())
    }

    /// Gets ready for [`invert`](Self::invert), and returns `false` if Q is known to be indefinite.
    pub(super) fn prepare(&mut self, matrix: &Matrix<'_, T>) -> Result<bool, Error> {
        if !matrix.curvature || self.is_operator() {
            return Ok(true);
        }
        self.pairs.prepare_solve(matrix.shift, matrix.diagonal)
    }

    /// v ← Q⁻¹·v, where B is not an operator. Returns vᵀQ⁻¹v plus the sum of `own` over all
    /// processes, from a single all-reduce.
    pub(super) fn invert(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        v: &mut [T],
        own: f64,
    ) -> Result<f64, Error> {
        if matrix.curvature {
            return self.pairs.solve_in_place_and_sum(v, own).map(|(energy, own)| energy + own);
        }
        let (shift, w) = (matrix.shift, &cx.model.scales.variable_weights[..]);
        let (diagonal, present) = or_zeros(matrix.diagonal, w);
        let mut sum = cx.kernels.local_map_sum([v], [w, diagonal], |[v], [w, d]| {
            let solution = v / (shift * w + present * d);
            ([solution], [v * solution])
        });
        sum[0] += own;
        cx.kernels.all_sum(&mut sum).map(|()| sum[0])
    }

    /// out ← Q·v, with 0 for held variables, whose entries of v must be 0.
    pub fn multiply(
        &mut self,
        cx: &Context<'_, T>,
        matrix: &Matrix<'_, T>,
        v: &[T],
        out: &mut [T],
    ) -> Result<(), Error> {
        if matrix.curvature {
            self.product(cx, v, out)?;
        } else {
            cx.kernels.fill(out, 0.0);
        }
        let (shift, w) = (matrix.shift, &cx.model.scales.variable_weights[..]);
        let (diagonal, present) = or_zeros(matrix.diagonal, w);
        cx.kernels.map([out], [v, w, diagonal], |[bv], [v, w, d]| {
            [if d.is_finite() { bv + (shift * w + present * d) * v } else { 0.0 }]
        });
        Ok(())
    }

    /// out ← B·v.
    pub fn product(&mut self, cx: &Context<'_, T>, v: &[T], out: &mut [T]) -> Result<(), Error> {
        let at = &cx.model.at;
        match self.kind {
            Hessian::Exact if cx.calls().hessian(&at.x, &at.multipliers, v, out)? => Ok(()),
            Hessian::Exact => {
                cx.kernels.defer(CallbackError::Unsupported.into_error("hessian_product"))
            }
            Hessian::Differences => self.differences(cx, v, out),
            _ => self.pairs.multiply(v, out).map(drop),
        }
    }

    /// A forward difference along v. Entries that would leave the bounds go backward instead, in a
    /// second difference; one with no room on either side is left out.
    fn differences(&mut self, cx: &Context<'_, T>, v: &[T], out: &mut [T]) -> Result<(), Error> {
        let (kernels, at, [point, gradient, product]) =
            (cx.kernels, &cx.model.at, &mut self.excursion);
        kernels.fill(out, 0.0);
        let [reach] = kernels.max([v, &at.x], |[v, x]| [v.abs() / x.abs().max(1.0)])?;
        for direction in if reach > 0.0 { &[1.0, -1.0][..] } else { &[] } {
            let h = direction * T::EPSILON.sqrt() / reach;
            let moved = match cx.model.variables.get() {
                None if h < 0.0 => break,
                None => kernels.map_sum([point], [&at.x, v], |_, [x, v]| ([x + h * v], [1.0]))?,
                Some((lower, upper)) => {
                    kernels.map_sum([point], [&at.x, v, lower, upper], |_, [x, v, low, high]| {
                        let inside = |h: f64| low <= x + h * v && x + h * v <= high;
                        let moves = v != 0.0 && inside(h) && (h > 0.0 || !inside(-h));
                        ([if moves { x + h * v } else { x }], [f64::from(moves)])
                    })?
                }
            };
            if moved[0] > 0.0 {
                let mut calls = cx.calls();
                calls.linearize(point, gradient)?;
                calls.jacobian_transpose(point, &at.multipliers, product)?;
                calls.end_excursion();
                kernels.map([out], [gradient, product, &at.lagrangian], |[sum], [g, jt_y, r]| {
                    [sum + (g + jt_y - r) / h]
                });
            }
        }
        Ok(())
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        self.pairs.persist(archive);
    }
}

/// Whether the problem has a Hessian product, on every process. Trying one is how to ask.
fn has_hessian<T: Scalar>(cx: &Context<'_, T>, scratch: &mut [T]) -> Result<bool, Error> {
    let (at, mut calls) = (&cx.model.at, cx.calls());
    if !cx.kernels.any(calls.offers().hessian_pattern().is_none())? {
        return Ok(true);
    }
    let offered = calls.hessian(&at.x, &at.multipliers, &at.gradient, scratch)?;
    Ok(!cx.kernels.any(!offered)?)
}
