//! The operator's state, its settings and its product.

use std::rc::Rc;

use exapen_core::internal::{BLOCK, check_length};
use exapen_core::{CallbackError, CallbackResult, Error, Kernels, Operator, Scalar};

use crate::compact::Compact;
use crate::slots::{Slots, cut};
use crate::solve::Prepared;
use crate::weights::Weights;
use crate::{Formula, Scaling};

/// The small matrices take memory² numbers and memory³ operations, which past this is no longer
/// small.
const MAX_MEMORY: usize = 1000;

/// Powell's choice.
const DEFAULT_DAMPING: f64 = 0.2;

/// A limited-memory approximation B of a Hessian: γ·W, with W a positive diagonal, updated by the
/// latest pairs of a step s and its change of gradient y.
///
/// It stores 2·memory vectors, W, and one more once a solve has had a diagonal. A product or a
/// solve takes two passes over the pairs and one all-reduce. Vectors are this process's slices.
///
/// ```
/// use exapen_core::Kernels;
/// use exapen_qn::{Formula, QuasiNewton};
///
/// let mut b = QuasiNewton::<f64>::new(Kernels::default(), Formula::Bfgs, 2, 6)?;
/// let (s, y) = ([1.0, 2.0], [3.0, 4.0]);
/// b.update(&s, &y)?;
///
/// let mut out = [0.0; 2];
/// b.multiply(&s, &mut out)?; // B·s = y
/// assert!((out[0] - 3.0).abs() < 1e-12 && (out[1] - 4.0).abs() < 1e-12);
///
/// assert!(b.prepare_solve(0.0, None)?); // B is positive definite
/// b.solve(&y, &mut out)?; // B⁻¹y = s
/// assert!((out[0] - 1.0).abs() < 1e-12 && (out[1] - 2.0).abs() < 1e-12);
/// # Ok::<(), exapen_core::Error>(())
/// ```
///
/// Reference: Byrd, Nocedal and Schnabel, *Representations of quasi-Newton matrices and their use
/// in limited memory methods*, 1994.
#[derive(Debug)]
pub struct QuasiNewton<T: Scalar = f64> {
    pub(crate) kernels: Kernels,
    pub(crate) scaling: Scaling,
    pub(crate) damping: f64,
    pub(crate) weights: Weights<T>,
    pub(crate) slots: Slots<T>,
    pub(crate) compact: Compact,
    pub(crate) prepared: Prepared<T>,
    pub(crate) work: Work,
}

#[derive(Debug)]
pub(crate) struct Work {
    /// The sums of a pass.
    pub sums: Vec<f64>,
    /// The same for each block.
    pub blocks: Vec<f64>,
    /// A number for each column of U.
    pub small: Vec<f64>,
    /// The coefficients of W·s and y for each pair.
    pub coefficients: Vec<[f64; 2]>,
    /// The pairs that were in use before an update.
    pub order: Vec<usize>,
}

impl Work {
    /// Leaves `count` sums over all processes in `sums`. `local` computes this process's, unless
    /// `checked` holds an error, with which all processes then fail.
    pub fn reduce(
        &mut self,
        kernels: &Kernels,
        checked: Result<(), Error>,
        count: usize,
        local: impl FnOnce(&mut [f64], &mut Vec<f64>),
    ) -> Result<(), Error> {
        self.sums.clear();
        self.sums.resize(count, 0.0);
        match checked {
            Ok(()) => local(&mut self.sums, &mut self.blocks),
            Err(error) => kernels.defer(error)?,
        }
        kernels.all_sum(&mut self.sums)
    }
}

impl<T: Scalar> QuasiNewton<T> {
    /// The identity on `n` variables, which will keep up to `memory` pairs, at most 1000. With a
    /// memory of 0 it stays γ·W, and updates only set γ.
    pub fn new(kernels: Kernels, formula: Formula, n: usize, memory: usize) -> Result<Self, Error> {
        let mut matrix = Self::without_diagonal(kernels, formula, (n, memory), false)?;
        matrix.kernels.fill(matrix.weights.make_mut(&matrix.kernels), 1.0);
        Ok(matrix)
    }

    /// [`new`](Self::new), of no use until it is given W. One that `rounds` is the matrix of its pairs
    /// as they are to seven digits in each entry, and stores them in half the memory of `f64`.
    #[doc(hidden)]
    pub fn without_diagonal(
        kernels: Kernels,
        formula: Formula,
        (n, memory): (usize, usize),
        rounds: bool,
    ) -> Result<Self, Error> {
        if memory > MAX_MEMORY {
            return Err(Error::InvalidInput(format!(
                "the quasi-Newton memory is {memory}, but can be at most {MAX_MEMORY}"
            )));
        }
        let sums = 4 * (memory + 1) + 1;
        Ok(Self {
            kernels,
            scaling: if formula == Formula::Bfgs { Scaling::Secant } else { Scaling::Gradient },
            damping: DEFAULT_DAMPING,
            weights: Weights::new(n),
            slots: Slots::new(n, memory, rounds),
            compact: Compact::new(formula, memory),
            prepared: Prepared::new(memory),
            work: Work {
                sums: Vec::with_capacity(sums),
                blocks: Vec::with_capacity(sums * n.div_ceil(BLOCK)),
                small: Vec::with_capacity(2 * memory),
                coefficients: Vec::with_capacity(memory),
                order: Vec::with_capacity(memory),
            },
        })
    }

    /// Sets W, whose entries must be positive and finite, and forgets the pairs.
    pub fn set_diagonal(&mut self, w: &[T]) -> Result<(), Error> {
        let checked = check_length("the quasi-Newton diagonal", w.len(), self.weights.len());
        self.work.reduce(&self.kernels, checked, 1, |sums, _| {
            [sums[0]] = self
                .kernels
                .local_map_sum([], [w], |[], [w]| ([], [f64::from(!((w > 0.0) & w.is_finite()))]));
        })?;
        let bad = self.work.sums[0];
        if bad > 0.0 {
            return Err(Error::InvalidInput(format!(
                "{bad} entries of the quasi-Newton diagonal are not positive and finite"
            )));
        }
        self.weights.set(&self.kernels, w);
        self.clear();
        Ok(())
    }

    /// [`set_diagonal`](Self::set_diagonal) without a check or a copy. `None` gives up a vector that
    /// was shared, and leaves the matrix without W.
    #[doc(hidden)]
    pub fn share_diagonal(&mut self, w: Option<Rc<Vec<T>>>) {
        self.weights.shared = w;
        self.clear();
    }

    /// Whether it rounds its pairs.
    #[doc(hidden)]
    pub fn rounds(&self) -> bool {
        self.slots.rounds()
    }

    /// W.
    #[doc(hidden)]
    pub fn diagonal(&self) -> &[T] {
        &self.weights
    }

    /// Forgets the pairs, and keeps γ and W.
    pub fn clear(&mut self) {
        self.compact.order.clear();
        self.refresh();
    }

    /// Sets γ, and drops the pairs whose updates that makes undefined. A value that is not
    /// positive and finite leaves γ as it is.
    pub fn set_scale(&mut self, scale: f64) {
        if scale > 0.0 && scale.is_finite() {
            self.compact.scale = scale;
            self.refresh();
        }
    }

    /// γ.
    pub fn scale(&self) -> f64 {
        self.compact.scale
    }

    /// The number of pairs in use.
    pub fn pairs(&self) -> usize {
        self.compact.order.len()
    }

    /// Says how updates pick γ.
    pub fn set_scaling(&mut self, scaling: Scaling) {
        self.scaling = scaling;
    }

    /// Sets Powell's threshold for BFGS, 0.2 by default: a pair with sᵀy < threshold·sᵀB·s is
    /// damped up to that curvature. With 0, a pair without positive curvature is skipped instead.
    /// A value outside [0, 1] counts as the nearer end.
    pub fn set_damping(&mut self, threshold: f64) {
        self.damping = if threshold > 0.0 { threshold.min(1.0) } else { 0.0 };
    }

    /// Overwrites `out` with B·v and returns vᵀB·v.
    pub fn multiply(&mut self, v: &[T], out: &mut [T]) -> Result<f64, Error> {
        let checked = self.check([("the vector", v.len()), ("the product", out.len())]);
        let Self { kernels, weights, slots, compact, work, .. } = self;
        let (n, w, scale) = (weights.len(), &weights[..], compact.scale);
        let (count, order) = (compact.order.len(), &compact.order[..]);
        work.reduce(kernels, checked, 2 * count + 1, |sums, blocks| {
            if count == 0 {
                [sums[0]] = kernels
                    .local_map_sum([out], [v, w], move |_, [v, w]| ([scale * w * v], [w * v * v]));
                return;
            }
            kernels.local_blocks::<T, 0>(n, [], sums, blocks, &|range, [], sums| {
                let (inputs, factors) =
                    (cut([v, w], &range), |[v, w]: [f64; 2], _| ([[w * v, v]], v * (w * v)));
                sums[2 * count] += slots.project((order, range), inputs, factors, sums);
            });
        })?;
        compact.gather(work.sums.as_chunks().0.iter().copied(), &mut work.small);
        let form = scale * work.sums[2 * count] - compact.divide(&mut work.small);
        if count > 0 {
            compact.scatter(&work.small, -1.0, &mut work.coefficients);
            let (order, coefficients) = (&compact.order[..], &work.coefficients[..]);
            kernels.local_blocks(n, [out], &mut [], &mut work.blocks, &|range, [out], _| {
                let finish = move |_, sum, [v, w]: [f64; 2]| scale * w * v + sum;
                let [v, w] = cut([v, w], &range);
                slots.combine((order, range), (coefficients, w), [v, w], out, finish);
            });
        }
        Ok(form)
    }

    /// The 2-norm of W^(−1/2)·B·W^(−1/2), from the small matrices alone.
    pub fn norm(&mut self) -> f64 {
        let (least, greatest) = self.compact.spectrum();
        greatest.max(-least)
    }

    /// The smallest eigenvalue of W^(−1/2)·B·W^(−1/2), from the small matrices alone.
    pub fn smallest_eigenvalue(&mut self) -> f64 {
        self.compact.spectrum().0
    }

    /// Brings the small matrices up to date with γ and the pairs.
    pub(crate) fn refresh(&mut self) {
        self.compact.factorize();
        self.prepared.is_ready = false;
    }

    pub(crate) fn check(&self, lengths: [(&str, usize); 2]) -> Result<(), Error> {
        lengths
            .iter()
            .try_for_each(|&(name, length)| check_length(name, length, self.weights.len()))
    }
}

impl<T: Scalar> Operator<T> for QuasiNewton<T> {
    fn rows(&self) -> usize {
        self.weights.len()
    }

    fn columns(&self) -> usize {
        self.weights.len()
    }

    fn apply(&mut self, v: &[T], out: &mut [T]) -> CallbackResult {
        self.multiply(v, out).map(drop).map_err(CallbackError::forward)
    }

    fn apply_transpose(&mut self, w: &[T], out: &mut [T]) -> CallbackResult {
        self.apply(w, out)
    }

    fn apply_with_curvature(
        &mut self,
        _: &Kernels,
        v: &[T],
        out: &mut [T],
    ) -> CallbackResult<Option<f64>> {
        self.multiply(v, out).map(Some).map_err(CallbackError::forward)
    }
}
