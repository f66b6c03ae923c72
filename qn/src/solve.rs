//! Solves with B plus a diagonal, by Woodbury's formula:
//! (Δ − U·N⁻¹·Uᵀ)⁻¹ = Δ⁻¹ + Δ⁻¹·U·K⁻¹·Uᵀ·Δ⁻¹, where Δ is the whole diagonal part.

use exapen_core::internal::{check_length, reset};
use exapen_core::{Error, Scalar};

use crate::QuasiNewton;
use crate::compact::Products;
use crate::dense::{Indefinite, dot};
use crate::slots::cut;

/// What solves with one matrix share.
#[derive(Debug)]
pub(crate) struct Prepared<T> {
    pub is_ready: bool,
    pub shift: f64,
    pub has_diagonal: bool,
    /// Δ⁻¹, if there is a diagonal. Otherwise Δ is a multiple of W.
    pub inverse: Vec<T>,
    /// The weighted products that make K, as a triangle by rows.
    pub weighted: Vec<Products>,
    factors: Indefinite,
    /// K⁻¹·Uᵀ·Δ⁻¹·v.
    solution: Vec<f64>,
}

impl<T: Scalar> Prepared<T> {
    pub fn new(memory: usize) -> Self {
        Self {
            is_ready: false,
            shift: 0.0,
            has_diagonal: false,
            inverse: Vec::new(),
            weighted: Vec::with_capacity(triangle(memory)),
            factors: Indefinite::new(2 * memory),
            solution: Vec::with_capacity(2 * memory),
        }
    }

    /// Makes room for Δ⁻¹.
    pub fn fit(&mut self, n: usize) {
        if self.inverse.len() != n {
            reset(&mut self.inverse, n);
        }
    }
}

/// The number of entries in the first `rows` rows of a triangle.
pub(crate) fn triangle(rows: usize) -> usize {
    rows * (rows + 1) / 2
}

/// v times an entry of Δ⁻¹, and exactly 0 for a variable that is held, whatever v is.
#[inline(always)]
fn divided(v: f64, inverse: f64) -> f64 {
    if inverse == 0.0 { 0.0 } else { v * inverse }
}

impl<T: Scalar> QuasiNewton<T> {
    /// Prepares solves with B + shift·W + diag(`diagonal`), and says whether that matrix is
    /// positive definite. An indefinite one can be solved with too, but not a singular one.
    ///
    /// γ + shift must be positive. The diagonal's entries are at least 0; one that is +∞ holds its
    /// variable, whose entry in each solution is then 0. A diagonal costs one pass over the pairs
    /// and one all-reduce. Without one there is neither.
    pub fn prepare_solve(&mut self, shift: f64, diagonal: Option<&[T]>) -> Result<bool, Error> {
        self.prepared.is_ready = false;
        let (scale, total) = (self.scale(), self.scale() + shift);
        if !(total > 0.0 && total.is_finite()) {
            return Err(Error::InvalidInput(format!(
                "the quasi-Newton shift is {shift:e}, but must be finite and above {:e}",
                -scale
            )));
        }
        (self.prepared.shift, self.prepared.has_diagonal) = (shift, diagonal.is_some());
        self.prepared.weighted.clear();
        if let Some(diagonal) = diagonal {
            self.weigh_products(diagonal)?;
        } else {
            let (theta, rest) = (scale / total, shift / total);
            for i in 0..self.pairs() {
                self.prepared.weighted.extend((0..=i).map(|j| {
                    let [ss, sy, ys, yy] = self.compact.products(i, j);
                    [rest * ss, rest * sy, theta * ys, yy / total]
                }));
            }
        }
        Ok(self.factorize_prepared())
    }

    /// One pass that sets Δ⁻¹ and forms the weighted products.
    fn weigh_products(&mut self, d: &[T]) -> Result<(), Error> {
        let Self { kernels, weights, slots, compact, prepared, work, .. } = self;
        let (n, w, scale, shift) = (weights.len(), &weights[..], compact.scale, prepared.shift);
        let checked = check_length("the diagonal of a quasi-Newton solve", d.len(), n);
        let (order, count) = (&compact.order[..], 4 * triangle(compact.order.len()));
        let factors = move |[w, d, inverse]: [f64; 3], [s, y]: [f64; 2]| {
            // 1 − θ, without a branch: a held variable gives NaN, which fails the comparison.
            let rest = (shift * w + d) * inverse;
            let rest = if rest < 1.0 { rest } else { 1.0 };
            ([[w * (rest * s), rest * s], [scale * w * (inverse * y), inverse * y]], 0.0)
        };
        prepared.fit(n);
        work.reduce(kernels, checked, count + 1, |sums, blocks| {
            kernels.local_blocks(
                n,
                [&mut prepared.inverse],
                sums,
                blocks,
                &|range, [inverse], sums| {
                    let [w, d] = cut([w, d], &range);
                    sums[count] += invert(inverse, scale + shift, w, d) as f64;
                    for i in 0..order.len() {
                        let (older, sums) =
                            ((&order[..=i], range.clone()), &mut sums[4 * triangle(i)..]);
                        slots.project(older, [w, d, inverse], factors, sums);
                    }
                },
            );
        })?;
        let bad = work.sums[count];
        if bad > 0.0 {
            return Err(Error::InvalidInput(format!(
                "{bad} entries of the diagonal of a quasi-Newton solve are negative or NaN"
            )));
        }
        prepared.weighted.extend_from_slice(work.sums.as_chunks().0);
        Ok(())
    }

    /// Factorizes K. The whole matrix is positive definite if K has the inertia of N.
    pub(crate) fn factorize_prepared(&mut self) -> bool {
        let (compact, Prepared { weighted, factors, .. }) = (&self.compact, &mut self.prepared);
        let entry = |row, column| compact.middle(row, column, |i, j| weighted[triangle(i) + j]);
        let negative = factors.factorize(compact.columns(), entry, |row| compact.row_scale(row));
        self.prepared.is_ready = negative.is_some();
        negative == Some(compact.negative_pivots)
    }

    /// Overwrites `out` with the prepared matrix's inverse times `v`, and returns vᵀ`out`. It fails
    /// if B has changed since [`prepare_solve`](Self::prepare_solve).
    pub fn solve(&mut self, v: &[T], out: &mut [T]) -> Result<f64, Error> {
        self.solve_and_sum(v, out, 0.0).map(|(form, _)| form)
    }

    /// [`solve`](Self::solve), and the sum of each process's `extra` from the same all-reduce.
    #[doc(hidden)]
    pub fn solve_and_sum(
        &mut self,
        v: &[T],
        out: &mut [T],
        extra: f64,
    ) -> Result<(f64, f64), Error> {
        self.solve_from(Some(v), out, extra)
    }

    /// [`solve_and_sum`](Self::solve_and_sum) that overwrites `v`.
    #[doc(hidden)]
    pub fn solve_in_place_and_sum(&mut self, v: &mut [T], extra: f64) -> Result<(f64, f64), Error> {
        self.solve_from(None, v, extra)
    }

    /// Solves for `source`, or for `out` itself.
    fn solve_from(
        &mut self,
        source: Option<&[T]>,
        out: &mut [T],
        extra: f64,
    ) -> Result<(f64, f64), Error> {
        if !self.prepared.is_ready {
            return Err(Error::InvalidInput(
                "no quasi-Newton solve is prepared: B has changed, or the matrix is singular"
                    .into(),
            ));
        }
        let length = source.unwrap_or(out).len();
        let checked = self.check([("the right-hand side", length), ("the solution", out.len())]);
        let factor = 1.0 / (self.scale() + self.prepared.shift);
        if self.prepared.has_diagonal {
            self.solve_with(checked, source, out, extra, |_, inverse| inverse)
        } else {
            self.solve_with(checked, source, out, extra, move |w, _| factor / w)
        }
    }

    /// `inverse` gives an entry of Δ⁻¹ from those of W and of the stored Δ⁻¹.
    fn solve_with(
        &mut self,
        checked: Result<(), Error>,
        source: Option<&[T]>,
        out: &mut [T],
        extra: f64,
        inverse: impl Fn(f64, f64) -> f64 + Copy + Sync,
    ) -> Result<(f64, f64), Error> {
        let Self { kernels, weights, slots, compact, prepared, work, .. } = self;
        let (n, w, in_place) = (weights.len(), &weights[..], source.is_none());
        let stored = if prepared.has_diagonal { &prepared.inverse[..] } else { w };
        let (count, order) = (compact.order.len(), &compact.order[..]);
        work.reduce(kernels, checked, 2 * count + 2, |sums, blocks| {
            if count == 0 {
                let inputs = [source.unwrap_or(stored), w, stored];
                [sums[0]] = kernels.local_map_sum([out], inputs, move |[old], [v, w, stored]| {
                    let v = if in_place { old } else { v };
                    let z = divided(v, inverse(w, stored));
                    ([z], [v * z])
                });
            } else {
                let v = source.unwrap_or(out);
                let factors = move |[v, w, stored]: [f64; 3], _| {
                    let z = divided(v, inverse(w, stored));
                    ([[w * z, z]], v * z)
                };
                kernels.local_blocks::<T, 0>(n, [], sums, blocks, &|range, [], sums| {
                    let inputs = cut([v, w, stored], &range);
                    sums[2 * count] += slots.project((order, range), inputs, factors, sums);
                });
            }
            sums[2 * count + 1] = extra;
        })?;
        compact.gather(work.sums.as_chunks().0.iter().copied(), &mut work.small);
        prepared.solution.clone_from(&work.small);
        prepared.factors.solve(&mut prepared.solution);
        if count > 0 {
            compact.scatter(&prepared.solution, 1.0, &mut work.coefficients);
            let (order, coefficients) = (&compact.order[..], &work.coefficients[..]);
            let finish = move |old: f64, sum: f64, [v, w, stored]: [f64; 3]| {
                divided(if in_place { old } else { v } + sum, inverse(w, stored))
            };
            kernels.local_blocks(n, [out], &mut [], &mut work.blocks, &|range, [out], _| {
                let inputs @ [_, w, _] = cut([source.unwrap_or(w), w, stored], &range);
                slots.combine((order, range), (coefficients, w), inputs, out, finish);
            });
        }
        let form = work.sums[2 * count] + dot(&work.small, &prepared.solution);
        Ok((form, work.sums[2 * count + 1]))
    }
}

/// Sets `inverse` = 1/(scale·w + d), and counts the entries of d that are negative or NaN.
fn invert<T: Scalar>(inverse: &mut [T], scale: f64, w: &[T], d: &[T]) -> usize {
    exapen_core::internal::simd(
        #[inline(always)]
        move || {
            let mut good = 0;
            for ((inverse, w), d) in inverse.iter_mut().zip(w).zip(d) {
                *inverse = T::narrow(1.0 / (scale * w.widen() + d.widen()));
                good += usize::from(d.widen() >= 0.0);
            }
            d.len() - good
        },
    )
}
