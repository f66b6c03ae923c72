//! Which unknowns stay on the coarser level, and how the others follow from them.

use std::collections::VecDeque;

use exapen_core::internal::Threads;

use super::matrix::{Matrix, Rows, Sums, build};
use crate::storage::{Lists, NONE};

/// An unknown depends strongly on those whose negative entries reach this share of its row's largest.
const STRONG: f32 = 0.25;

/// A row whose other entries add up to less than this share of its diagonal needs only smoothing.
const DOMINATED: f64 = 0.1;

/// A row of the prolongation keeps at most so many weights, of at least this share of its largest.
const WEIGHTS: usize = 6;
const SMALLEST_WEIGHT: f64 = 0.2;

pub(super) struct Coarsening<'a> {
    matrix: &'a Matrix,
    /// The largest entry of each row that is strong; −∞ for a row that depends on nothing.
    limits: Vec<f32>,
    /// Each unknown's number on the coarser level, or [`NONE`].
    pub numbers: Vec<u32>,
    pub count: usize,
}

impl<'a> Coarsening<'a> {
    /// A `thorough` one keeps more unknowns, which irregular meshes need.
    pub fn new(matrix: &'a Matrix, thorough: bool) -> Self {
        let limit = |i: usize| {
            let values = matrix.others.list(i).iter().map(|entry| entry.1);
            let (least, sum) =
                values.fold((0f32, 0.0), |(least, sum), v| (least.min(v), sum + v.abs()));
            let depends = least < 0.0 && f64::from(sum) > DOMINATED * matrix.diagonal[i];
            if depends { STRONG * least } else { f32::NEG_INFINITY }
        };
        let limits = (0..matrix.len()).map(limit).collect();
        let mut coarsening = Self { matrix, limits, numbers: Vec::new(), count: 0 };
        coarsening.split(thorough);
        coarsening
    }

    fn strong(&self, i: usize) -> impl Iterator<Item = u32> + Clone {
        let limit = self.limits[i];
        self.matrix.others.list(i).iter().filter(move |entry| entry.1 <= limit).map(|entry| entry.0)
    }

    fn is_alone(&self, i: usize) -> bool {
        self.limits[i].is_infinite()
    }

    /// The first pass of Ruge and Stüben (1987): the unknown on which most others depend becomes
    /// coarse, and those others fine. Fine ones count twice.
    fn split(&mut self, thorough: bool) {
        let size = self.matrix.len();
        let links = (0..size).flat_map(|i| self.strong(i).map(move |j| (j as usize, i as u32)));
        let dependents = Lists::group(size, links);
        let count =
            |i: usize| if self.is_alone(i) { NONE } else { dependents.span(i).len() as u32 };
        let mut queue = Queue::new((0..size).map(count).collect());
        let mut numbers = vec![NONE; size];
        while let Some(coarse) = queue.pop() {
            numbers[coarse] = 0;
            for &fine in dependents.list(coarse) {
                if queue.remove(fine) {
                    self.strong(fine as usize).for_each(|j| queue.change(j, 1));
                }
            }
            self.strong(coarse).for_each(|j| queue.change(j, -1));
        }
        if thorough {
            self.complete(&mut numbers);
        }
        for number in numbers.iter_mut().filter(|number| **number != NONE) {
            (*number, self.count) = (self.count as u32, self.count + 1);
        }
        self.numbers = numbers;
    }

    /// Their second pass: fine unknowns that depend on each other get a coarse one in common.
    fn complete(&self, numbers: &mut [u32]) {
        let mut serves = vec![NONE; numbers.len()];
        for i in 0..numbers.len() {
            if numbers[i] != NONE {
                continue;
            }
            self.strong(i)
                .filter(|&j| numbers[j as usize] != NONE)
                .for_each(|j| serves[j as usize] = i as u32);
            let mut added = None;
            for k in self
                .strong(i)
                .map(|k| k as usize)
                .filter(|&k| numbers[k] == NONE && !self.is_alone(k))
            {
                if !self.strong(k).any(|j| serves[j as usize] == i as u32) {
                    // Rather than two of its neighbours, the unknown itself becomes coarse.
                    (added, serves[k]) = (Some(if added.is_some() { i } else { k }), i as u32);
                }
            }
            added.into_iter().for_each(|k| numbers[k] = 0);
        }
    }

    /// Classical interpolation from the strong coarse neighbours. It reaches through a fine neighbour
    /// that shares none of them (De Sterck, Falgout, Nolting and Yang, 2008).
    pub fn prolongation(&self, threads: &Threads) -> Rows {
        let workspace = || (Sums::new(self.matrix.len()), Vec::new());
        let fill = |i: usize, (sums, weights): &mut (Sums, Vec<(u32, f64)>), row: &mut Vec<_>| {
            if self.numbers[i] != NONE {
                return row.push((self.numbers[i], 1.0));
            }
            let diagonal = self.collapse(i, sums, weights);
            weights.clear();
            weights
                .extend(sums.drain().map(|(j, sum)| (self.numbers[j as usize], -sum / diagonal)));
            let total: f64 = weights.iter().map(|weight| weight.1).sum();
            weights.sort_by(|a, b| b.1.total_cmp(&a.1));
            let least = SMALLEST_WEIGHT * weights.first().map_or(0.0, |weight| weight.1);
            let kept = weights.iter().take(WEIGHTS).filter(|weight| weight.1 >= least);
            let factor = total / kept.clone().map(|weight| weight.1).sum::<f64>();
            if diagonal > 0.0 && factor > 0.0 && factor.is_finite() {
                row.extend(kept.map(|&(j, weight)| (j, (factor * weight) as f32)));
            }
        };
        build(threads, self.matrix.len(), workspace, fill).0
    }

    /// Rewrites a fine row in coarse unknowns alone, into `sums`. Returns its diagonal.
    fn collapse(&self, i: usize, sums: &mut Sums, shares: &mut Vec<(u32, f64)>) -> f64 {
        let (others, is_coarse) =
            (&self.matrix.others, |j: &u32| self.numbers[*j as usize] != NONE);
        self.strong(i).filter(is_coarse).for_each(|k| sums.add(k, 0.0));
        let mut diagonal = self.matrix.diagonal[i];
        // An unknown that depends on nothing has no smooth error.
        for &(k, value) in others.list(i).iter().filter(|entry| !self.is_alone(entry.0 as usize)) {
            if sums.has(k) {
                sums.add(k, value.into());
                continue;
            }
            shares.clear();
            let mut back = 0.0;
            if value.abs() >= -self.limits[i] {
                let row = others.list(k as usize).iter();
                let widen = |&(j, v): &(u32, f32)| (j, f64::from(v));
                shares.extend(row.clone().filter(|&&(j, v)| sums.has(j) && v < 0.0).map(widen));
                if shares.is_empty() && value < 0.0 {
                    back = row
                        .clone()
                        .find(|entry| entry.0 as usize == i)
                        .map_or(0.0, |entry| entry.1.min(0.0).into());
                    shares.extend(
                        row.filter(|(j, v)| *v <= self.limits[k as usize] && is_coarse(j))
                            .map(widen),
                    );
                }
            }
            if shares.is_empty() {
                diagonal += f64::from(value);
                continue;
            }
            let factor =
                f64::from(value) / shares.iter().fold(back, |total, share| total + share.1);
            diagonal += factor * back;
            shares.iter().for_each(|&(j, v)| sums.add(j, factor * v));
        }
        diagonal
    }
}

/// The undecided unknowns by their measures. An entry whose measure has changed since is passed over.
struct Queue {
    /// [`NONE`] once decided.
    measures: Vec<u32>,
    waiting: Vec<VecDeque<u32>>,
    top: usize,
}

impl Queue {
    fn new(measures: Vec<u32>) -> Self {
        let mut queue = Self { measures, waiting: vec![VecDeque::new()], top: 0 };
        (0..queue.measures.len() as u32).for_each(|i| queue.change(i, 0));
        queue
    }

    fn change(&mut self, i: u32, by: i32) {
        let measure = &mut self.measures[i as usize];
        if *measure != NONE {
            *measure = measure.saturating_add_signed(by);
            self.top = self.top.max(*measure as usize);
            if self.waiting.len() <= self.top {
                self.waiting.resize_with(self.top + 1, VecDeque::new);
            }
            self.waiting[*measure as usize].push_back(i);
        }
    }

    /// Returns whether it was undecided.
    fn remove(&mut self, i: u32) -> bool {
        std::mem::replace(&mut self.measures[i as usize], NONE) != NONE
    }

    fn pop(&mut self) -> Option<usize> {
        loop {
            match self.waiting[self.top].pop_front() {
                Some(i) if self.measures[i as usize] as usize == self.top => {
                    self.remove(i);
                    return Some(i as usize);
                }
                Some(_) => {}
                None => self.top = self.top.checked_sub(1)?,
            }
        }
    }
}
