//! The small matrices of B = γ·W − U·N⁻¹·Uᵀ (Byrd, Nocedal and Schnabel, 1994).
//!
//! For BFGS each pair gives U the two columns γ·W·s and y. For SR1 it gives their difference, and
//! every small matrix is the BFGS one folded in the same way.
//!
//! With a diagonal Δ in place of γ·W, Woodbury's formula needs K = N − UᵀΔ⁻¹U. That difference
//! would cancel, so K is formed from products weighted by θ = γ·W·Δ⁻¹ and 1 − θ. N is K at θ = 0.

use crate::Formula;
use crate::dense::{dot, extreme_eigenvalues, gram_factor, subtract};

/// A BFGS pivot sᵀB·s below this share of the terms it came from has lost nearly all its digits.
const BFGS_CANCELLATION: f64 = 1e-13;

/// The same for the SR1 pivot sᵀ(B·s − y), which is often pure rounding. It needs more digits,
/// because its sign decides the inertia.
const SR1_CANCELLATION: f64 = 1e-12;

/// The least cosine between the two vectors of a denominator: s and y, or s and y − B·s.
pub(crate) const MIN_COSINE: f64 = 1e-8;

/// The products of a pair (s, y) with a pair (s', y') that is no newer:
/// sᵀW·s', sᵀy', yᵀs' and yᵀW⁻¹y'.
pub(crate) type Products = [f64; 4];

#[derive(Debug)]
pub(crate) struct Compact {
    pub formula: Formula,
    /// γ.
    pub scale: f64,
    /// The slots of the pairs in use, oldest first.
    pub order: Vec<usize>,
    /// The number of variables on all processes, known from the first update on.
    pub dimension: usize,
    /// One more than the memory: the last slot is for a pair on trial.
    slots: usize,
    /// Products by newer and older slot.
    pub gram: Vec<Products>,
    /// N = L·D·Lᵀ without pivoting, which is the recursion of the updates. Rows are 2·`slots` apart.
    lower: Vec<f64>,
    pivots: Vec<f64>,
    pub negative_pivots: usize,
    /// The extreme eigenvalues, once they have been asked for.
    spectrum: Option<(f64, f64)>,
    work: Vec<f64>,
}

impl Compact {
    pub fn new(formula: Formula, memory: usize) -> Self {
        let (slots, width) = (memory + 1, 2 * (memory + 1));
        Self {
            formula,
            scale: 1.0,
            order: Vec::with_capacity(slots),
            dimension: 0,
            slots,
            gram: vec![[0.0; 4]; slots * slots],
            lower: vec![0.0; width * width],
            pivots: vec![0.0; width],
            negative_pivots: 0,
            spectrum: None,
            work: vec![0.0; width * (2 * width + 1)],
        }
    }

    fn columns_per_pair(&self) -> usize {
        if self.formula == Formula::Bfgs { 2 } else { 1 }
    }

    /// The number of columns of U.
    pub fn columns(&self) -> usize {
        self.columns_per_pair() * self.order.len()
    }

    /// The products of the pairs in these slots.
    pub fn at(&mut self, newer: usize, older: usize) -> &mut Products {
        &mut self.gram[newer * self.slots + older]
    }

    /// The products of the `i`-th and `j`-th oldest pairs, `j` ≤ `i`.
    pub fn products(&self, i: usize, j: usize) -> Products {
        self.gram[self.order[i] * self.slots + self.order[j]]
    }

    /// An entry, on or below the diagonal, of the matrix over U's columns that is made from blocks
    /// [ss, sy, ys, yy] over pairs. A block on the diagonal is taken to be symmetric, with `ys`.
    fn fold(&self, row: usize, column: usize, block: impl Fn(usize, usize) -> [f64; 4]) -> f64 {
        if self.formula == Formula::Bfgs {
            return block(row / 2, column / 2)[2 * (row % 2) + column % 2];
        }
        let [ss, sy, ys, yy] = block(row, column);
        (ss - if row == column { ys } else { sy }) - (ys - yy)
    }

    /// An entry of K, on or below the diagonal, from the pairs' weighted products: sᵀW(1−θ)s',
    /// sᵀ(1−θ)y', yᵀθs' and yᵀΔ⁻¹y'.
    pub fn middle(
        &self,
        row: usize,
        column: usize,
        weighted: impl Fn(usize, usize) -> Products,
    ) -> f64 {
        self.fold(row, column, |i, j| {
            let [ss, sy, ys, yy] = weighted(i, j);
            let curvature = if i == j { self.products(i, i)[1] } else { 0.0 };
            [self.scale * ss, sy, -ys, -yy - curvature]
        })
    }

    /// A factor that takes the length of its pair out of a row of K.
    pub fn row_scale(&self, row: usize) -> f64 {
        let pair = row / self.columns_per_pair();
        let [ss, sy, _, yy] = self.products(pair, pair);
        let size =
            if self.formula == Formula::Bfgs { sy } else { self.scale * ss + yy / self.scale };
        1.0 / size.sqrt()
    }

    /// An entry of UᵀW⁻¹U.
    fn column_product(&self, a: usize, b: usize) -> f64 {
        self.fold(a.max(b), a.min(b), |i, j| {
            let ([ss, sy, ys, yy], scale) = (self.products(i, j), self.scale);
            [scale * scale * ss, scale * sy, scale * ys, yy]
        })
    }

    /// Makes Uᵀv from sᵀW·v and yᵀv of each pair.
    pub fn gather(&self, products: impl Iterator<Item = [f64; 2]>, out: &mut Vec<f64>) {
        out.clear();
        for [s, y] in products.take(self.order.len()) {
            match self.formula {
                Formula::Bfgs => out.extend([self.scale * s, y]),
                Formula::Sr1 => out.push(y - self.scale * s),
            }
        }
    }

    /// Writes U·c, times `factor`, as the coefficients of W·s and y of each pair.
    pub fn scatter(&self, c: &[f64], factor: f64, out: &mut Vec<[f64; 2]>) {
        out.clear();
        out.extend(c.chunks_exact(self.columns_per_pair()).map(|c| match *c {
            [s, y] => [factor * self.scale * s, factor * y],
            _ => [-factor * self.scale * c[0], factor * c[0]],
        }));
    }

    /// Overwrites `t` with N⁻¹t and returns tᵀN⁻¹t.
    pub fn divide(&self, t: &mut [f64]) -> f64 {
        self.forward(t);
        let mut form = 0.0;
        for (t, pivot) in t.iter_mut().zip(&self.pivots) {
            form += *t * (*t / pivot);
            *t /= pivot;
        }
        self.backward(t);
        form
    }

    fn row(&self, i: usize) -> &[f64] {
        &self.lower[i * 2 * self.slots..][..i]
    }

    /// t ← L⁻¹t.
    fn forward(&self, t: &mut [f64]) {
        (0..t.len()).for_each(|i| t[i] -= dot(self.row(i), t));
    }

    /// t ← L⁻ᵀt.
    fn backward(&self, t: &mut [f64]) {
        for i in (0..t.len()).rev() {
            let known = t[i];
            subtract(t, known, self.row(i));
        }
    }

    /// Factorizes N, and drops pairs until that is safe.
    pub fn factorize(&mut self) {
        let mut work = std::mem::take(&mut self.work);
        let mut row = 0;
        while row < self.columns() {
            row = match self.append(row, &mut work[..=row]) {
                None => row + 1,
                Some(pair) => {
                    self.order.remove(pair);
                    pair * self.columns_per_pair()
                }
            };
        }
        self.negative_pivots = self.pivots[..row].iter().filter(|&&pivot| pivot < 0.0).count();
        (self.work, self.spectrum) = (work, None);
    }

    /// Computes this row of L and D, and names a pair to drop if its pivot cannot be trusted.
    fn append(&mut self, row: usize, t: &mut [f64]) -> Option<usize> {
        let unweighted = |i, j| {
            let [ss, sy, ..] = self.products(i, j);
            [ss, sy, 0.0, 0.0]
        };
        (0..=row).for_each(|column| t[column] = self.middle(row, column, unweighted));
        let start = row * 2 * self.slots;
        if self.formula == Formula::Bfgs && row % 2 == 1 {
            // The row of a y is empty but for −sᵀy.
            self.lower[start..start + row].fill(0.0);
            self.pivots[row] = t[row];
            return if t[row] < 0.0 { None } else { Some(row / 2) };
        }
        self.forward(&mut t[..row]);
        let pair = row / self.columns_per_pair();
        let ss = self.products(pair, pair)[0];
        let (mut pivot, mut terms) = (t[row], self.scale * ss);
        for (column, t) in t[..row].iter().enumerate() {
            let multiplier = t / self.pivots[column];
            self.lower[start + column] = multiplier;
            pivot -= multiplier * t;
            terms += (multiplier * t).abs();
        }
        self.pivots[row] = pivot;
        if self.formula == Formula::Bfgs {
            return if pivot > BFGS_CANCELLATION * terms { None } else { Some(0) };
        }
        self.screen_sr1(row, t)
    }

    /// The pair to drop, if the SR1 pivot of this row cannot be trusted.
    fn screen_sr1(&self, row: usize, t: &mut [f64]) -> Option<usize> {
        // y − B·s is U·t, and the pivot is tᵀN·t, where t is the last column of L⁻ᵀ.
        t.fill(0.0);
        t[row] = 1.0;
        self.backward(t);
        let mut squares = 0.0;
        for a in 0..=row {
            let before: f64 = (0..a).map(|b| t[b] * self.column_product(a, b)).sum();
            squares += t[a] * (2.0 * before + t[a] * self.column_product(a, a));
        }
        let pivot = self.pivots[row].abs();
        let size = |a: usize| t[a].abs() / self.row_scale(a);
        let stands_out = |size: f64| pivot > SR1_CANCELLATION * size * size;
        if stands_out((0..=row).map(size).sum()) {
            let lengths = self.products(row, row)[0].sqrt() * squares.abs().sqrt();
            return if pivot > MIN_COSINE * lengths { None } else { Some(row) };
        }
        // Older pairs that nearly depend on each other drown what this one has to say. Were they
        // kept, they would shut out every later pair too.
        let heaviest = (0..=row).max_by(|&a, &b| size(a).total_cmp(&size(b)));
        heaviest.filter(|_| stands_out(size(row))).or(Some(row))
    }

    /// The least and greatest eigenvalue of W^(−1/2)·B·W^(−1/2).
    pub fn spectrum(&mut self) -> (f64, f64) {
        if let Some(spectrum) = self.spectrum {
            return spectrum;
        }
        // With UᵀW⁻¹U = RᵀR, the matrix is γ·I − R·N⁻¹·Rᵀ on the span of U, and γ·I off it.
        let (mut work, columns) = (std::mem::take(&mut self.work), self.columns());
        let (vector, rest) = work.split_at_mut(columns);
        let (factor, small) = rest.split_at_mut(columns * columns);
        let entry = |a, b| self.column_product(a, b);
        let rank = gram_factor(columns, self.dimension, entry, factor, vector);
        let (mut least, mut greatest) = (0.0, 0.0);
        if rank > 0 {
            for i in 0..rank {
                let row = &mut factor[i * columns..][..columns];
                self.forward(row);
                (0..columns).for_each(|c| vector[c] = row[c] / self.pivots[c]);
                for j in 0..=i {
                    let value = -dot(vector, &factor[j * columns..]);
                    (small[i * rank + j], small[j * rank + i]) = (value, value);
                }
            }
            (least, greatest) = extreme_eigenvalues(rank, &mut small[..rank * rank], vector);
        }
        if rank < self.dimension {
            (least, greatest) = (least.min(0.0), greatest.max(0.0));
        }
        self.work = work;
        *self.spectrum.insert((self.scale + least, self.scale + greatest))
    }
}
