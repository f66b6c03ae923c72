//! The factorization of a symmetric indefinite matrix, with its inertia.

use super::{dot, subtract};

/// (1 + √17)/8: the share of the largest entry that a diagonal pivot needs for the least growth.
const DIAGONAL_SHARE: f64 = 0.640_388_203_202_207_6;

/// Π·S·A·S·Πᵀ = L·D·Lᵀ with a diagonal scaling S, blocks of order 1 and 2 in D, and the complete
/// pivoting of Bunch and Parlett (1971).
#[derive(Debug)]
pub(crate) struct Indefinite {
    order: usize,
    /// L and D in the lower triangle.
    entries: Vec<f64>,
    scales: Vec<f64>,
    /// The row that was exchanged with each row, in turn.
    exchanges: Vec<usize>,
    /// The first row and the order of each block of D.
    blocks: Vec<(usize, usize)>,
    columns: [Vec<f64>; 2],
}

impl Indefinite {
    pub fn new(capacity: usize) -> Self {
        Self {
            order: 0,
            entries: vec![0.0; capacity * capacity],
            scales: vec![0.0; capacity],
            exchanges: Vec::with_capacity(capacity),
            blocks: Vec::with_capacity(capacity),
            columns: [vec![0.0; capacity], vec![0.0; capacity]],
        }
    }

    /// Factorizes the matrix with these entries on and below its diagonal. Returns the number of
    /// its negative eigenvalues, or nothing if it is singular or not finite.
    pub fn factorize(
        &mut self,
        order: usize,
        entry: impl Fn(usize, usize) -> f64,
        scale: impl Fn(usize) -> f64,
    ) -> Option<usize> {
        self.order = order;
        self.exchanges.clear();
        self.blocks.clear();
        let mut is_finite = true;
        for i in 0..order {
            self.scales[i] = scale(i);
            for j in 0..=i {
                let value = entry(i, j) * self.scales[i] * self.scales[j];
                self.entries[i * order + j] = value;
                is_finite &= value.is_finite();
            }
        }
        let (mut k, mut negative) = (0, 0);
        while is_finite && k < order {
            let size = self.choose_pivot(k)?;
            negative += usize::from(size == 2 || self.entries[k * order + k] < 0.0);
            self.eliminate(k, size);
            self.blocks.push((k, size));
            k += size;
        }
        is_finite.then_some(negative)
    }

    /// Overwrites `b` with A⁻¹b.
    pub fn solve(&self, b: &mut [f64]) {
        let row = |i: usize, length: usize| &self.entries[i * self.order..][..length];
        b.iter_mut().zip(&self.scales).for_each(|(b, scale)| *b *= scale);
        self.exchanges.iter().enumerate().for_each(|(i, &j)| b.swap(i, j));
        for &(k, size) in &self.blocks {
            (k..k + size).for_each(|i| b[i] -= dot(row(i, k), b));
        }
        for &(k, size) in &self.blocks {
            let solution = self.divide(k, size, [b[k], b[k + size - 1]]);
            b[k..k + size].copy_from_slice(&solution[..size]);
        }
        for &(k, size) in self.blocks.iter().rev() {
            for i in k..k + size {
                let known = b[i];
                subtract(b, known, row(i, k));
            }
        }
        self.exchanges.iter().enumerate().rev().for_each(|(i, &j)| b.swap(i, j));
        b.iter_mut().zip(&self.scales).for_each(|(b, scale)| *b *= scale);
    }

    /// Moves the next pivot to row `k` and returns its order.
    fn choose_pivot(&mut self, k: usize) -> Option<usize> {
        let n = self.order;
        let (mut diagonal, mut other) = ((0.0, k), (0.0, k, k));
        for i in k..n {
            for (j, value) in (k..).zip(&self.entries[i * n + k..i * n + i]) {
                if value.abs() > other.0 {
                    other = (value.abs(), i, j);
                }
            }
            if self.entries[i * n + i].abs() > diagonal.0 {
                diagonal = (self.entries[i * n + i].abs(), i);
            }
        }
        if diagonal.0 >= DIAGONAL_SHARE * other.0 {
            self.exchange(k, diagonal.1);
            return (diagonal.0 > 0.0).then_some(1);
        }
        self.exchange(k, other.2);
        self.exchange(k + 1, other.1);
        Some(2)
    }

    /// Exchanges rows and columns `i` and `j`.
    fn exchange(&mut self, i: usize, j: usize) {
        let n = self.order;
        let at = |a: usize, b: usize| a.max(b) * n + a.min(b);
        for other in (0..n).filter(|&other| other != i && other != j) {
            self.entries.swap(at(i, other), at(j, other));
        }
        self.entries.swap(at(i, i), at(j, j));
        self.exchanges.push(j);
    }

    fn eliminate(&mut self, k: usize, size: usize) {
        let (n, rest) = (self.order, k + size);
        for i in rest..n {
            let old = [self.entries[i * n + k], self.entries[i * n + rest - 1]];
            let multipliers = self.divide(k, size, old);
            for c in 0..size {
                self.columns[c][i] = old[c];
                self.entries[i * n + k + c] = multipliers[c];
                let row = &mut self.entries[i * n + rest..=i * n + i];
                subtract(row, multipliers[c], &self.columns[c][rest..]);
            }
        }
    }

    /// Solves with the block of D at row `k`.
    fn divide(&self, k: usize, size: usize, b: [f64; 2]) -> [f64; 2] {
        let at = k * self.order + k;
        if size == 1 {
            return [b[0] / self.entries[at], 0.0];
        }
        let off = self.entries[at + self.order];
        let (first, second) = (self.entries[at] / off, self.entries[at + self.order + 1] / off);
        let determinant = (first * second - 1.0) * off;
        [(second * b[0] - b[1]) / determinant, (first * b[1] - b[0]) / determinant]
    }
}
