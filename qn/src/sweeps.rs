//! The two passes over the stored pairs: products with them, and combinations of them.
//!
//! A sweep streams many pairs at once, so that the bus is never idle, while the vectors that all sweeps share stay in the cache. The
//! order of every sum is fixed, whatever the instruction set.

use std::array::from_fn;
use std::ops::Range;

use exapen_core::Scalar;
use exapen_core::internal::{BLOCK, simd};

use crate::column::Column;

/// Accumulators for each sum. With up to eight sums in a sweep, four fill the AVX2 registers.
const LANES: usize = 4;

/// The most pairs in one sweep: the default memory, and the vector that is multiplied.
const WIDEST: usize = 7;

/// A block no longer than this gets a short buffer, since clearing a long one would be most of
/// the work.
const SHORT: usize = 128;

/// A step and its change of gradient.
pub(crate) type Pair<'a, T> = [&'a [T]; 2];

/// A pair, and its coefficients in a combination.
type Term<'a, T> = (Pair<'a, T>, [f64; 2]);

/// The pairs in use, oldest first.
#[derive(Clone)]
pub(crate) struct Pairs<'a, T> {
    slots: &'a [[Column<T>; 2]],
    order: std::slice::Iter<'a, usize>,
}

impl<'a, T> Pairs<'a, T> {
    pub fn new(slots: &'a [[Column<T>; 2]], order: &'a [usize]) -> Self {
        Self { slots, order: order.iter() }
    }
}

impl<'a, T> Iterator for Pairs<'a, T> {
    type Item = Pair<'a, T>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let [s, y] = &self.slots[*self.order.next()?];
        Some([s, y])
    }
}

/// Adds `K` times two sums for each pair (s, y) to `sums`: Σ s·a and Σ y·b over `range`, for each
/// of the `K` results [a, b] that `factors` makes of the entries of `inputs`.
#[inline(always)]
pub(crate) fn project<'a, T: Scalar, const R: usize, const K: usize>(
    range: Range<usize>,
    mut pairs: impl Iterator<Item = Pair<'a, T>>,
    inputs: [&[T]; R],
    factors: impl Fn([f64; R]) -> [[f64; 2]; K] + Copy,
    sums: &mut [f64],
) {
    let inputs = inputs.map(|input| &input[range.clone()]);
    let mut sums = sums.iter_mut();
    // With two factors the sums of more than two pairs would not fit in the registers.
    while let Some((group, count)) = next_group(&mut pairs, if K == 1 { WIDEST } else { 2 }) {
        let group = group.map(|pair| pair.map(|v| &v[range.clone()]));
        let mut add = |totals: &[[[f64; 2]; K]]| {
            let totals = totals[..count].as_flattened().as_flattened();
            totals.iter().zip(&mut sums).for_each(|(total, sum)| *sum += total);
        };
        if const { K == 1 } && count > 4 {
            add(&sweep::<T, R, K, WIDEST>(from_fn(|p| group[p]), inputs, factors));
        } else if const { K == 1 } && count > 2 {
            add(&sweep::<T, R, K, 4>(from_fn(|p| group[p]), inputs, factors));
        } else {
            add(&sweep::<T, R, K, 2>(from_fn(|p| group[p]), inputs, factors));
        }
    }
}

/// The next `most` items or fewer, and their number. The first stands in for those that are missing:
/// it is swept again, from the cache.
#[inline(always)]
fn next_group<V: Copy>(
    items: &mut impl Iterator<Item = V>,
    most: usize,
) -> Option<([V; WIDEST], usize)> {
    let mut group = [items.next()?; WIDEST];
    let count = 1 + group[1..most].iter_mut().zip(items).map(|(slot, item)| *slot = item).count();
    Some((group, count))
}

#[allow(clippy::needless_range_loop)] // Indexed loops of fixed length are what the vectorizer recognizes.
fn sweep<T: Scalar, const R: usize, const K: usize, const P: usize>(
    pairs: [Pair<'_, T>; P],
    inputs: [&[T]; R],
    factors: impl Fn([f64; R]) -> [[f64; 2]; K],
) -> [[[f64; 2]; K]; P] {
    let (length, groups) = (pairs[0][0].len(), pairs[0][0].len() / LANES);
    let mut lanes = [[[[0.0; LANES]; 2]; K]; P];
    if groups > 0 {
        simd(
            #[inline(always)]
            || {
                let (vectors, inputs) = (grouped_pairs(pairs, groups), grouped(inputs, groups));
                let mut sums = lanes;
                for g in 0..groups {
                    let mut weights = [[[0.0; LANES]; 2]; K];
                    for l in 0..LANES {
                        let mut entries = [0.0; R];
                        for r in 0..R {
                            entries[r] = inputs[r][g][l].widen();
                        }
                        let factors = factors(entries);
                        for k in 0..K {
                            (weights[k][0][l], weights[k][1][l]) = (factors[k][0], factors[k][1]);
                        }
                    }
                    for v in 0..2 * P {
                        for k in 0..K {
                            for l in 0..LANES {
                                let term =
                                    vectors[v / 2][v % 2][g][l].widen() * weights[k][v % 2][l];
                                sums[v / 2][k][v % 2][l] += term;
                            }
                        }
                    }
                }
                lanes = sums;
            },
        );
    }
    let mut totals = lanes.map(|pair| pair.map(|sums| sums.map(|l| (l[0] + l[1]) + (l[2] + l[3]))));
    for i in groups * LANES..length {
        let factors = factors(from_fn(|r| inputs[r][i].widen()));
        for v in 0..2 * P {
            for k in 0..K {
                totals[v / 2][k][v % 2] += pairs[v / 2][v % 2][i].widen() * factors[k][v % 2];
            }
        }
    }
    totals
}

/// The first `groups` groups of each vector, cut so that the compiler knows their number.
#[inline(always)]
fn grouped<T, const N: usize>(vectors: [&[T]; N], groups: usize) -> [&[[T; LANES]]; N] {
    let mut grouped: [&[[T; LANES]]; N] = [&[]; N];
    for n in 0..N {
        grouped[n] = &vectors[n].as_chunks().0[..groups];
    }
    grouped
}

#[inline(always)]
#[allow(clippy::needless_range_loop)] // As above.
fn grouped_pairs<T, const P: usize>(
    pairs: [Pair<'_, T>; P],
    groups: usize,
) -> [[&[[T; LANES]]; 2]; P] {
    let mut all: [[&[[T; LANES]]; 2]; P] = [[&[]; 2]; P];
    for p in 0..P {
        all[p] = grouped(pairs[p], groups);
    }
    all
}

/// Replaces each entry of `out`, which is the block `range` of its vector, by
/// `finish(that entry, Σ (a·w·s + b·y), the entries of inputs)`. The sum runs over the pairs
/// (s, y) with their coefficients [a, b].
pub(crate) fn combine<'a, T: Scalar, const R: usize>(
    range: Range<usize>,
    terms: impl Iterator<Item = Term<'a, T>>,
    w: &[T],
    inputs: [&[T]; R],
    out: &mut [T],
    finish: impl Fn(f64, f64, [f64; R]) -> f64,
) {
    let (w, inputs) = (&w[range.clone()], inputs.map(|input| &input[range.clone()]));
    let cut = |(pair, coefficients): Term<'a, T>| (pair.map(|v| &v[range.clone()]), coefficients);
    let mut terms = terms.map(cut).peekable();
    let (mut group, mut count) =
        next_group(&mut terms, WIDEST).unwrap_or(([([w; 2], [0.0; 2]); WIDEST], 0));
    if terms.peek().is_none() {
        return accumulate_any((group, count), (w, None), inputs, out, &finish);
    }
    let buffer: &mut [f64] = if out.len() <= SHORT { &mut [0.0; SHORT] } else { &mut [0.0; BLOCK] };
    let sums = &mut buffer[..out.len()];
    while let Some(next) = next_group(&mut terms, WIDEST) {
        accumulate(group, (w, None), [], sums, &|earlier, sum, []| earlier + sum);
        (group, count) = next;
    }
    accumulate_any((group, count), (w, Some(sums)), inputs, out, &finish);
}

/// [`accumulate`] for the first `count` terms, by the narrowest sweep that holds them.
fn accumulate_any<T: Scalar, const R: usize>(
    (group, count): ([Term<'_, T>; WIDEST], usize),
    shared: (&[T], Option<&[f64]>),
    inputs: [&[T]; R],
    out: &mut [T],
    finish: &impl Fn(f64, f64, [f64; R]) -> f64,
) {
    let term = |p: usize| (group[p].0, if p < count { group[p].1 } else { [0.0; 2] });
    match count {
        5.. => accumulate::<T, T, R, WIDEST>(from_fn(term), shared, inputs, out, finish),
        3.. => accumulate::<T, T, R, 4>(from_fn(term), shared, inputs, out, finish),
        _ => accumulate::<T, T, R, 2>(from_fn(term), shared, inputs, out, finish),
    }
}

/// One sweep of [`combine`], whose sums start from `carried` if there were sweeps before it.
#[allow(clippy::needless_range_loop)] // As above.
fn accumulate<T: Scalar, V: Scalar, const R: usize, const P: usize>(
    terms: [Term<'_, T>; P],
    (w, carried): (&[T], Option<&[f64]>),
    inputs: [&[T]; R],
    out: &mut [V],
    finish: &impl Fn(f64, f64, [f64; R]) -> f64,
) {
    let (pairs, coefficients) = (terms.map(|term| term.0), terms.map(|term| term.1));
    let (whole, rest) = out.as_chunks_mut::<LANES>();
    let groups = whole.len();
    simd(
        #[inline(always)]
        move || {
            let (vectors, inputs, [w]) =
                (grouped_pairs(pairs, groups), grouped(inputs, groups), grouped([w], groups));
            let (whole, carried) =
                (&mut whole[..groups], carried.map_or(&[][..], |sums| sums.as_chunks().0));
            for g in 0..groups {
                let mut parts = [[0.0; LANES], carried.get(g).copied().unwrap_or([0.0; LANES])];
                for v in 0..2 * P {
                    for l in 0..LANES {
                        parts[v % 2][l] +=
                            coefficients[v / 2][v % 2] * vectors[v / 2][v % 2][g][l].widen();
                    }
                }
                let mut next = whole[g];
                for l in 0..LANES {
                    let mut entries = [0.0; R];
                    for r in 0..R {
                        entries[r] = inputs[r][g][l].widen();
                    }
                    let sum = w[g][l].widen() * parts[0][l] + parts[1][l];
                    next[l] = V::narrow(finish(next[l].widen(), sum, entries));
                }
                whole[g] = next;
            }
        },
    );
    for (out, i) in rest.iter_mut().zip(groups * LANES..) {
        let part =
            |k: usize| (0..P).map(|p| coefficients[p][k] * pairs[p][k][i].widen()).sum::<f64>();
        let sum = w[i].widen() * part(0) + part(1) + carried.map_or(0.0, |sums| sums[i]);
        *out = V::narrow(finish(out.widen(), sum, inputs.map(|input| input[i].widen())));
    }
}
