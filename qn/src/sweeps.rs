//! The two passes over the stored pairs: products with them, and combinations of them.
//!
//! Each sweep streams two pairs, while the vectors that all sweeps share stay in the cache. The
//! order of every sum is fixed, whatever the instruction set.

use std::array::from_fn;
use std::ops::Range;

use exapen_core::Scalar;
use exapen_core::internal::{BLOCK, simd};

/// Accumulators for each sum. With up to eight sums in a sweep, four fill the AVX2 registers.
const LANES: usize = 4;

/// A block no longer than this gets a short buffer, since clearing a long one would be most of
/// the work.
const SHORT: usize = 128;

/// A step and its change of gradient.
pub(crate) type Pair<'a, T> = [&'a [T]; 2];

/// The pairs in use, oldest first.
#[derive(Clone)]
pub(crate) struct Pairs<'a, T> {
    slots: &'a [[Vec<T>; 2]],
    order: std::slice::Iter<'a, usize>,
}

impl<'a, T> Pairs<'a, T> {
    pub fn new(slots: &'a [[Vec<T>; 2]], order: &'a [usize]) -> Self {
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
    while let Some(first) = pairs.next() {
        // A last pair without a partner is swept twice over, from the cache.
        let second = pairs.next();
        let both = [first, second.unwrap_or(first)].map(|pair| pair.map(|v| &v[range.clone()]));
        let totals = sweep(both, inputs, factors);
        let totals = totals[..1 + usize::from(second.is_some())].as_flattened().as_flattened();
        totals.iter().zip(&mut sums).for_each(|(total, sum)| *sum += total);
    }
}

#[allow(clippy::needless_range_loop)] // Indexed loops of fixed length are what the vectorizer recognizes.
fn sweep<T: Scalar, const R: usize, const K: usize>(
    pairs: [Pair<'_, T>; 2],
    inputs: [&[T]; R],
    factors: impl Fn([f64; R]) -> [[f64; 2]; K],
) -> [[[f64; 2]; K]; 2] {
    let (length, groups) = (pairs[0][0].len(), pairs[0][0].len() / LANES);
    let mut lanes = [[[[0.0; LANES]; 2]; K]; 2];
    if groups > 0 {
        simd(
            #[inline(always)]
            || {
                let vectors = [pairs[0][0], pairs[0][1], pairs[1][0], pairs[1][1]];
                let (vectors, inputs) = (grouped(vectors, groups), grouped(inputs, groups));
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
                    for v in 0..4 {
                        for k in 0..K {
                            for l in 0..LANES {
                                let term = vectors[v][g][l].widen() * weights[k][v % 2][l];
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
        for v in 0..4 {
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

/// Replaces each entry of `out`, which is the block `range` of its vector, by
/// `finish(that entry, Σ (a·w·s + b·y), the entries of inputs)`. The sum runs over the pairs
/// (s, y) with their coefficients [a, b].
#[allow(clippy::needless_range_loop)] // As above.
pub(crate) fn combine<'a, T: Scalar, const R: usize>(
    range: Range<usize>,
    mut terms: impl Iterator<Item = (Pair<'a, T>, [f64; 2])>,
    w: &[T],
    inputs: [&[T]; R],
    out: &mut [T],
    finish: impl Fn(f64, f64, [f64; R]) -> f64,
) {
    let (start, length) = (range.start, out.len());
    let buffer: &mut [f64] = if length <= SHORT { &mut [0.0; SHORT] } else { &mut [0.0; BLOCK] };
    simd(
        #[inline(always)]
        move || {
            let (sums, w) = (&mut buffer[..length], &w[start..][..length]);
            while let Some(([s, y], [a, b])) = terms.next() {
                let ([t, z], [c, d]) = terms.next().unwrap_or(([s, y], [0.0; 2]));
                let (s, y) = (&s[start..][..length], &y[start..][..length]);
                let (t, z) = (&t[start..][..length], &z[start..][..length]);
                for i in 0..length {
                    let steps = a * s[i].widen() + c * t[i].widen();
                    sums[i] += w[i].widen() * steps + (b * y[i].widen() + d * z[i].widen());
                }
            }
            let mut read: [&[T]; R] = [&[]; R];
            for r in 0..R {
                read[r] = &inputs[r][start..][..length];
            }
            for i in 0..length {
                let mut entries = [0.0; R];
                for r in 0..R {
                    entries[r] = read[r][i].widen();
                }
                out[i] = T::narrow(finish(out[i].widen(), sums[i], entries));
            }
        },
    );
}
