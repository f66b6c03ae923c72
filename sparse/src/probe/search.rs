//! Finds the entries of a sparse matrix from products alone.
//!
//! A round deals the columns into buckets and multiplies each bucket by a few weighted vectors.
//! Where a row has one unknown entry in the bucket, the ratios of the results spell out its column
//! and a last product confirms it. Known entries are subtracted, so every round meets fewer
//! collisions, and only rows that are still open are looked at. Rounds alternate between the
//! matrix and its transpose, which finds dense rows.
//!
//! Among several processes, columns have their global numbers and each process decodes its own rows.
//! There are then no transposed rounds, whose entries would belong to others, so a few rows may stay
//! unresolved.

use super::products::{Products, Stop, draws, oriented};
use crate::storage::{Lists, NONE, refill};

/// The fewest buckets. With b of them a collision survives a round with chance 1/b at a cost
/// proportional to b, and b / ln b is least near 3.
const FEWEST_BUCKETS: usize = 3;
/// An entry is decoded only if it is this many times the rounding error around it.
const CLEARANCE: f64 = 100.0;
/// After this many rounds without a new entry, a mismatch that is small is the products' noise.
const IDLE_ROUNDS: usize = 4;
/// The largest mismatch, relative to the largest row, that may be noise.
pub(super) const NOISE: f64 = 1e-6;
/// Among several processes, so many rows may be given up after half as many idle rounds.
const UNRESOLVED_ROWS: f64 = 24.0;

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
    let (mut buckets, shared) = ([FEWEST_BUCKETS; 2], products.source.share().is_some());
    let (mut idle, mut results, mut open) = (0, Vec::new(), Open::default());
    open.load((0..products.shape.0).map(|_| true));
    // An entry that is lost in the rounding of its row may stand out in its column, but its digits
    // there are not worth a round.
    let check = |transposed: bool| (transposed, if transposed { NOISE } else { 0.0 });
    for number in 0.. {
        let [transposed, next] = [number, number + 1].map(|number| number % 2 == 1 && !shared);
        let buckets = &mut buckets[usize::from(transposed)];
        let round = Round::new(products, transposed, *buckets, number == 0);
        if products.spent + round.buckets * (round.digits + 2) + 2 > most_products {
            break;
        }
        let before = known.len();
        let collisions = round.run(products, (known, &open), &mut results, most_entries)?;
        let (decoded, overflows) = (known.len() - before, known.len() > most_entries);
        merge(known, CLEARANCE * products.slack);

        let mut mismatch = products.mismatch(check(next), known.iter().map(Entry::parts))?;
        open.load(products.vectors.output.iter().map(|&difference| difference != 0.0));
        if mismatch <= *noise && !shared {
            mismatch = products.mismatch(check(transposed), known.iter().map(Entry::parts))?;
        }
        let counts = [
            collisions,
            decoded,
            known.len().saturating_sub(before),
            open.lines.len(),
            overflows.into(),
        ];
        let [collisions, decoded, new, left, overflows] = counts.map(|count| count as f64);
        let mut sums = [collisions, decoded, new, left, overflows, mismatch];
        products.source.all_sum(&mut sums)?;
        let [collisions, decoded, new, left, overflows, mismatch] = sums;
        if overflows > 0.0 {
            return Err(Stop::Memory);
        }
        idle = if new > 0.0 { 0 } else { idle + 1 };
        let gives_up =
            shared && decoded == 0.0 && 2 * idle >= IDLE_ROUNDS && left <= UNRESOLVED_ROWS;
        if mismatch <= *noise || gives_up {
            return Ok(());
        }
        if mismatch <= NOISE.max(products.slack) {
            if idle >= IDLE_ROUNDS {
                *noise = CLEARANCE * mismatch;
                return Ok(());
            }
        } else if collisions > 2.0 * decoded {
            *buckets *= 2;
        }
        if 4.0 * collisions < decoded {
            *buckets = (*buckets / 2).max(FEWEST_BUCKETS);
        }
    }
    Err(Stop::Products)
}

/// The rows, of the matrix or its transpose, whose products do not match yet.
#[derive(Default)]
struct Open {
    lines: Vec<u32>,
    /// Each row's place among those, or [`NONE`].
    places: Vec<u32>,
}

impl Open {
    fn load(&mut self, are_open: impl Iterator<Item = bool>) {
        self.lines.clear();
        self.places.clear();
        for (is_open, i) in are_open.zip(0..) {
            self.places.push(if is_open { self.lines.len() as u32 } else { NONE });
            self.lines.extend(is_open.then_some(i));
        }
    }
}

/// Each block of `buckets` consecutive columns gives one column to each bucket, so a column is
/// identified by its block's number. That is written in `digits` digits, of as many bits as the
/// precision of the products can carry.
struct Round {
    transposed: bool,
    columns: usize,
    buckets: usize,
    digits: usize,
    bits: u32,
    /// One over the digits' base.
    unit: f64,
    seed: u64,
    /// Each block is rotated at random, but not in the first round, which resolves a narrow band at once.
    rotates: bool,
}

/// What a block's columns have in common.
#[derive(Clone, Copy)]
struct Block {
    number: usize,
    rotation: usize,
    weight: f64,
    witness: f64,
}

impl Round {
    fn new(products: &mut Products, transposed: bool, buckets: usize, first: bool) -> Self {
        let columns = products.columns(transposed).1;
        let buckets = buckets.min(columns).max(1);
        let needed = columns.div_ceil(buckets).next_power_of_two().ilog2().max(1);
        let digits = needed.div_ceil((-0.6 * products.slack.log2()).max(1.0) as u32);
        let (bits, seed) = (needed.div_ceil(digits), products.random.bits());
        Self {
            transposed,
            columns,
            buckets,
            digits: digits as usize,
            bits,
            unit: 0.5f64.powi(bits as i32),
            seed,
            rotates: !first,
        }
    }

    fn block(&self, number: usize) -> Block {
        let mut random = draws(self.seed, number);
        let rotation = if self.rotates { random.below(self.buckets) } else { 0 };
        Block { number, rotation, weight: random.probe(), witness: random.probe() }
    }

    /// A block's column in a `bucket`.
    #[inline]
    fn member(&self, block: &Block, bucket: usize) -> usize {
        let place = bucket + block.rotation;
        block.number * self.buckets
            + if place < self.buckets { place } else { place - self.buckets }
    }

    /// The entry of a block's member in product `k`: its weight, that times each digit, its witness.
    #[inline]
    fn entry(&self, block: &Block, k: usize) -> f64 {
        match k {
            0 => block.weight,
            k if k > self.digits => block.witness,
            k => {
                let digit = (block.number >> ((k - 1) as u32 * self.bits)) & ((1 << self.bits) - 1);
                block.weight * (digit as f64 + 0.5) * self.unit
            }
        }
    }

    fn base(&self) -> f64 {
        (1u64 << self.bits) as f64
    }

    /// Appends what it decodes to `known`, up to one more than `most_entries`. Counts the places where
    /// several entries collided. `results` is for each open row's products, then the size of their terms.
    fn run(
        &self,
        products: &mut Products,
        (known, open): (&mut Vec<Entry>, &Open),
        results: &mut Vec<f64>,
        most_entries: usize,
    ) -> Result<usize, Stop> {
        let own = products.columns(self.transposed).0;
        let first = own.start / self.buckets;
        let blocks = Vec::from_iter(
            (first..own.end.div_ceil(self.buckets)).map(|number| self.block(number)),
        );
        let block = |number: usize| {
            blocks.get(number.wrapping_sub(first)).copied().unwrap_or_else(|| self.block(number))
        };
        let block_of = |j: usize| block((j as u32 / self.buckets as u32) as usize);
        let bucket_of = |entry: &Entry| {
            let j = oriented(self.transposed, entry.position).1 as usize;
            let block = block_of(j);
            let place = j - block.number * self.buckets;
            place + if place < block.rotation { self.buckets } else { 0 } - block.rotation
        };
        let is_open = |entry: &Entry| {
            open.places[oriented(self.transposed, entry.position).0 as usize] != NONE
        };
        let needed = known.iter().zip(0u32..).filter(|(entry, _)| is_open(entry));
        let by_bucket =
            Lists::group(self.buckets, needed.map(|(entry, at)| (bucket_of(entry), at)));
        let (count, mut collisions) = (self.digits + 2, 0);
        refill(results, open.lines.len() * (count + 1), 0.0);
        for bucket in 0..self.buckets {
            for k in 0..count {
                let entry = |block| {
                    (self.member(block, bucket).wrapping_sub(own.start), self.entry(block, k))
                };
                let result = products.apply(self.transposed, blocks.iter().map(entry))?;
                results
                    .chunks_exact_mut(count + 1)
                    .zip(&open.lines)
                    .for_each(|(row, &i)| row[k] = result[i as usize]);
            }
            for &at in by_bucket.list(bucket) {
                let (position, value) = known[at as usize].parts();
                let (i, j) = oriented(self.transposed, position);
                let (block, row) =
                    (block_of(j), &mut results[open.places[i] as usize * (count + 1)..][..=count]);
                (0..count).for_each(|k| row[k] -= value * self.entry(&block, k));
                row[count] += value.abs();
            }

            for (row, &i) in results.chunks_exact_mut(count + 1).zip(&open.lines) {
                let size = row[0].abs().max(row[count - 1].abs());
                let error = products.slack * (std::mem::take(&mut row[count]) + size);
                if size <= 4.0 * error {
                    continue;
                }
                let block = block(self.read_digits(&row[..count]));
                let (j, value) = (self.member(&block, bucket), row[0] / block.weight);
                let agrees = |k: usize| (row[k] - value * self.entry(&block, k)).abs() <= error;
                if !(j < self.columns && size > CLEARANCE * error && (1..count).all(agrees)) {
                    collisions += 1;
                } else if known.len() <= most_entries {
                    known.push(Entry::new(
                        oriented(self.transposed, (i as usize, j)),
                        value,
                        false,
                    ));
                }
            }
        }
        Ok(collisions)
    }

    /// The number of the block whose member alone would give these results.
    fn read_digits(&self, results: &[f64]) -> usize {
        let digit = |result: &f64| (result / results[0] * self.base()).min(self.base() - 1.0);
        let digits = results[1..=self.digits].iter().rev();
        digits.fold(0, |block, result| (block << self.bits) + digit(result) as usize)
    }
}
