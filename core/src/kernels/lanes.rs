//! The innermost loop of every kernel.

use crate::Scalar;

/// Independent accumulators. Their number is fixed, so that every instruction set adds the same
/// terms in the same order; eight fill two AVX2 registers and hide the latency of an addition.
const LANES: usize = 8;

/// Runs `f` compiled for the widest SIMD instructions of this processor. Mark the closure, and
/// what it calls, `#[inline(always)]`.
#[inline(always)]
pub fn simd<V>(f: impl FnOnce() -> V) -> V {
    pulp::Arch::new().dispatch(f)
}

/// The larger number, or NaN if either is NaN.
#[inline(always)]
pub(super) fn larger(a: f64, b: f64) -> f64 {
    if (b > a) | b.is_nan() { b } else { a }
}

/// Applies `f` to `count` entries: all of `outputs`, and those of `inputs` from `start` on.
#[inline(always)]
#[allow(clippy::needless_range_loop)] // Indexed loops of fixed length are what the vectorizer recognizes.
pub(super) fn sweep<T: Scalar, const W: usize, const R: usize, const K: usize>(
    start: usize,
    count: usize,
    outputs: [&mut [T]; W],
    inputs: &[&[T]; R],
    f: &impl Fn([f64; W], [f64; R]) -> ([f64; W], [f64; K]),
    identity: f64,
    combine: impl Fn(f64, f64) -> f64,
) -> [f64; K] {
    /// Terms wait in a buffer of this length, so that neither loop has a dependence between entries.
    const STRIP: usize = 16 * LANES;
    simd(
        #[inline(always)]
        move || {
            let mut lanes = [[identity; LANES]; K];
            let mut terms = [[identity; STRIP]; K];
            let mut done = 0;
            while done < count {
                let length = if K == 0 { count } else { STRIP.min(count - done) };
                let mut read: [&[T]; R] = [&[]; R];
                for r in 0..R {
                    read[r] = &inputs[r][start + done..][..length];
                }
                for w in 0..W {
                    assert!(outputs[w].len() >= done + length);
                }
                for i in 0..length {
                    let (mut old, mut entries) = ([0.0; W], [0.0; R]);
                    for w in 0..W {
                        old[w] = outputs[w][done + i].widen();
                    }
                    for r in 0..R {
                        entries[r] = read[r][i].widen();
                    }
                    let (new, term) = f(old, entries);
                    for w in 0..W {
                        outputs[w][done + i] = T::narrow(new[w]);
                    }
                    for k in 0..K {
                        terms[k][i] = term[k];
                    }
                }
                for k in 0..K {
                    let padded = length.next_multiple_of(LANES);
                    terms[k][length..padded].fill(identity);
                    for group in terms[k][..padded].as_chunks::<LANES>().0 {
                        for l in 0..LANES {
                            lanes[k][l] = combine(lanes[k][l], group[l]);
                        }
                    }
                }
                done += length;
            }
            let mut totals = [identity; K];
            for k in 0..K {
                for l in 0..LANES {
                    totals[k] = combine(totals[k], lanes[k][l]);
                }
            }
            totals
        },
    )
}
