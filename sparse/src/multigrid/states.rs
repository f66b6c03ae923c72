//! The square block A in J = [A B]: a state for each row, found from the entries alone.

use exapen_core::Pattern;
use exapen_core::internal::Threads;

use super::matrix::Matrix;
use crate::ldl::Saddle;
use crate::storage::{NONE, held};

/// A matching of rows and columns.
#[derive(Debug)]
pub(crate) struct States {
    /// Each row's state and each column's row, or [`NONE`].
    pub(super) of_rows: Vec<u32>,
    pub(super) rows: Vec<u32>,
}

impl States {
    /// Each column offers itself to the row in which it is largest. Of those, a row takes the one whose
    /// other entries weigh most in J D Jᵀ, since only a state's are kept. A row without an offer
    /// takes its largest free column.
    ///
    /// If the block is `given`, it consists of the rows and columns whose diagonals are finite.
    pub fn find(saddle: &Saddle, given: bool) -> Self {
        let ((pattern, values), weight) = (saddle.jacobian, |j: usize| saddle.diagonal[j].recip());
        let is_within =
            |i: usize, j: usize| !given || (saddle.e[i] + saddle.diagonal[j]).is_finite();
        let (m, n) = (pattern.rows(), pattern.columns());
        let row = |i: usize| {
            let entries = pattern.row(i).iter().zip(&values[pattern.span(i)]);
            entries
                .filter(move |&(&j, &value)| value != 0.0 && is_within(i, j))
                .map(|(&j, value)| (j, value.abs()))
        };
        // Each column's largest share of a row, that row, and the sum of its squares.
        let mut columns = vec![(0f32, NONE, 0.0); n];
        for i in 0..m {
            let largest = row(i).fold(0.0, |largest, (_, size)| size.max(largest));
            for (j, size) in row(i) {
                let (column, share) = (&mut columns[j], (size / largest) as f32);
                column.2 += size * size;
                if share > column.0 {
                    (column.0, column.1) = (share, i as u32);
                }
            }
        }
        let mut states = Self { of_rows: vec![NONE; m], rows: vec![NONE; n] };
        for offered in [true, false] {
            for i in 0..m {
                let is_open = |&(j, _): &(usize, f64)| {
                    states.of_rows[i] == NONE
                        && states.rows[j] == NONE
                        && (!offered || columns[j].1 == i as u32)
                };
                let merit = |&(j, size): &(usize, f64)| {
                    let others = if offered {
                        (columns[j].2 - size * size).max(0.0) * weight(j)
                    } else {
                        0.0
                    };
                    (others.to_bits(), size.to_bits())
                };
                if let Some((j, _)) = row(i).filter(is_open).max_by_key(merit) {
                    (states.of_rows[i], states.rows[j]) = (j as u32, i as u32);
                }
            }
        }
        states
    }

    /// Whether each row with a finite `e` has a state.
    pub fn covers(&self, e: &[f64]) -> bool {
        self.of_rows.iter().zip(e).all(|(&state, e)| state != NONE || e.is_infinite())
    }

    /// The entries of A's i-th row, each with the row that its column belongs to.
    pub(super) fn row<'a>(
        &'a self,
        (pattern, values): (&'a Pattern, &'a [f64]),
        i: usize,
    ) -> impl Iterator<Item = (u32, f64)> + 'a {
        let span = if self.of_rows[i] == NONE { 0..0 } else { pattern.span(i) };
        let entries = pattern.row(i).iter().zip(&values[span]);
        entries.map(|(&j, &value)| (self.rows[j], value)).filter(|entry| entry.0 != NONE)
    }

    /// A's diagonal, which is 0 for a row without a state.
    pub(super) fn diagonal(&self, jacobian: (&Pattern, &[f64])) -> Vec<f64> {
        let entry = |i: usize| self.row(jacobian, i).find(|entry| entry.0 as usize == i);
        (0..self.of_rows.len()).map(|i| entry(i).map_or(0.0, |entry| entry.1)).collect()
    }

    /// A with its rows times these `factors`.
    pub(super) fn block(
        &self,
        threads: &Threads,
        jacobian: (&Pattern, &[f64]),
        factors: &[f64],
    ) -> Matrix {
        Matrix::build(
            threads,
            factors.len(),
            || (),
            |i, (), sums| {
                self.row(jacobian, i).for_each(|(k, value)| sums.add(k, factors[i] * value));
            },
        )
    }

    /// How many rows lie as far from one end of A's graph as the middle one does. On a mesh they
    /// separate it, and a factor is dense on them.
    pub fn width(&self, jacobian: (&Pattern, &[f64])) -> usize {
        let m = self.of_rows.len();
        let (mut seen, mut order, mut widest) = (vec![0u8; m], Vec::with_capacity(m), 0);
        for mut start in 0..m {
            if seen[start] > 0 {
                continue;
            }
            // The second search starts where the first has ended.
            for search in 1..=2 {
                let (mut next, mut levels) = (0, vec![0]);
                order.clear();
                order.push(start as u32);
                seen[start] = search;
                while next < order.len() {
                    let end = order.len();
                    for at in std::mem::replace(&mut next, end)..end {
                        for (k, _) in self.row(jacobian, order[at] as usize) {
                            if seen[k as usize] < search {
                                seen[k as usize] = search;
                                order.push(k);
                            }
                        }
                    }
                    levels.push(end);
                }
                let middle = levels.partition_point(|&end| end <= next / 2);
                if search == 2 {
                    widest = widest.max(levels[middle] - levels[middle - 1]);
                }
                start = order[next - 1] as usize;
            }
        }
        widest
    }

    pub(super) fn bytes(&self) -> usize {
        held!(self.of_rows, self.rows)
    }
}
