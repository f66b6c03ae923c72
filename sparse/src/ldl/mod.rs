//! The complete factor of the saddle-point matrix.

mod bisection;
mod blocks;
mod branch;
mod front;
mod multifrontal;
mod parts;
mod pivots;
mod scaling;
mod substitution;
#[cfg(test)]
mod tests;
mod tree;
mod update;
mod workspace;

use exapen_core::Pattern;
use exapen_core::internal::Threads;

use crate::shared::update;
use crate::storage::{Lists, MOST_ENTRIES, NONE, entries, held};
use branch::{Attempt, Symmetric};
use multifrontal::Multifrontal;
use pivots::{Breakdown, Rules};
use tree::Tree;

/// What the constraints' equilibrated diagonal is raised to, in turn, while they look dependent.
const SHIFTS: [f64; 5] = [0.0, 1e-12, 1e-10, 1e-8, 1e-6];
/// The bound on multipliers, with the least of the [`SHIFTS`] that goes with it. The later ones
/// serve when too many pivots are delayed: the last delays none.
const GROWTHS: [(f64, usize); 3] = [(1e3, 0), (1e7, 0), (f64::INFINITY, 2)];
/// A remedy that was needed is kept for this many factorizations, then tried without.
const REMEDY_LIFE: usize = 8;
/// Bounds on the bytes for each unknown and each entry, in the analysis or after it, beside fill.
const BYTES_PER_UNKNOWN: usize = 128;
const BYTES_PER_ENTRY: usize = 32;
/// Multiplications in a dense front that take as long as one entry of a sparse solve.
const DENSE_SPEEDUP: f64 = 8.0;
/// The time to scale, assemble and pivot on one unknown, in entries of a sparse solve.
const PIVOT_OVERHEAD: f64 = 60.0;

/// K = [H + diag(diagonal), Jᵀ; J, −diag(e)]. Entries of H above its diagonal are ignored.
#[derive(Clone, Copy)]
pub(crate) struct Saddle<'a> {
    pub jacobian: (&'a Pattern, &'a [f64]),
    pub hessian: Option<(&'a Pattern, &'a [f64])>,
    pub diagonal: &'a [f64],
    pub e: &'a [f64],
}

impl Saddle<'_> {
    /// Visits the row, column and value of J's entries and of H's lower triangle in K.
    #[inline]
    fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        for (first, block) in [(self.diagonal.len(), Some(self.jacobian)), (0, self.hessian)] {
            let Some((pattern, values)) = block else { continue };
            for i in 0..pattern.rows() {
                let row = pattern.row(i).iter().zip(&values[pattern.span(i)]);
                row.filter(|(j, _)| **j <= first + i).for_each(|(&j, &v)| visit(first + i, j, v));
            }
        }
    }

    /// Puts each constraint in a group with a variable of its own that has a large entry, so that
    /// its front offers a pivot even if e = 0. Returns each unknown's group, and their number.
    fn pair_up(&self) -> (Vec<u32>, usize) {
        let (n, (pattern, values)) = (self.diagonal.len(), self.jacobian);
        let mut rows_left = vec![0u32; n];
        entries(pattern).for_each(|(_, j)| rows_left[j] += 1);
        let mut group: Vec<u32> = (0..n as u32).collect();
        let mut groups = n;
        for i in 0..pattern.rows() {
            let row = pattern.row(i).iter().zip(&values[pattern.span(i)]);
            let merit = |&(&j, value): &(&usize, &f64)| (value.abs().to_bits(), !rows_left[j]);
            let partner = row.filter(|(j, _)| rows_left[**j] != NONE).max_by_key(merit);
            group.push(partner.map_or(groups, |(&j, _)| j) as u32);
            match partner {
                Some((&j, _)) => rows_left[j] = NONE,
                None => groups += 1,
            }
            for &j in pattern.row(i) {
                rows_left[j] -= u32::from(rows_left[j] != NONE);
            }
        }
        (group, groups)
    }
}

/// Why there is no complete factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    TooLarge,
    NotFinite,
}

/// Indices into [`SHIFTS`] and [`GROWTHS`], and how many factorizations have used them.
#[derive(Clone, Copy, Debug, Default)]
struct Remedy {
    shift: usize,
    growth: usize,
    age: usize,
}

/// The analysis of one pattern of K, and the factor of its latest values.
#[derive(Debug, Default)]
pub(crate) struct Complete {
    tree: Tree,
    matrix: Symmetric,
    /// Where each off-diagonal entry of [`Saddle::for_each`] stands in `matrix`.
    slots: Vec<u32>,
    /// The unknown at each place.
    unknowns: Vec<u32>,
    scale: Vec<f64>,
    work: Vec<f64>,
    factor: Multifrontal,
    remedy: Remedy,
}

impl Complete {
    /// Analyses the pattern of `saddle`. `None` if its factor would need more than `bytes`.
    pub fn analyse(saddle: &Saddle, bytes: usize) -> Option<Self> {
        let n = saddle.diagonal.len();
        let (size, mut count) = (n + saddle.e.len(), 0);
        saddle.for_each(|i, j, _| count += usize::from(i != j));
        let for_fill = bytes.checked_sub(BYTES_PER_UNKNOWN * size + BYTES_PER_ENTRY * count)?;
        if size + count > MOST_ENTRIES {
            return None;
        }
        let mut edges = Vec::with_capacity(count);
        saddle.for_each(|i, j, _| edges.extend((i != j).then_some((i as u32, j as u32))));
        let (group, groups) = saddle.pair_up();
        let tree = Tree::new(&group, groups, &edges, (for_fill / 8).min(MOST_ENTRIES))?;
        let (mut tree, parts) = Multifrontal::divide(tree, for_fill)?;

        let mut columns = Lists::group(size, edges.iter().map(|&edge| tree.lower(edge)));
        let mut next = columns.starts.clone();
        let slots = edges.iter().map(|&edge| {
            let slot = &mut next[tree.lower(edge).0];
            std::mem::replace(slot, *slot + 1)
        });
        let slots = slots.collect();
        for part in &parts {
            part.renumber(&mut tree.below, &part.nodes);
            part.renumber(&mut columns, &part.places);
        }
        let factor = Multifrontal::new(&tree, parts, n);
        let matrix = Symmetric { columns, values: vec![0.0; count], diagonal: vec![0.0; size] };
        let work = Vec::with_capacity(size);
        let mut unknowns = vec![0; size];
        tree.place.iter().zip(0..).for_each(|(&place, i)| unknowns[place as usize] = i);
        Some(Self { tree, matrix, slots, unknowns, factor, work, ..Self::default() })
    }

    /// Forgets what earlier matrices needed.
    pub fn restart(&mut self) {
        self.remedy = Remedy::default();
    }

    /// Factorizes `saddle`, holding at most `bytes`. Tells whether the inertia is (n, m, 0).
    pub fn factorize(
        &mut self,
        saddle: &Saddle,
        bytes: usize,
        threads: &Threads,
    ) -> Result<bool, Refusal> {
        self.assemble(saddle)?;
        // Only the first shift is harmless enough to apply unasked.
        self.remedy.shift = self.remedy.shift.min(1);
        self.remedy.age += 1;
        if self.remedy.age >= REMEDY_LIFE {
            self.restart();
        }
        let (m, convex) = (saddle.e.len(), saddle.hessian.is_none());
        loop {
            let (most_growth, least_shift) = GROWTHS[self.remedy.growth];
            let shift = self.remedy.shift.max(least_shift);
            let last = shift + 1 == SHIFTS.len();
            let (tree, matrix, rules) =
                (&self.tree, &self.matrix, Rules { most_growth, lenient: last });
            let attempt = Attempt { tree, matrix, shift: SHIFTS[shift], rules, threads };
            let spare = bytes.saturating_sub(self.bytes());
            let outcome = self.factor.factorize(&attempt, spare);
            let (negative, singular) = self.factor.inertia();
            // Only rounding can give fewer than m negative pivots, or more if K is quasi-definite.
            let possible = negative == m || (negative > m && !convex);
            match outcome {
                Ok(()) if possible || last => {
                    return Ok(convex || (negative == m && !singular));
                }
                Err(Breakdown::Crowded) if self.remedy.growth + 1 == GROWTHS.len() => {
                    return Err(Refusal::TooLarge);
                }
                Err(Breakdown::Crowded) => self.remedy.growth += 1,
                Err(_) if last => return Err(Refusal::NotFinite),
                _ => self.remedy.shift = shift + 1,
            }
            self.remedy.age = 0;
        }
    }

    fn assemble(&mut self, saddle: &Saddle) -> Result<(), Refusal> {
        scaling::equilibrate(saddle, &mut self.scale, &mut self.work);
        let (scale, place) = (&self.scale, &self.tree.place);
        let Symmetric { values, diagonal, .. } = &mut self.matrix;
        let signed = saddle.diagonal.iter().map(|&d| (1.0, d));
        let signed = signed.chain(saddle.e.iter().map(|&e| (-1.0, e)));
        let mut finite = true;
        for (((sign, entry), &s), &at) in signed.zip(scale).zip(place) {
            finite &= !entry.is_nan();
            diagonal[at as usize] = if s == 0.0 { sign } else { sign * entry * s * s };
        }
        let mut next = 0;
        saddle.for_each(|i, j, value| {
            let value = value * scale[i] * scale[j];
            if i == j {
                diagonal[place[i] as usize] += value;
            } else {
                values[self.slots[next] as usize] = value;
                next += 1;
            }
            finite &= value.is_finite();
        });
        if finite { Ok(()) } else { Err(Refusal::NotFinite) }
    }

    /// (x, y) ← K⁻¹(x, y), or (L|D|Lᵀ)⁻¹(x, y) if `definite`. An empty `x` stands for zeros.
    pub fn solve(&mut self, x: &mut [f64], y: &mut [f64], definite: bool, threads: &Threads) {
        let Self { tree, unknowns, scale, work, factor, .. } = self;
        let n = scale.len() - y.len();
        work.resize(scale.len(), 0.0);
        update(threads, (0, work), &|place, _| {
            let i = unknowns[place] as usize;
            let given = if i < n { x.get(i) } else { y.get(i - n) };
            given.filter(|_| scale[i] != 0.0).map_or(0.0, |v| v * scale[i])
        });
        factor.solve(work, definite, threads);
        let solved = |i: usize, _| work[tree.place[i] as usize] * scale[i];
        update(threads, (0, x), &solved);
        update(threads, (n, y), &solved);
    }

    /// The time of a factorization and of a solve, in entries of a sparse product.
    pub fn costs(&self) -> (f64, f64) {
        let (size, entries) = (self.tree.place.len(), self.tree.entries);
        (factorization_time(self.tree.operations, entries, size), solve_time(entries, size))
    }

    pub fn bytes(&self) -> usize {
        let Self { tree, matrix, slots, unknowns, scale, work, factor, .. } = self;
        let vectors = held!(matrix.values, matrix.diagonal, *slots, *unknowns, *scale, *work);
        vectors + tree.bytes() + matrix.columns.bytes() + factor.bytes()
    }
}

/// The time to compute columns with this many entries and pivots, in entries of a sparse product.
fn factorization_time(operations: f64, entries: usize, pivots: usize) -> f64 {
    operations / DENSE_SPEEDUP + 6.0 * entries as f64 + PIVOT_OVERHEAD * pivots as f64
}

/// The time of a solve with them.
fn solve_time(entries: usize, pivots: usize) -> f64 {
    2.0 * entries as f64 + 6.0 * pivots as f64
}
