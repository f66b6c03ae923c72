//! An incomplete Cholesky factor of J D Jᵀ + E that keeps the largest entries of each column
//! (Lin and Moré, 1999). The matrix is scaled to a unit diagonal, and never stored.

use exapen_core::Pattern;
use exapen_core::internal::Random;

use crate::ldl::Saddle;
use crate::storage::{Lists, MOST_ENTRIES, NONE, entries, held, refill};

/// A column of J is left out if it is longer than this and ten times the average: it would fill
/// the product, and costs a Krylov method only about one iteration.
const LONG_COLUMN: usize = 50;
/// The entries kept in a column of the factor, for each in an average row of J.
const FILL: usize = 3;
/// Smaller entries cost more in each solve than they save in iterations.
const DROP: f64 = 4e-3;
/// The first shift of the unit diagonal. It is multiplied by 4 after each breakdown.
const FIRST_SHIFT: f64 = 1e-4;
/// A shift beyond this leaves nothing but the diagonal.
const LAST_SHIFT: f64 = 4.0;
/// A smaller pivot is a breakdown.
const LEAST_PIVOT: f64 = 1e-8;
/// A stable factor understates the matrix by less than this along its own solution.
const MOST_UNDERSTATEMENT: f64 = 4.0;
/// The most multiplications that forming the product may take.
const MOST_OPERATIONS: f64 = 1e10;
/// The bytes for each row, beside the factor's entries.
const BYTES_PER_ROW: usize = 48;

#[derive(Debug, Default)]
pub(crate) struct Incomplete {
    /// The (row, position among J's values) of each column's entries.
    columns: Lists<(u32, u32)>,
    most_per_column: usize,
    /// The (row, value) below the unit diagonal of L, ascending. Single precision is ample for an
    /// approximation, and solves are limited by memory traffic.
    factor: Lists<(u32, f32)>,
    pivots: Vec<f64>,
    scale: Vec<f64>,
    shift: f64,
    /// The column being formed, and the rows where it may not be zero.
    sums: Vec<f64>,
    touched: Vec<u32>,
    is_touched: Vec<bool>,
    /// Each finished column's next entry, and linked lists of the columns by that entry's row.
    cursor: Vec<u32>,
    first: Vec<u32>,
    next: Vec<u32>,
}

impl Incomplete {
    /// Prepares for Jacobians with this pattern. `None` if `bytes` allow no useful factor.
    pub fn analyse(pattern: &Pattern, bytes: usize) -> Option<Self> {
        let (m, n, count) = (pattern.rows(), pattern.columns(), pattern.entries());
        let room = bytes.checked_sub(BYTES_PER_ROW * m + 8 * (n + count + 2))?;
        let affordable = (room / 8).min(MOST_ENTRIES).checked_div(m)?;
        let most_per_column = (FILL * count.div_ceil(m)).min(affordable).min(m);
        let mut lengths = vec![0u32; n];
        entries(pattern).for_each(|(_, j)| lengths[j] += 1);
        let longest = LONG_COLUMN.max(10 * count / n.max(1));
        let is_short = |j: usize| lengths[j] as usize <= longest;
        let work: f64 =
            (0..n).filter(|&j| is_short(j)).map(|j| f64::from(lengths[j]).powi(2)).sum();
        if most_per_column == 0 || work + (m * most_per_column.pow(2)) as f64 > MOST_OPERATIONS {
            return None;
        }
        let kept = entries(pattern).zip(0u32..).filter(|&((_, j), _)| is_short(j));
        let columns = Lists::group(n, kept.map(|((i, j), at)| (j, (i as u32, at))));
        let (starts, items) = (Vec::with_capacity(m + 1), Vec::with_capacity(m * most_per_column));
        Some(Self {
            columns,
            most_per_column,
            factor: Lists { starts, items },
            pivots: vec![0.0; m],
            scale: vec![0.0; m],
            shift: 0.0,
            sums: vec![0.0; m],
            touched: Vec::with_capacity(m),
            is_touched: vec![false; m],
            cursor: vec![0; m],
            first: vec![NONE; m],
            next: vec![NONE; m],
        })
    }

    /// Forgets the shift that earlier matrices needed.
    pub fn restart(&mut self) {
        self.shift = 0.0;
    }

    /// Factorizes, given the inverse of the matrix's diagonal. False if no shift helps.
    pub fn factorize(&mut self, saddle: &Saddle, inverse_diagonal: &[f64]) -> bool {
        self.scale.iter_mut().zip(inverse_diagonal).for_each(|(s, inverse)| *s = inverse.sqrt());
        while !(self.attempt(saddle) && self.is_stable(saddle)) {
            self.shift = (4.0 * self.shift).max(FIRST_SHIFT);
            if self.shift > LAST_SHIFT {
                self.restart();
                return false;
            }
        }
        true
    }

    fn attempt(&mut self, saddle: &Saddle) -> bool {
        let m = self.pivots.len();
        refill(&mut self.first, m, NONE);
        self.pivots.fill(1.0 + self.shift);
        self.factor.items.clear();
        self.factor.starts.clear();
        self.factor.starts.push(0);
        for k in 0..m {
            let pivot = self.pivots[k];
            if pivot.is_nan() || pivot < LEAST_PIVOT {
                return false;
            }
            self.form_column(k, saddle);
            let Self { sums, touched, is_touched, .. } = self;
            let start = self.factor.items.len();
            touched.retain(|&i| {
                is_touched[i as usize] = false;
                let keep = sums[i as usize].abs() > DROP * pivot;
                if !keep {
                    sums[i as usize] = 0.0;
                }
                keep
            });
            if touched.len() > self.most_per_column {
                let key = |&i: &u32| (!sums[i as usize].abs().to_bits(), i);
                touched.select_nth_unstable_by_key(self.most_per_column, key);
                touched.drain(self.most_per_column..).for_each(|i| sums[i as usize] = 0.0);
            }
            touched.sort_unstable();
            for i in touched.drain(..) {
                let multiplier = std::mem::take(&mut sums[i as usize]) / pivot;
                self.pivots[i as usize] -= multiplier * multiplier * pivot;
                self.factor.items.push((i, multiplier as f32));
            }
            self.factor.starts.push(self.factor.items.len() as u32);
            self.link(k, start);
        }
        true
    }

    /// Positive pivots are not enough: the triangular solves can still grow exponentially (Chow and
    /// Saad, 1997). Compares zᵀSz with zᵀMz at z = M⁻¹r, where such growth would dominate.
    fn is_stable(&mut self, saddle: &Saddle) -> bool {
        let mut z = std::mem::take(&mut self.sums);
        let right_side = || {
            let mut random = Random::new(0);
            self.scale
                .iter()
                .map(move |&s| if s > 0.0 { random.uniform(0.0, 1.0) / s } else { 0.0 })
        };
        z.iter_mut().zip(right_side()).for_each(|(z, r)| *z = r);
        self.solve(&mut z);
        let claimed: f64 = z.iter().zip(right_side()).map(|(z, r)| z * r).sum();
        let rows = z.iter().zip(saddle.e).filter(|(_, e)| e.is_finite());
        let mut actual: f64 = rows.map(|(z, e)| e * z * z).sum();
        for (j, d) in saddle.diagonal.iter().enumerate() {
            let term = |&(i, at): &(u32, u32)| saddle.jacobian.1[at as usize] * z[i as usize];
            actual += self.columns.list(j).iter().map(term).sum::<f64>().powi(2) / d;
        }
        z.fill(0.0);
        self.sums = z;
        claimed.is_finite() && actual <= MOST_UNDERSTATEMENT * claimed
    }

    /// Sums column `k` of the matrix below its diagonal, less the updates of earlier columns.
    fn form_column(&mut self, k: usize, saddle: &Saddle) {
        let (pattern, values) = saddle.jacobian;
        for (&j, value) in pattern.row(k).iter().zip(&values[pattern.span(k)]) {
            let weight = value * self.scale[k] / saddle.diagonal[j];
            for at in self.columns.span(j).rev() {
                let (i, position) = self.columns.items[at];
                if i as usize <= k {
                    break;
                }
                self.add(i, weight * values[position as usize] * self.scale[i as usize]);
            }
        }
        let mut earlier = self.first[k];
        while earlier != NONE {
            let j = earlier as usize;
            earlier = self.next[j];
            let at = self.cursor[j] as usize;
            let weight = f64::from(self.factor.items[at].1) * self.pivots[j];
            for at in at + 1..self.factor.span(j).end {
                let (i, multiplier) = self.factor.items[at];
                self.add(i, -weight * f64::from(multiplier));
            }
            self.link(j, at + 1);
        }
    }

    #[inline]
    fn add(&mut self, i: u32, term: f64) {
        self.sums[i as usize] += term;
        if !std::mem::replace(&mut self.is_touched[i as usize], true) {
            self.touched.push(i);
        }
    }

    /// Queues column `j` for the row of its entry `at`, if it has that entry.
    fn link(&mut self, j: usize, at: usize) {
        if at < self.factor.span(j).end {
            let row = self.factor.items[at].0 as usize;
            self.cursor[j] = at as u32;
            self.next[j] = std::mem::replace(&mut self.first[row], j as u32);
        }
    }

    pub fn solve(&self, r: &mut [f64]) {
        r.iter_mut().zip(&self.scale).for_each(|(r, s)| *r *= s);
        for k in 0..r.len() {
            let entry = r[k];
            self.factor.list(k).iter().for_each(|&(i, l)| r[i as usize] -= f64::from(l) * entry);
            r[k] = entry / self.pivots[k];
        }
        for k in (0..r.len()).rev() {
            let column = self.factor.list(k).iter().rev();
            r[k] -= column.map(|&(i, l)| f64::from(l) * r[i as usize]).sum::<f64>();
        }
        r.iter_mut().zip(&self.scale).for_each(|(r, s)| *r *= s);
    }

    /// The time of a factorization and of a solve, in entries of a sparse product.
    pub fn costs(&self) -> (f64, f64) {
        let entries = self.factor.items.len() as f64;
        (2.0 * entries * (self.most_per_column as f64 + 10.0), 2.0 * entries)
    }

    pub fn bytes(&self) -> usize {
        let numbers = held!(self.pivots, self.scale, self.sums, self.touched, self.is_touched);
        let links = held!(self.cursor, self.first, self.next);
        numbers + links + self.columns.bytes() + self.factor.bytes()
    }
}
