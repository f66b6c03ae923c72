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
    simd(
        #[inline(always)]
        move || {
            let mut write: [&mut [T]; W] = outputs;
            for w in 0..W {
                write[w] = &mut std::mem::take(&mut write[w])[..count];
            }
            let mut read = *inputs;
            for r in 0..R {
                read[r] = &read[r][start..][..count];
            }
            let mut lanes = [[identity; LANES]; K];
            let whole = count / LANES * LANES;
            let mut at = 0;
            while at < whole {
                let terms = group::<T, W, R, K, LANES>(at, &mut write, &read, f);
                for k in 0..K {
                    for l in 0..LANES {
                        lanes[k][l] = combine(lanes[k][l], terms[k][l]);
                    }
                }
                at += LANES;
            }
            // Hiding the accumulators keeps the final additions from steering the vectorizer.
            let lanes = std::hint::black_box(lanes);
            let mut totals = [identity; K];
            for at in whole..count {
                let terms = group::<T, W, R, K, 1>(at, &mut write, &read, f);
                for k in 0..K {
                    totals[k] = combine(totals[k], terms[k][0]);
                }
            }
            for k in 0..K {
                for l in 0..LANES {
                    totals[k] = combine(totals[k], lanes[k][l]);
                }
            }
            totals
        },
    )
}

/// Applies `f` to the `L` entries from `at` on. All are loaded before any is stored, so the
/// compiler need not ask whether the vectors overlap.
#[inline(always)]
#[allow(clippy::needless_range_loop)] // As in `sweep`.
fn group<T: Scalar, const W: usize, const R: usize, const K: usize, const L: usize>(
    at: usize,
    outputs: &mut [&mut [T]; W],
    inputs: &[&[T]; R],
    f: &impl Fn([f64; W], [f64; R]) -> ([f64; W], [f64; K]),
) -> [[f64; L]; K] {
    let (mut written, mut read, mut terms) =
        ([[T::zero(); L]; W], [[T::zero(); L]; R], [[0.0; L]; K]);
    for w in 0..W {
        written[w].copy_from_slice(&outputs[w][at..at + L]);
    }
    for r in 0..R {
        read[r].copy_from_slice(&inputs[r][at..at + L]);
    }
    for l in 0..L {
        let (mut old, mut entries) = ([0.0; W], [0.0; R]);
        for w in 0..W {
            old[w] = written[w][l].widen();
        }
        for r in 0..R {
            entries[r] = read[r][l].widen();
        }
        let (new, term) = f(old, entries);
        for w in 0..W {
            written[w][l] = T::narrow(new[w]);
        }
        for k in 0..K {
            terms[k][l] = term[k];
        }
    }
    for w in 0..W {
        outputs[w][at..at + L].copy_from_slice(&written[w]);
    }
    terms
}
