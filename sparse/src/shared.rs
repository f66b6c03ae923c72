//! A pass over a vector that the threads share.

use exapen_core::internal::Threads;

/// Fewer entries than this stay on one thread.
const SHARED_ENTRIES: usize = 1 << 15;

/// Replaces each entry of `out` by `f(first + its index, it)`.
pub(crate) fn update(
    threads: &Threads,
    (first, out): (usize, &mut [f64]),
    f: &(impl Fn(usize, f64) -> f64 + Sync),
) {
    if out.len() < SHARED_ENTRIES || threads.count() == 1 {
        return out.iter_mut().zip(first..).for_each(|(out, i)| *out = f(i, *out));
    }
    let half = out.len() / 2;
    let (low, high) = out.split_at_mut(half);
    threads.both(&mut || update(threads, (first, low), f), &mut || {
        update(threads, (first + half, high), f)
    });
}
