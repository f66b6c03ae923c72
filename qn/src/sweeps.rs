//! The two passes over the stored pairs: products with them, and combinations of them.
//!
//! A sweep streams many pairs at once, so that the bus is never idle, while the vectors that all sweeps share stay in the cache. The
//! order of every sum is fixed, whatever the instruction set.

use std::array::from_fn;

use exapen_core::Scalar;
use exapen_core::internal::simd;

use crate::column::{Block, with_buffer};

/// Accumulators for each sum. With up to eight sums in a sweep, four fill the AVX2 registers.
const LANES: usize = 4;

/// The most pairs in one sweep: the default memory.
const WIDEST: usize = 6;

/// A block of a step and of its change of gradient.
pub(crate) type Pair<'a, S> = [Block<'a, S>; 2];

/// The entries of a pair, and their coefficients in a combination.
type Term<'a, S> = ([&'a [S]; 2], [f64; 2]);

/// Makes `K` factors [a, b] on a pair, and a term of one more sum, from the entries of the inputs and
/// of the newest pair.
pub(crate) trait Factors<const R: usize, const K: usize>:
    Fn([f64; R], [f64; 2]) -> ([[f64; 2]; K], f64) + Copy
{
}

impl<F, const R: usize, const K: usize> Factors<R, K> for F where
    F: Fn([f64; R], [f64; 2]) -> ([[f64; 2]; K], f64) + Copy
{
}

/// Adds `K` times two sums for each pair (s, y) to `sums`: Σ s·a and Σ y·b, for each of the
/// `factors` [a, b]. Returns the one more sum, if there is a pair.
#[inline(always)]
pub(crate) fn project<'a, T: Scalar, S: Scalar, const R: usize, const K: usize>(
    mut pairs: impl DoubleEndedIterator<Item = Pair<'a, S>> + Clone,
    inputs: [&[T]; R],
    factors: impl Factors<R, K>,
    sums: &mut [f64],
) -> f64 {
    let Some(newest) = pairs.clone().next_back() else { return 0.0 };
    let (mut sums, mut more) = (sums.as_chunks_mut::<2>().0.chunks_exact_mut(K), 0.0);
    // With two factors the sums of more than two pairs would not fit in the registers.
    while let Some((group, count)) = next_group(&mut pairs, if K == 1 { WIDEST } else { 2 }) {
        let mut add = |totals: &[[[f64; 2]; K]]| {
            for ((totals, [s, y]), sums) in totals[..count].iter().zip(group).zip(&mut sums) {
                for (sum, total) in sums.iter_mut().zip(totals) {
                    *sum = [sum[0] + s.size * total[0], sum[1] + y.size * total[1]];
                }
            }
        };
        let (entries, shared) = (|p: usize| group[p].map(|v| v.entries), (inputs, newest));
        more = if const { K == 1 } && count > 4 {
            sweep::<T, S, R, K, WIDEST>(from_fn(entries), shared, factors, &mut add)
        } else if const { K == 1 } && count > 2 {
            sweep::<T, S, R, K, 4>(from_fn(entries), shared, factors, &mut add)
        } else {
            sweep::<T, S, R, K, 2>(from_fn(entries), shared, factors, &mut add)
        };
    }
    more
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

/// One sweep of [`project`], which gives its pairs' sums to `add`.
#[allow(clippy::needless_range_loop)] // Indexed loops of fixed length are what the vectorizer recognizes.
fn sweep<T: Scalar, S: Scalar, const R: usize, const K: usize, const P: usize>(
    pairs: [[&[S]; 2]; P],
    (inputs, [s, y]): ([&[T]; R], Pair<'_, S>),
    factors: impl Factors<R, K>,
    add: &mut impl FnMut(&[[[f64; 2]; K]]),
) -> f64 {
    let (length, groups) = (pairs[0][0].len(), pairs[0][0].len() / LANES);
    let newest = move |a: S, b: S| [s.size * a.widen(), y.size * b.widen()];
    let mut lanes = ([[[[0.0; LANES]; 2]; K]; P], [0.0; LANES]);
    if groups > 0 {
        simd(
            #[inline(always)]
            || {
                let (vectors, inputs) = (grouped_pairs(pairs, groups), grouped(inputs, groups));
                let [s, y] = grouped([s.entries, y.entries], groups);
                let (mut sums, mut more) = lanes;
                for g in 0..groups {
                    let mut weights = [[[0.0; LANES]; 2]; K];
                    for l in 0..LANES {
                        let mut entries = [0.0; R];
                        for r in 0..R {
                            entries[r] = inputs[r][g][l].widen();
                        }
                        let (factors, term) = factors(entries, newest(s[g][l], y[g][l]));
                        more[l] += term;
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
                // Hiding the accumulators keeps the final additions from steering the vectorizer.
                lanes = std::hint::black_box((sums, more));
            },
        );
    }
    let total = |l: [f64; LANES]| (l[0] + l[1]) + (l[2] + l[3]);
    let (mut totals, mut more) =
        (lanes.0.map(|pair| pair.map(|sums| sums.map(total))), total(lanes.1));
    for i in groups * LANES..length {
        let entries = from_fn(|r| inputs[r][i].widen());
        let (factors, term) = factors(entries, newest(s.entries[i], y.entries[i]));
        more += term;
        for v in 0..2 * P {
            for k in 0..K {
                totals[v / 2][k][v % 2] += pairs[v / 2][v % 2][i].widen() * factors[k][v % 2];
            }
        }
    }
    add(&totals);
    more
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
    pairs: [[&[T]; 2]; P],
    groups: usize,
) -> [[&[[T; LANES]]; 2]; P] {
    let mut all: [[&[[T; LANES]]; 2]; P] = [[&[]; 2]; P];
    for p in 0..P {
        all[p] = grouped(pairs[p], groups);
    }
    all
}

/// Replaces each entry of `out` by `finish(that entry, Σ (a·w·s + b·y), the entries of inputs)`. The
/// sum runs over the pairs (s, y) with their coefficients [a, b].
pub(crate) fn combine<'a, T: Scalar, S: Scalar, const R: usize>(
    terms: impl Iterator<Item = (Pair<'a, S>, [f64; 2])>,
    w: &[T],
    inputs: [&[T]; R],
    out: &mut [T],
    finish: impl Fn(f64, f64, [f64; R]) -> f64 + Copy,
) {
    let mut terms =
        terms.map(|([s, y], [a, b])| ([s.entries, y.entries], [a * s.size, b * y.size])).peekable();
    let Some((mut group, mut count)) = next_group(&mut terms, WIDEST) else {
        return accumulate::<T, S, T, R, 0>([], (w, None), inputs, out, finish);
    };
    if terms.peek().is_none() {
        return accumulate_any((group, count), (w, None), inputs, out, finish);
    }
    with_buffer(out.len(), |sums: &mut [f64]| {
        while let Some(next) = next_group(&mut terms, WIDEST) {
            accumulate(group, (w, None), [], sums, |earlier, sum, []| earlier + sum);
            (group, count) = next;
        }
        accumulate_any((group, count), (w, Some(sums)), inputs, out, finish);
    });
}

/// [`accumulate`] for the first `count` terms, by the narrowest sweep that holds them.
fn accumulate_any<T: Scalar, S: Scalar, const R: usize>(
    (group, count): ([Term<'_, S>; WIDEST], usize),
    shared: (&[T], Option<&[f64]>),
    inputs: [&[T]; R],
    out: &mut [T],
    finish: impl Fn(f64, f64, [f64; R]) -> f64 + Copy,
) {
    let term = |p: usize| (group[p].0, if p < count { group[p].1 } else { [0.0; 2] });
    match count {
        5.. => accumulate::<T, S, T, R, WIDEST>(from_fn(term), shared, inputs, out, finish),
        3.. => accumulate::<T, S, T, R, 4>(from_fn(term), shared, inputs, out, finish),
        _ => accumulate::<T, S, T, R, 2>(from_fn(term), shared, inputs, out, finish),
    }
}

/// One sweep of [`combine`], whose sums start from `carried` if there were sweeps before it.
#[allow(clippy::needless_range_loop)] // As above.
fn accumulate<T: Scalar, S: Scalar, V: Scalar, const R: usize, const P: usize>(
    terms: [Term<'_, S>; P],
    (w, carried): (&[T], Option<&[f64]>),
    inputs: [&[T]; R],
    out: &mut [V],
    finish: impl Fn(f64, f64, [f64; R]) -> f64 + Copy,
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
