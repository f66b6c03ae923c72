//! The dense front that one thread has in hand: its assembly, and the storing of its columns.

use exapen_core::internal::simd;

use super::blocks::{Blocks, Shape, make_room, resize};
use super::front::{PANEL, WIDE_FRONT};
use super::pivots::Breakdown;
use super::tree::triangle;
use crate::storage::held;

/// A block is added by runs of consecutive rows if they are this long on average.
const LONG_RUN: usize = 6;

#[derive(Debug, Default)]
pub(super) struct Workspace {
    pub front: Vec<f64>,
    pub panel: Vec<f64>,
    pub unknowns: Vec<u32>,
    /// Where the rows of the block that is being added stand in the front.
    pub rows: Vec<u32>,
    /// For each run of consecutive `rows`, the index after its last.
    runs: Vec<u32>,
}

impl Workspace {
    /// The bytes for fronts up to this order.
    pub fn bytes_needed(order: usize) -> usize {
        8 * order * (order + PANEL + 2) + 3 * 4 * order
    }

    /// Makes room for a front of this order.
    #[inline]
    pub fn fit(&mut self, order: usize, spare: &mut usize) -> Result<(), Breakdown> {
        if self.front.len() < order * order {
            for list in [&mut self.unknowns, &mut self.rows, &mut self.runs] {
                make_room(list, order, spare)?;
            }
            resize(&mut self.panel, order * (PANEL + 2), 0.0, spare)?;
            resize(&mut self.front, order * order, 0.0, spare)?;
        }
        Ok(())
    }

    /// Zeroes the front of the current unknowns.
    #[inline]
    pub fn clear(&mut self) {
        let order = self.unknowns.len();
        if order < WIDE_FRONT {
            self.front[..order * order].fill(0.0);
        } else {
            (0..order).for_each(|j| self.front[j * order..][j..order].fill(0.0));
        }
    }

    /// Adds the lower triangle at the start of `values` to the front, at `rows`.
    #[inline]
    pub fn add(&mut self, mut values: &[f64]) {
        if self.rows.len() >= WIDE_FRONT && self.find_runs() {
            return simd(
                #[inline(always)]
                || self.add_runs(values),
            );
        }
        let order = self.unknowns.len();
        for (k, &j) in self.rows.iter().enumerate() {
            let column = &mut self.front[j as usize * order..][..order];
            self.rows[k..].iter().zip(values).for_each(|(&i, v)| column[i as usize] += v);
            values = &values[self.rows.len() - k..];
        }
    }

    /// Tells whether the runs are long.
    fn find_runs(&mut self) -> bool {
        let rows = &self.rows;
        let ends_run = |&k: &usize| rows.get(k) != Some(&(rows[k - 1] + 1));
        self.runs.clear();
        self.runs.extend((1..=rows.len()).filter(ends_run).map(|k| k as u32));
        LONG_RUN * self.runs.len() <= rows.len()
    }

    #[inline(always)]
    fn add_runs(&mut self, mut values: &[f64]) {
        let (order, mut runs) = (self.unknowns.len(), &self.runs[..]);
        for (k, &j) in self.rows.iter().enumerate() {
            let column = &mut self.front[j as usize * order..][..order];
            runs = &runs[usize::from(runs[0] as usize == k)..];
            let mut start = k;
            for &end in runs {
                let run;
                (run, values) = values.split_at(end as usize - start);
                let target = &mut column[self.rows[start] as usize..][..run.len()];
                target.iter_mut().zip(run).for_each(|(sum, v)| *sum += v);
                start = end as usize;
            }
        }
    }

    /// Adds the front's first `done` columns to `factor`, and leaves the rest `waiting` for its
    /// parent.
    #[inline]
    pub fn store(
        &self,
        [factor, waiting]: [&mut Blocks; 2],
        done: usize,
        summed: usize,
        spare: &mut usize,
    ) -> Result<(), Breakdown> {
        let order = self.unknowns.len();
        for (blocks, columns, leading, skip) in
            [(factor, 0..done, done, 1), (waiting, done..order, summed - done, 0)]
        {
            let unknowns = &self.unknowns[columns.start..];
            let added = triangle(unknowns.len()) - triangle(order - columns.end);
            let lengths = (blocks.values.len() + added, blocks.unknowns.len() + unknowns.len());
            make_room(&mut blocks.values, lengths.0, spare)?;
            make_room(&mut blocks.unknowns, lengths.1, spare)?;
            blocks.shapes.push(Shape { order: unknowns.len() as u32, leading: leading as u32 });
            blocks.unknowns.extend_from_slice(unknowns);
            for j in columns {
                blocks.values.extend_from_slice(&self.front[j * order..][j + skip..order]);
            }
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        held!(self.front, self.panel, self.unknowns, self.rows, self.runs)
    }
}
