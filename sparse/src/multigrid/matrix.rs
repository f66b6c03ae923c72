//! Sparse matrices in single precision, and the threads' passes over their rows.

use std::ops::Range;

use exapen_core::internal::Threads;

use crate::storage::{Lists, NONE};

/// The (column, value) of each row's entries. A cycle is limited by memory traffic, and seven digits
/// are ample for it.
pub(super) type Rows = Lists<(u32, f32)>;

/// Fewer rows than this stay on one thread.
const SHARED_ROWS: usize = 2048;

/// A square matrix. Its diagonal takes up the rounding of the other entries, since the smoothest
/// modes live on what is left of the rows' sums.
#[derive(Debug, Default)]
pub(super) struct Matrix {
    pub diagonal: Vec<f64>,
    pub others: Rows,
}

impl Matrix {
    /// The matrix whose i-th row `fill` adds up.
    pub fn build<W>(
        threads: &Threads,
        size: usize,
        workspace: impl Fn() -> W + Sync,
        fill: impl Fn(usize, &mut W, &mut Sums) + Sync,
    ) -> Self {
        let workspace = || (workspace(), Sums::new(size));
        let (others, diagonal) = build(threads, size, workspace, |i, (work, sums), row| {
            fill(i, work, sums);
            let mut diagonal = 0.0;
            for (j, value) in sums.drain() {
                let kept = if j as usize == i { 0.0 } else { value as f32 };
                diagonal += value - f64::from(kept);
                row.extend((kept != 0.0).then_some((j, kept)));
            }
            diagonal
        });
        Self { diagonal, others }
    }

    pub fn len(&self) -> usize {
        self.diagonal.len()
    }

    /// R·A·P.
    pub fn between(&self, threads: &Threads, restriction: &Rows, prolongation: &Rows) -> Self {
        let workspace = || Sums::new(self.len());
        Self::build(threads, restriction.count(), workspace, |row, fine, coarse| {
            for &(i, weight) in restriction.list(row) {
                let weight = f64::from(weight);
                fine.add(i, weight * self.diagonal[i as usize]);
                fine.add_row(weight, self.others.list(i as usize));
            }
            fine.drain()
                .for_each(|(j, value)| coarse.add_row(value, prolongation.list(j as usize)));
        })
    }

    /// Whether its entries mirror each other, but for the rounding of their rows.
    pub fn is_symmetric(&self) -> bool {
        (0..self.len()).all(|i| {
            self.others.list(i).iter().all(|&(j, value)| {
                let mirror =
                    self.others.list(j as usize).iter().find(|entry| entry.0 as usize == i);
                let rounding =
                    f64::from(f32::EPSILON) * self.diagonal[i].min(self.diagonal[j as usize]);
                f64::from(mirror.map_or(0.0, |entry| entry.1) - value).abs() <= 2.0 * rounding
            })
        })
    }
}

/// A sparse vector that is being added up.
pub(super) struct Sums {
    places: Vec<u32>,
    entries: Vec<(u32, f64)>,
}

impl Sums {
    pub fn new(length: usize) -> Self {
        Self { places: vec![NONE; length], entries: Vec::new() }
    }

    #[inline]
    pub fn add(&mut self, index: u32, term: f64) {
        let place = &mut self.places[index as usize];
        match self.entries.get_mut(*place as usize) {
            Some(entry) => entry.1 += term,
            None => {
                *place = self.entries.len() as u32;
                self.entries.push((index, term));
            }
        }
    }

    #[inline]
    fn add_row(&mut self, factor: f64, row: &[(u32, f32)]) {
        row.iter().for_each(|&(j, value)| self.add(j, factor * f64::from(value)));
    }

    #[inline]
    pub fn has(&self, index: u32) -> bool {
        self.places[index as usize] != NONE
    }

    /// Takes out the (index, sum) of all entries, in the order of their first terms.
    pub fn drain(&mut self) -> impl Iterator<Item = (u32, f64)> {
        self.entries.iter().for_each(|entry| self.places[entry.0 as usize] = NONE);
        self.entries.drain(..)
    }
}

/// The matrix whose i-th row `fill` appends, and what it returns for each. A row depends on nothing
/// but i, so neither does the result on the threads.
pub(super) fn build<W, V: Send>(
    threads: &Threads,
    count: usize,
    workspace: impl Fn() -> W + Sync,
    fill: impl Fn(usize, &mut W, &mut Vec<(u32, f32)>) -> V + Sync,
) -> (Rows, Vec<V>) {
    let serial = |range: Range<usize>| {
        let (mut work, mut rows) = (workspace(), Rows { starts: vec![0], items: Vec::new() });
        let values = Vec::from_iter(range.map(|i| {
            let value = fill(i, &mut work, &mut rows.items);
            rows.starts.push(rows.items.len() as u32);
            value
        }));
        (rows, values)
    };
    let (mut rows, values) = build_parts(threads, 0..count, threads.count(), &serial);
    rows.shrink();
    (rows, values)
}

fn build_parts<V: Send>(
    threads: &Threads,
    range: Range<usize>,
    parts: usize,
    serial: &(dyn Fn(Range<usize>) -> (Rows, Vec<V>) + Sync),
) -> (Rows, Vec<V>) {
    if parts < 2 || range.len() < SHARED_ROWS {
        return serial(range);
    }
    let (share, mut first, mut second) = (parts / 2, Default::default(), Default::default());
    let middle = range.start + range.len() * share / parts;
    threads.both(
        &mut || first = build_parts(threads, range.start..middle, share, serial),
        &mut || second = build_parts(threads, middle..range.end, parts - share, serial),
    );
    let ((mut rows, mut values), (more, mut rest)): ((Rows, Vec<V>), (Rows, Vec<V>)) =
        (first, second);
    let offset = rows.items.len() as u32;
    rows.starts.extend(more.starts[1..].iter().map(|start| start + offset));
    rows.items.extend(more.items);
    values.append(&mut rest);
    (rows, values)
}

/// The transpose of a `range` of the rows of a matrix with so many `columns`.
pub(super) fn transpose(rows: &Rows, range: Range<usize>, columns: usize) -> Rows {
    let row =
        |i: usize| rows.list(i).iter().map(move |&(j, value)| (j as usize, (i as u32, value)));
    Lists::group(columns, range.flat_map(row))
}
