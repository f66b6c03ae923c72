//! Partial factorization of one dense front, with threshold pivots of order 1 and 2.

use exapen_core::internal::Threads;
use faer::{MatMut, MatRef};

use super::pivots::{Breakdown, Pivots};
use super::update::update_triangle;

/// Pivots whose updates reach the rest of the front in one matrix product.
pub(super) const PANEL: usize = 32;
/// From this order on, a front is worth vector instructions and a contiguous copy of its unknowns.
pub(super) const WIDE_FRONT: usize = 16;
/// Below this order plain loops beat a matrix product.
const PRODUCT_ORDER: usize = 24;
/// A pivot whose multipliers are at most this large is taken without looking for a better one.
const HARMLESS_GROWTH: f64 = 10.0;

/// A symmetric matrix, of which the first `summed` unknowns have all their terms.
pub(super) struct Front<'a> {
    /// The lower triangle, by columns of full length. Eliminated columns hold L.
    pub matrix: &'a mut [f64],
    /// Columns of L·D for the open panel, then the one or two columns on trial.
    pub panel: &'a mut [f64],
    pub unknowns: &'a mut [u32],
    pub summed: usize,
    pub threads: &'a Threads,
}

/// Columns `open..done` are eliminated, but the later ones do not know it yet.
#[derive(Clone, Copy)]
struct Progress {
    open: usize,
    done: usize,
}

enum Choice {
    Single(usize),
    Pair(usize, usize),
}

impl Front<'_> {
    /// Eliminates the summed unknowns that have a stable pivot, moves them first, and counts them.
    #[inline(always)]
    pub fn eliminate(&mut self, pivots: &mut Pivots) -> Result<usize, Breakdown> {
        let mut at = Progress { open: 0, done: 0 };
        let (mut candidate, mut refusals) = (0, 0);
        while refusals < self.summed - at.done {
            if !(at.done..self.summed).contains(&candidate) {
                candidate = at.done;
            }
            match self.choose(candidate, at, pivots) {
                Some(Choice::Single(j)) => {
                    self.swap(at.done, j, at, 1);
                    self.take_single(at, pivots)?;
                    (at.done, refusals) = (at.done + 1, 0);
                }
                Some(Choice::Pair(j, r)) => {
                    self.swap(at.done, j, at, 2);
                    self.swap(at.done + 1, if r == at.done { j } else { r }, at, 2);
                    self.take_pair(at, pivots)?;
                    (at.done, refusals) = (at.done + 2, 0);
                }
                None => refusals += 1,
            }
            candidate += 1;
            if at.done - at.open >= PANEL {
                self.update_rest(at);
                at.open = at.done;
            }
        }
        self.update_rest(at);
        Ok(at.done)
    }

    /// The best pivot that column `j` offers, alone or with its largest summed neighbour. Leaves
    /// the pivot's columns on trial.
    #[inline(always)]
    fn choose(&mut self, j: usize, at: Progress, pivots: &Pivots) -> Option<Choice> {
        let (order, first) = (self.unknowns.len(), at.done);
        let slot = at.done - at.open;
        self.put_on_trial(j, slot, at);
        let column = &self.panel[slot * order..][..order];
        let (a, a_rest) = (column[j], largest(&column[first..j]).max(largest(&column[j + 1..])));
        let noise = pivots.noise(self.unknowns[j]);
        if a_rest <= (HARMLESS_GROWTH * a.abs()).max(noise) {
            return Some(Choice::Single(j));
        }
        let alone = a_rest / a.abs();
        let neighbours = (first..self.summed).filter(|&i| i != j && column[i] != 0.0);
        let Some(r) = neighbours.max_by(|&p, &q| column[p].abs().total_cmp(&column[q].abs()))
        else {
            return (alone <= pivots.rules.most_growth).then_some(Choice::Single(j));
        };
        self.put_on_trial(r, slot + 1, at);
        let (column, other) = self.panel[slot * order..][..2 * order].split_at_mut(order);
        let pair = [j.min(r), j.max(r)];
        let (b, c) = (column[r].abs(), other[r]);
        let (a_out, c_out) =
            (largest_outside(column, first, pair), largest_outside(other, first, pair));
        let neighbour = c_out.max(b) / c.abs();
        // Only clearly indefinite blocks: in any other, a diagonal entry is about as good.
        let determinant = b * b - a * c;
        let pair = if determinant > 0.5 * b * b {
            (c.abs() * a_out + b * c_out).max(b * a_out + a.abs() * c_out) / determinant
        } else {
            f64::INFINITY
        };
        let best = alone.min(neighbour).min(pair);
        if best > pivots.rules.most_growth {
            None
        } else if best == alone {
            Some(Choice::Single(j))
        } else if neighbour <= best.max(HARMLESS_GROWTH) {
            column[first..].copy_from_slice(&other[first..]);
            Some(Choice::Single(r))
        } else {
            Some(Choice::Pair(j, r))
        }
    }

    /// Puts column `j`, with the open panel's updates, in column `slot` of the panel.
    #[inline(always)]
    fn put_on_trial(&mut self, j: usize, slot: usize, at: Progress) {
        let order = self.unknowns.len();
        let (earlier, rest) = self.panel.split_at_mut(slot * order);
        let column = &mut rest[..order];
        (at.done..j).for_each(|i| column[i] = self.matrix[i * order + j]);
        column[j..].copy_from_slice(&self.matrix[j * order..][j..order]);
        let factor = |k: usize| earlier[(k - at.open) * order + j];
        let multipliers = |k: usize| &self.matrix[k * order..][at.done..order];
        let mut k = at.open;
        // Four columns to a pass spare three loads and stores of the column on trial.
        while k + 4 <= at.done {
            let (a, b, c, d) = (factor(k), factor(k + 1), factor(k + 2), factor(k + 3));
            let firsts = multipliers(k).iter().zip(multipliers(k + 1));
            let rows = firsts.zip(multipliers(k + 2).iter().zip(multipliers(k + 3)));
            for (y, ((p, q), (r, s))) in column[at.done..].iter_mut().zip(rows) {
                *y = *y - a * p - b * q - c * r - d * s;
            }
            k += 4;
        }
        for k in k..at.done {
            subtract(&mut column[at.done..], factor(k), multipliers(k));
        }
    }

    /// Exchanges unknowns `p` ≤ `q`, in the panel and its `trials` columns on trial too.
    #[inline(always)]
    fn swap(&mut self, p: usize, q: usize, at: Progress, trials: usize) {
        if p == q {
            return;
        }
        let order = self.unknowns.len();
        self.unknowns.swap(p, q);
        (0..at.done - at.open + trials).for_each(|k| self.panel.swap(k * order + p, k * order + q));
        (0..p).for_each(|k| self.matrix.swap(k * order + p, k * order + q));
        self.matrix.swap(p * order + p, q * order + q);
        (p + 1..q).for_each(|i| self.matrix.swap(p * order + i, i * order + q));
        (q + 1..order).for_each(|i| self.matrix.swap(p * order + i, q * order + i));
    }

    #[inline(always)]
    fn take_single(&mut self, at: Progress, pivots: &mut Pivots) -> Result<(), Breakdown> {
        let (order, k) = (self.unknowns.len(), at.done);
        let column = &self.panel[(k - at.open) * order..][k..order];
        let inverse = pivots.single(self.unknowns[k], column[0])?;
        let multipliers = &mut self.matrix[k * order..][k + 1..order];
        for ((l, &w), &i) in multipliers.iter_mut().zip(&column[1..]).zip(&self.unknowns[k + 1..]) {
            *l = w * inverse;
            pivots.terms[i as usize] += (*l * w).abs();
        }
        Ok(())
    }

    #[inline(always)]
    fn take_pair(&mut self, at: Progress, pivots: &mut Pivots) -> Result<(), Breakdown> {
        let (order, k) = (self.unknowns.len(), at.done);
        let (u, v) = self.panel[(k - at.open) * order..][..2 * order].split_at(order);
        let unknowns = [self.unknowns[k], self.unknowns[k + 1]];
        let [a, b, c] = pivots.pair(unknowns, [u[k], u[k + 1], v[k + 1]])?;
        let (first, second) = self.matrix[k * order..][..2 * order].split_at_mut(order);
        first[k + 1] = 0.0;
        for i in k + 2..order {
            (first[i], second[i]) = (a * u[i] + b * v[i], b * u[i] + c * v[i]);
            let terms = (first[i] * u[i]).abs() + (second[i] * v[i]).abs();
            pivots.terms[self.unknowns[i] as usize] += terms;
        }
        Ok(())
    }

    /// Applies the open panel to the columns that remain.
    #[inline(always)]
    fn update_rest(&mut self, at: Progress) {
        let order = self.unknowns.len();
        let (width, remaining) = (at.done - at.open, order - at.done);
        let (eliminated, rest) = self.matrix.split_at_mut(at.done * order);
        let multipliers = &eliminated[at.open * order..];
        if remaining < PRODUCT_ORDER || width <= 2 {
            for j in at.done..order {
                let column = &mut rest[(j - at.done) * order..][j..order];
                for k in 0..width {
                    subtract(
                        column,
                        self.panel[k * order + j],
                        &multipliers[k * order..][j..order],
                    );
                }
            }
            return;
        }
        let view = |columns| {
            MatRef::from_column_major_slice(columns, order, width).subrows(at.done, remaining)
        };
        let rest = MatMut::from_column_major_slice_mut(rest, order, remaining);
        let factors = [view(multipliers), view(&self.panel[..width * order])];
        update_triangle(rest.subrows_mut(at.done, remaining), factors, self.threads);
    }
}

/// y ← y − a·x.
#[inline(always)]
pub(super) fn subtract(y: &mut [f64], a: f64, x: &[f64]) {
    if a != 0.0 {
        y.iter_mut().zip(x).for_each(|(y, x)| *y -= a * x);
    }
}

/// The largest size in `column` from row `first` on, but for the rows `low` < `high`.
#[inline(always)]
fn largest_outside(column: &[f64], first: usize, [low, high]: [usize; 2]) -> f64 {
    let before = largest(&column[first..low]).max(largest(&column[low + 1..high]));
    before.max(largest(&column[high + 1..]))
}

/// The largest size among `values`. Sizes order as their bits do, and integers vectorize.
#[inline(always)]
fn largest(values: &[f64]) -> f64 {
    f64::from_bits(values.iter().fold(0, |most, v| most.max(v.abs().to_bits() as i64)) as u64)
}
