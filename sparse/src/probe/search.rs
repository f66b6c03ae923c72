//! Finds the entries of a sparse matrix from products alone.
//!
//! A round deals the columns into buckets and multiplies each bucket by a few weighted vectors.
//! Where a row has one unknown entry in the bucket, the ratios of the results spell out its column
//! and a last product confirms it. Known entries are subtracted, so every round meets fewer
//! collisions. Rounds alternate between the matrix and its transpose, which finds dense rows.

use exapen_core::internal::Random;

use super::products::{Products, Stop, oriented};
use crate::storage::refill;

/// The fewest buckets. With b of them a collision survives a round with chance 1/b at a cost
/// proportional to b, and b / ln b is least near 3.
const FEWEST_BUCKETS: usize = 3;
/// An entry is decoded only if it is this many times the rounding error around it.
const CLEARANCE: f64 = 100.0;
/// After this many rounds without a new entry, a mismatch that is small is the products' noise.
const IDLE_ROUNDS: usize = 4;
/// The largest mismatch, relative to the largest row, that may be noise.
const NOISE: f64 = 1e-6;

#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub position: (u32, u32),
    pub value: f64,
    /// Whether it stays in the pattern even if its value turns out to be zero.
    pub certain: bool,
}

impl Entry {
    pub fn new((i, j): (usize, usize), value: f64, certain: bool) -> Self {
        Self { position: (i as u32, j as u32), value, certain }
    }

    pub fn parts(&self) -> ((usize, usize), f64) {
        ((self.position.0 as usize, self.position.1 as usize), self.value)
    }
}

/// Sorts `entries` and sums those at one position. An entry that a later one cancels to within
/// `tolerance` was decoded by mistake.
pub(super) fn merge(entries: &mut Vec<Entry>, tolerance: f64) {
    entries.sort_by_key(|entry| entry.position);
    entries.dedup_by(|later, first| {
        let same = later.position == first.position;
        if same {
            first.value += later.value;
            if !first.certain && first.value.abs() <= tolerance * later.value.abs() {
                first.value = 0.0;
            }
        }
        same
    });
    entries.retain(|entry| entry.certain || entry.value != 0.0);
}

/// Corrects and extends `known` until its products match the matrix's, within `most_products` in
/// all. `noise` is the mismatch to ignore, and rises if the products prove noisier.
pub(super) fn search(
    products: &mut Products,
    known: &mut Vec<Entry>,
    noise: &mut f64,
    most_products: usize,
    most_entries: usize,
) -> Result<(), Stop> {
    let mut buckets = [FEWEST_BUCKETS; 2];
    let (mut idle, mut work) = (0, Work::default());
    for number in 0.. {
        let transposed = number % 2 == 1;
        let buckets = &mut buckets[number % 2];
        let round = Round::new(products, transposed, *buckets, number == 0);
        if products.spent + round.buckets * (round.digits + 2) + 2 > most_products {
            break;
        }
        let before = known.len();
        let collisions = round.run(products, known, &mut work, most_entries)?;
        let decoded = known.len() - before;
        merge(known, CLEARANCE * products.slack);
        idle = if known.len() > before { 0 } else { idle + 1 };

        let mut mismatch = products.mismatch(transposed, known.iter().map(Entry::parts))?;
        if mismatch <= *noise {
            // An entry that is lost in the rounding of its row may stand out in its column.
            mismatch = products.mismatch(!transposed, known.iter().map(Entry::parts))?;
        }
        if mismatch <= *noise {
            return Ok(());
        }
        if mismatch <= NOISE.max(products.slack) {
            if idle >= IDLE_ROUNDS {
                *noise = CLEARANCE * mismatch;
                return Ok(());
            }
        } else if collisions > 2 * decoded {
            *buckets *= 2;
        }
        if 4 * collisions < decoded {
            *buckets = (*buckets / 2).max(FEWEST_BUCKETS);
        }
    }
    Err(Stop::Products)
}

#[derive(Default)]
struct Work {
    /// For each block of consecutive columns, the one in the current bucket.
    members: Vec<Member>,
    in_bucket: Vec<bool>,
    /// For each row: the results of the bucket's products, then the size of their terms.
    results: Vec<f64>,
}

#[derive(Clone, Copy)]
struct Member {
    column: usize,
    weight: f64,
    witness: f64,
}

/// Each block of `buckets` consecutive columns gives one column to each bucket, so a column is
/// identified by its block's number. That is written in `digits` digits, of as many bits as the
/// precision of the products can carry.
struct Round {
    transposed: bool,
    buckets: usize,
    blocks: usize,
    digits: usize,
    bits: u32,
    /// Rotates each block at random. The first round has none, and resolves a narrow band at once.
    seed: Option<u64>,
}

impl Round {
    fn new(products: &mut Products, transposed: bool, buckets: usize, first: bool) -> Self {
        let columns = oriented(transposed, products.shape).1;
        let buckets = buckets.min(columns);
        let blocks = columns.div_ceil(buckets);
        let needed = blocks.next_power_of_two().ilog2().max(1);
        let digits = needed.div_ceil((-0.6 * products.slack.log2()).max(1.0) as u32);
        let seed = (!first).then(|| products.random.bits());
        Self {
            transposed,
            buckets,
            blocks,
            digits: digits as usize,
            bits: needed.div_ceil(digits),
            seed,
        }
    }

    /// The entry of `block`'s member in product `k`: its weight, that times each digit, its witness.
    #[inline]
    fn entry(&self, block: usize, member: &Member, k: usize) -> f64 {
        match k {
            0 => member.weight,
            k if k > self.digits => member.witness,
            k => {
                let digit = (block >> ((k - 1) as u32 * self.bits)) & ((1 << self.bits) - 1);
                member.weight * (digit as f64 + 0.5) / self.base()
            }
        }
    }

    fn base(&self) -> f64 {
        (1u64 << self.bits) as f64
    }

    /// Appends what it decodes to `known`, and counts the places where several entries collided.
    fn run(
        &self,
        products: &mut Products,
        known: &mut Vec<Entry>,
        work: &mut Work,
        most_entries: usize,
    ) -> Result<usize, Stop> {
        let (rows, columns) = oriented(self.transposed, products.shape);
        let Work { members, in_bucket, results } = work;
        let (count, old, mut collisions) = (self.digits + 2, known.len(), 0);
        for bucket in 0..self.buckets {
            let mut rotations = self.seed.map(Random::new);
            members.clear();
            members.extend((0..self.blocks).map(|block| {
                let rotation = rotations.as_mut().map_or(0, |random| random.below(self.buckets));
                let column = block * self.buckets + (bucket + rotation) % self.buckets;
                Member { column, weight: products.random.probe(), witness: products.random.probe() }
            }));
            refill(in_bucket, self.blocks * self.buckets, false);
            members.iter().for_each(|member| in_bucket[member.column] = true);

            refill(results, rows * (count + 1), 0.0);
            for k in 0..count {
                let result = products.apply(
                    self.transposed,
                    members.iter().enumerate().map(|(b, m)| (m.column, self.entry(b, m, k))),
                )?;
                results.chunks_exact_mut(count + 1).zip(result).for_each(|(row, v)| row[k] = *v);
            }
            for (position, value) in known[..old].iter().map(Entry::parts) {
                let (i, j) = oriented(self.transposed, position);
                if in_bucket[j] {
                    let block = (j as u32 / self.buckets as u32) as usize;
                    let row = &mut results[i * (count + 1)..][..=count];
                    (0..count)
                        .for_each(|k| row[k] -= value * self.entry(block, &members[block], k));
                    row[count] += value.abs();
                }
            }

            for (i, row) in results.chunks_exact(count + 1).enumerate() {
                let size = row[0].abs().max(row[count - 1].abs());
                let error = products.slack * (row[count] + size);
                if size <= 4.0 * error {
                    continue;
                }
                match self.decode(&row[..count], members, error).filter(|&(j, _)| j < columns) {
                    Some(_) if known.len() >= most_entries => return Err(Stop::Memory),
                    Some((j, value)) if size > CLEARANCE * error => {
                        known.push(Entry::new(oriented(self.transposed, (i, j)), value, false));
                    }
                    _ => collisions += 1,
                }
            }
        }
        Ok(collisions)
    }

    /// The column and value of the single entry that gives these results to within `error`.
    fn decode(&self, results: &[f64], members: &[Member], error: f64) -> Option<(usize, f64)> {
        let digit = |result: &f64| (result / results[0] * self.base()).min(self.base() - 1.0);
        let digits = results[1..=self.digits].iter().rev();
        let block = digits.fold(0, |block, result| (block << self.bits) + digit(result) as usize);
        let member = members.get(block)?;
        let value = results[0] / member.weight;
        let agrees = |k: usize| (results[k] - value * self.entry(block, member, k)).abs() <= error;
        (1..results.len()).all(agrees).then_some((member.column, value))
    }
}
