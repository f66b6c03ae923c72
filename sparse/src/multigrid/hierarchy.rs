//! Classical algebraic multigrid for a square matrix plus a non-negative diagonal, its shift.
//!
//! The levels are built without the shift, which is only restricted to them. So a new one costs a
//! fraction of a cycle. The cycle for the transpose is exactly the transpose of the cycle.

use exapen_core::internal::{Random, Threads};

use super::Unsuited;
use super::coarsening::Coarsening;
use super::level::{Level, Order};
use super::matrix::{Matrix, Rows, transpose};
use crate::shared::update;
use crate::storage::held;

/// All levels together may have this many times the entries of the first.
const COMPLEXITY: usize = 8;

/// While a level is built, it takes up to this many times the bytes of its matrix.
const TRANSIENT: usize = 5;

/// The cycles that measure the contraction. The first few only remove what is rough.
const TRIAL_CYCLES: usize = 4;

#[derive(Debug, Default)]
pub(super) struct Hierarchy {
    levels: Vec<Level>,
    /// The cycles of a solve.
    pub cycles: usize,
    /// Between those: the right side, and the solution so far.
    given: Vec<f64>,
    sum: Vec<f64>,
}

impl Hierarchy {
    /// Builds the levels, within `bytes`. A `thorough` coarsening keeps more unknowns. Also returns
    /// the matrix's unknown at each place of the first level.
    pub fn new(
        threads: &Threads,
        (mut matrix, thorough): (Matrix, bool),
        bytes: usize,
    ) -> Result<(Self, Vec<u32>), Unsuited> {
        let symmetric = matrix.is_symmetric();
        let entries = |matrix: &Matrix| matrix.len() + matrix.others.items.len();
        let mut entries_left = COMPLEXITY * entries(&matrix);
        let mut hierarchy = Self { cycles: 1, ..Self::default() };
        let (mut finer, mut unknowns) = (None::<(Order, Rows)>, Vec::new());
        while matrix.len() > 0 {
            entries_left = entries_left.checked_sub(entries(&matrix)).ok_or(Unsuited::Crowded)?;
            if hierarchy.bytes() + TRANSIENT * 8 * (entries(&matrix) + 3 * matrix.len()) > bytes {
                return Err(Unsuited::Memory);
            }
            let coarsening = Coarsening::new(&matrix, thorough);
            let order = Order::new(&matrix, &coarsening.numbers, symmetric);
            match (finer.take(), hierarchy.levels.last_mut()) {
                (Some((finer, prolongation)), Some(level)) => {
                    let by_places =
                        finer.arrange(threads, (&prolongation, &order.places), |_| 0..usize::MAX);
                    level.connect(&by_places, matrix.len());
                }
                _ => unknowns.clone_from(&order.colours.items),
            }
            let level = Level::new(threads, &matrix, &order, symmetric);
            hierarchy.levels.push(level.ok_or(Unsuited::Diverges)?);
            if coarsening.count == matrix.len() {
                break;
            }
            let prolongation = coarsening.prolongation(threads);
            let restriction = transpose(&prolongation, 0..matrix.len(), coarsening.count);
            matrix = matrix.between(threads, &restriction, &prolongation);
            finer = Some((order, prolongation));
        }
        Ok((hierarchy, unknowns))
    }

    /// Shifts the diagonal at each place by `shift(place)`.
    pub fn shift(&mut self, threads: &Threads, shift: &(impl Fn(usize) -> f64 + Sync)) {
        self.load(threads, &|place, _| shift(place));
        let mut levels = &mut self.levels[..];
        while let [level, coarser @ ..] = levels {
            level.shift(threads, coarser.first_mut());
            levels = coarser;
        }
    }

    /// Sets the right side at each place to `f(place, the last solution there)`.
    pub fn load(&mut self, threads: &Threads, f: &(impl Fn(usize, f64) -> f64 + Sync)) {
        let Level { right_side, solution, .. } = &mut self.levels[0];
        update(threads, (0, right_side), &|place, _| f(place, solution[place]));
    }

    /// The cycles of a solve, each on the residual of those before. Returns the solution, by places.
    pub fn solve(&mut self, threads: &Threads, transposed: bool) -> &[f64] {
        if self.cycles > 1 {
            self.given.clone_from(&self.levels[0].right_side);
        }
        cycle(threads, &mut self.levels, transposed);
        for _ in 1..self.cycles {
            let (first, given, sum) = (&mut self.levels[0], &self.given, &mut self.sum);
            sum.clone_from(&first.solution);
            first.multiply(threads, sum, transposed);
            update(threads, (0, &mut first.right_side), &|i, product| given[i] - product);
            cycle(threads, &mut self.levels, transposed);
            update(threads, (0, &mut self.levels[0].solution), &|i, change| sum[i] + change);
        }
        &self.levels[0].solution
    }

    /// One V-cycle from 0. Returns the solution, by places.
    fn cycle(&mut self, threads: &Threads, transposed: bool) -> &[f64] {
        cycle(threads, &mut self.levels, transposed);
        &self.levels[0].solution
    }

    /// The share of a smooth error that a cycle leaves.
    pub fn contraction(&mut self, threads: &Threads) -> f64 {
        let mut random = Random::new(0);
        let mut error =
            Vec::from_iter(self.levels[0].solution.iter().map(|_| random.uniform(0.0, 1.0)));
        let norm = |error: &[f64]| error.iter().map(|e| e * e).sum::<f64>().sqrt();
        let (mut size, mut share) = (norm(&error), 0.0);
        let least = f64::EPSILON.sqrt() * size;
        for _ in 0..TRIAL_CYCLES {
            self.levels[0].multiply(threads, &error, false);
            error.iter_mut().zip(self.cycle(threads, false)).for_each(|(e, solved)| *e -= solved);
            share = norm(&error) / std::mem::replace(&mut size, norm(&error));
            if !(size > least) {
                break;
            }
        }
        share
    }

    /// The entries that a cycle reads.
    pub fn work(&self) -> usize {
        self.cycles * self.levels.iter().map(Level::work).sum::<usize>()
    }

    pub fn bytes(&self) -> usize {
        held!(self.levels, self.given, self.sum)
            + self.levels.iter().map(Level::bytes).sum::<usize>()
    }
}

fn cycle(threads: &Threads, levels: &mut [Level], transposed: bool) {
    let [level, coarser @ ..] = levels else { return };
    level.descend(threads, transposed, coarser.first_mut());
    cycle(threads, coarser, transposed);
    level.ascend(threads, transposed, coarser.first());
}
