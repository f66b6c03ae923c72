//! The values of a matrix with a known pattern, from one product for each colour (Curtis, Powell
//! and Reid, 1974).

use exapen_core::Pattern;

use super::products::{Products, Stop, oriented};
use crate::storage::{Lists, NONE, entries, held};

/// Colours for the columns of the matrix or of its transpose. No two columns of one colour meet in
/// a row, except in the dense rows, each of which is read by a product from the other side.
#[derive(Debug)]
pub(super) struct Colouring {
    transposed: bool,
    colour: Vec<u32>,
    /// The (row, position among the values) of the entries that each colour reveals.
    revealed: Lists<(u32, u32)>,
    dense_rows: Vec<u32>,
    /// The (column, position among the values) of each dense row's entries.
    dense_entries: Lists<(u32, u32)>,
}

impl Colouring {
    /// The cheaper of the two sides' colourings, if it takes fewer than `limit` products.
    pub fn new(pattern: &Pattern, limit: usize) -> Option<Self> {
        let by_columns = Self::of_side(pattern, false, limit);
        let limit = by_columns.as_ref().map_or(limit, Self::products);
        Self::of_side(pattern, true, limit).or(by_columns)
    }

    fn of_side(pattern: &Pattern, transposed: bool, limit: usize) -> Option<Self> {
        let (rows, columns) = oriented(transposed, (pattern.rows(), pattern.columns()));
        let all = entries(pattern).map(move |position| oriented(transposed, position));
        let by_row = Lists::group(rows, all.clone().map(|(i, j)| (i, j as u32)));
        let length = |i: usize| by_row.span(i).len();

        // With the k longest rows apart, the colours are at least the next row's length.
        let mut lengths: Vec<usize> = (0..rows).map(length).chain([0]).collect();
        lengths.sort_unstable_by(|a, b| b.cmp(a));
        let (least, longest) = lengths.iter().enumerate().map(|(k, &l)| (k + l, !l)).min()?;
        if least >= limit {
            return None;
        }
        let is_dense = |i: usize| length(i) > !longest;
        let dense_rows: Vec<u32> = (0..rows as u32).filter(|&i| is_dense(i as usize)).collect();

        let sparse = all.clone().filter(|&(i, _)| !is_dense(i));
        let by_column = Lists::group(columns, sparse.map(|(i, j)| (j, i as u32)));
        let (mut colour, mut barred_for) = (vec![NONE; columns], Vec::new());
        for j in (0..columns).filter(|&j| !by_column.span(j).is_empty()) {
            for &i in by_column.list(j) {
                let earlier = by_row.list(i as usize).iter().take_while(|&&k| (k as usize) < j);
                earlier.for_each(|&k| barred_for[colour[k as usize] as usize] = j);
            }
            colour[j] = barred_for.iter().position(|&k| k != j).unwrap_or_else(|| {
                barred_for.push(j);
                barred_for.len() - 1
            }) as u32;
            if barred_for.len() + dense_rows.len() >= limit {
                return None;
            }
        }

        let numbered = all.zip(0u32..);
        let sparse = numbered.clone().filter(|&((i, _), _)| !is_dense(i));
        let sparse = sparse.map(|((i, j), at)| (colour[j] as usize, (i as u32, at)));
        let revealed = Lists::group(barred_for.len(), sparse);
        let dense = numbered.filter_map(|((i, j), at)| {
            Some((dense_rows.binary_search(&(i as u32)).ok()?, (j as u32, at)))
        });
        let dense_entries = Lists::group(dense_rows.len(), dense);
        Some(Self { transposed, colour, revealed, dense_rows, dense_entries })
    }

    pub fn products(&self) -> usize {
        self.revealed.starts.len() - 1 + self.dense_rows.len()
    }

    pub fn read(&self, products: &mut Products, values: &mut [f64]) -> Result<(), Stop> {
        let mut copy = |result: &[f64], list: &[(u32, u32)]| {
            list.iter().for_each(|&(from, to)| values[to as usize] = result[from as usize]);
        };
        for colour in 0..self.revealed.starts.len() - 1 {
            let seed = self.colour.iter().map(|&c| f64::from(c == colour as u32)).enumerate();
            copy(products.apply(self.transposed, seed)?, self.revealed.list(colour));
        }
        for (k, &row) in self.dense_rows.iter().enumerate() {
            let seed = [(row as usize, 1.0)];
            copy(products.apply(!self.transposed, seed)?, self.dense_entries.list(k));
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        held!(self.colour, self.dense_rows) + self.revealed.bytes() + self.dense_entries.bytes()
    }
}
