//! Reads a matrix whose entries lie on a few diagonals, as a stencil on a grid and a chain in time have.
//!
//! A few random rows show the diagonals. Columns that are a period apart then share a product, so the
//! whole takes little more than a product for each diagonal, where a search takes twenty.

use exapen_core::Pattern;

use super::products::{Products, Stop};

/// The rows that must be dense for the matrix to count as such, or alike for it to have diagonals.
const SAMPLED_ROWS: usize = 3;

/// With a period of more products than this for each diagonal, a wrong guess would waste too much.
const PRODUCTS_PER_DIAGONAL: usize = 8;

/// What a few random rows say of a matrix.
pub(super) enum Structure {
    /// All have over a quarter of their entries, or more than a search could pay for.
    Dense,
    Diagonals(Diagonals),
    Irregular,
}

pub(super) struct Diagonals {
    /// Column minus row, ascending.
    offsets: Vec<isize>,
    /// No two offsets differ by a multiple of it.
    period: usize,
}

impl Structure {
    /// Diagonals are proposed only if they have at most `most_entries`.
    pub fn sample(products: &mut Products, most_entries: usize) -> Result<Self, Stop> {
        let ((rows, columns), slack) = (products.shape, products.slack);
        let most = (columns.min(products.budget) / 4).max(super::FEW_LINES);
        let (mut offsets, mut dense, mut shortest) = (Vec::new(), 0, usize::MAX);
        for sampled in 1..=SAMPLED_ROWS {
            let i = products.random.below(rows);
            let row = products.apply(true, [(i, 1.0)])?;
            let noise = noise(row, slack);
            let entries = (0..columns).filter(|&j| row[j].abs() > noise);
            let count = entries.clone().count();
            if count > most {
                dense += 1;
            } else {
                offsets.extend(entries.map(|j| j as isize - i as isize));
                offsets.sort_unstable();
                offsets.dedup();
                shortest = shortest.min(count);
            }
            // A row at the edge of a grid lacks some of the diagonals, but not most.
            if dense < sampled && (dense > 0 || 2 * shortest <= offsets.len()) {
                return Ok(Self::Irregular);
            }
        }
        if dense > 0 {
            return Ok(Self::Dense);
        }
        let affordable = products.budget.min(products.lines()) / 2;
        let periods = offsets.len()..=affordable.min(PRODUCTS_PER_DIAGONAL * offsets.len());
        let fits = rows * offsets.len() <= most_entries;
        let period = periods.into_iter().find(|&period| fits && separates(&offsets, period));
        Ok(period.map_or(Self::Irregular, |period| Self::Diagonals(Diagonals { offsets, period })))
    }
}

impl Diagonals {
    /// The matrix, if it has no entry off these diagonals. A row that has one comes out wrong.
    pub fn read(&self, products: &mut Products) -> Result<(Pattern, Vec<f64>), Stop> {
        let (Self { offsets, period }, (rows, columns)) = (self, products.shape);
        let width = offsets.len();
        let mut values = vec![0.0; rows * width];
        for colour in 0..*period {
            let seed = (colour..columns).step_by(*period).map(|j| (j, 1.0));
            let result = products.apply(false, seed)?;
            // The diagonal that each row of a period meets in this colour.
            let mut met = vec![None; *period];
            for (k, offset) in offsets.iter().enumerate() {
                met[residue(colour as isize - offset, *period)] = Some(k);
            }
            for ((row, value), met) in
                values.chunks_exact_mut(width).zip(result).zip(met.iter().cycle())
            {
                met.iter().for_each(|&k| row[k] = *value);
            }
        }
        let (mut starts, mut indices) = (vec![0], Vec::with_capacity(values.len()));
        starts.reserve_exact(rows);
        for i in 0..rows {
            let noise = noise(&values[i * width..][..width], products.slack);
            for (at, offset) in (i * width..).zip(offsets) {
                let j = i.wrapping_add_signed(*offset);
                if j < columns && values[at].abs() > noise {
                    values[indices.len()] = values[at];
                    indices.push(j);
                }
            }
            starts.push(indices.len());
        }
        values.truncate(indices.len());
        values.shrink_to_fit();
        indices.shrink_to_fit();
        Ok((Pattern::from_rows(columns, starts, indices)?, values))
    }
}

/// The size up to which an entry of `row` may be a product's error.
fn noise(row: &[f64], slack: f64) -> f64 {
    slack * row.iter().fold(0.0, |largest, value| value.abs().max(largest))
}

fn residue(offset: isize, period: usize) -> usize {
    offset.rem_euclid(period as isize) as usize
}

fn separates(offsets: &[isize], period: usize) -> bool {
    let mut taken = vec![false; period];
    offsets.iter().all(|&offset| !std::mem::replace(&mut taken[residue(offset, period)], true))
}
