//! Where a sparse matrix may have entries.

use std::ops::Range;

use crate::Error;

/// The positions of a sparse matrix's entries, row by row, with each row's columns ascending.
/// Values that go with a pattern are in the same order.
///
/// ```
/// let pattern = exapen_core::Pattern::from_entries(2, 3, [(1, 2), (0, 0), (1, 0)])?;
/// assert_eq!(pattern.row(1), [0, 2]);
/// assert_eq!(pattern.position(1, 2), Some(2));
/// # Ok::<(), exapen_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    columns: usize,
    starts: Vec<usize>,
    indices: Vec<usize>,
}

impl Pattern {
    /// From compressed rows: row i has the columns `indices[starts[i]..starts[i + 1]]`.
    pub fn from_rows(
        columns: usize,
        starts: Vec<usize>,
        indices: Vec<usize>,
    ) -> Result<Self, Error> {
        let invalid = |text: String| Err(Error::InvalidInput(format!("sparsity pattern: {text}")));
        if starts.first() != Some(&0)
            || starts.last() != Some(&indices.len())
            || !starts.is_sorted()
        {
            return invalid(format!(
                "row starts must ascend from 0 to the number of entries, {}",
                indices.len()
            ));
        }
        for (i, ends) in starts.windows(2).enumerate() {
            let row = &indices[ends[0]..ends[1]];
            if !row.is_sorted_by(|a, b| a < b) {
                return invalid(format!("the columns of row {i} do not strictly ascend"));
            }
            if let Some(j) = row.last().filter(|&&j| j >= columns) {
                return invalid(format!(
                    "row {i} has column {j}, but there are only {columns} columns"
                ));
            }
        }
        Ok(Self { columns, starts, indices })
    }

    /// From (row, column) pairs in any order. A repeated pair counts once.
    pub fn from_entries(
        rows: usize,
        columns: usize,
        entries: impl IntoIterator<Item = (usize, usize)>,
    ) -> Result<Self, Error> {
        let mut entries: Vec<_> = entries.into_iter().collect();
        entries.sort_unstable();
        entries.dedup();
        if let Some((i, _)) = entries.last().filter(|&&(i, _)| i >= rows) {
            return Err(Error::InvalidInput(format!(
                "sparsity pattern: an entry is in row {i}, but there are only {rows} rows"
            )));
        }
        let mut starts = vec![0; rows + 1];
        entries.iter().for_each(|&(i, _)| starts[i + 1] += 1);
        (0..rows).for_each(|i| starts[i + 1] += starts[i]);
        Self::from_rows(columns, starts, entries.iter().map(|&(_, j)| j).collect())
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The number of entries.
    pub fn entries(&self) -> usize {
        self.indices.len()
    }

    /// Where row `i`'s entries stand among all entries. Panics if there is no such row.
    #[inline]
    pub fn span(&self, i: usize) -> Range<usize> {
        self.starts[i]..self.starts[i + 1]
    }

    /// The columns of row `i`'s entries. Panics if there is no such row.
    #[inline]
    pub fn row(&self, i: usize) -> &[usize] {
        &self.indices[self.span(i)]
    }

    /// Where entry (i, j) stands among all entries, if the pattern has it.
    pub fn position(&self, i: usize, j: usize) -> Option<usize> {
        (i < self.rows())
            .then(|| self.row(i).binary_search(&j).ok().map(|at| self.starts[i] + at))?
    }
}
