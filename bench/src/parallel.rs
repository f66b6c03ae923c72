//! Loops over chunks of vectors, with SIMD and threads, whose results depend on neither.

use std::ops::Range;

/// Fewer entries than this stay on one thread: waking another would take longer than the work.
const SHARED_LENGTH: usize = 1 << 15;

/// Entries in a chunk, where a problem has no planes or rows to go by.
pub(crate) const CHUNK: usize = 4096;

/// Runs `f` compiled for this processor's widest SIMD instructions. Mark it `#[inline(always)]`.
#[inline(always)]
pub(crate) fn simd<V>(f: impl FnOnce() -> V) -> V {
    pulp::Arch::new().dispatch(f)
}

/// The number of threads worth using on this many entries.
pub(crate) fn threads_for(length: usize) -> usize {
    if length < SHARED_LENGTH { 1 } else { rayon::current_num_threads() }
}

/// Calls `f(k, the k-th chunk of each output)` for every chunk of `size` entries. The outputs are
/// equally long.
pub(crate) fn each_chunk<T: Send, const W: usize>(
    outputs: [&mut [T]; W],
    size: usize,
    f: impl Fn(usize, [&mut [T]; W]) + Sync,
) {
    let chunks = 0..outputs[0].len().div_ceil(size);
    split(chunks, size, outputs, &|k, outputs| {
        f(k, outputs);
        0.0
    });
}

/// Sets `out[i] = f(i)`.
pub(crate) fn fill(out: &mut [f64], f: impl Fn(usize) -> f64 + Sync) {
    each_chunk([out], CHUNK, |k, [out]| {
        out.iter_mut().zip(k * CHUNK..).for_each(|(out, i)| *out = f(i));
    });
}

/// Sets the k-th group of K entries of `out` to `f(k)`.
pub(crate) fn fill_groups<const K: usize>(out: &mut [f64], f: impl Fn(usize) -> [f64; K] + Sync) {
    each_chunk([out], K * CHUNK, |chunk, [out]| {
        out.as_chunks_mut().0.iter_mut().zip(chunk * CHUNK..).for_each(|(out, k)| *out = f(k));
    });
}

/// Σ `f(k)` over `count` chunks of `size` entries, added in an order that `count` alone decides.
pub(crate) fn sum_chunks(count: usize, size: usize, f: impl Fn(usize) -> f64 + Sync) -> f64 {
    split::<f64, 0>(0..count, size, [], &|k, []| f(k))
}

/// Σ `f(i)` for i below `length`.
pub(crate) fn sum(length: usize, f: impl Fn(usize) -> f64 + Sync) -> f64 {
    let chunk = |k: usize| (k * CHUNK..length.min((k + 1) * CHUNK)).map(&f).sum();
    sum_chunks(length.div_ceil(CHUNK), CHUNK, chunk)
}

type ChunkKernel<'a, T, const W: usize> = dyn Fn(usize, [&mut [T]; W]) -> f64 + Sync + 'a;

fn split<T: Send, const W: usize>(
    chunks: Range<usize>,
    size: usize,
    mut outputs: [&mut [T]; W],
    f: &ChunkKernel<'_, T, W>,
) -> f64 {
    let half = match chunks.len() {
        0 => return 0.0,
        1 => return f(chunks.start, outputs),
        count => count / 2,
    };
    let firsts = outputs.each_mut().map(|output| {
        let (first, second) = std::mem::take(output).split_at_mut(half * size);
        *output = second;
        first
    });
    let first = || split(chunks.start..chunks.start + half, size, firsts, f);
    let second = || split(chunks.start + half..chunks.end, size, outputs, f);
    let shared = threads_for(chunks.len() * size) > 1;
    let (a, b) = if shared { rayon::join(first, second) } else { (first(), second()) };
    a + b
}
