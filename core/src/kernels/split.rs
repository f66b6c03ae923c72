//! Cuts a kernel into blocks and shares them among threads.

use std::ops::Range;
use std::sync::Arc;

use super::pool::{self, Pool};

/// Entries in a block. A dozen vectors of this length fit in a core's second-level cache.
pub const BLOCK: usize = 4096;

/// A piece shorter than this stays on one thread: waking another would take longer than the work.
const SHARED_LENGTH: usize = 16 * BLOCK;

/// Works on (start, count, outputs) and returns its terms.
type FoldKernel<'a, T, const W: usize, const K: usize> =
    dyn Fn(usize, usize, [&mut [T]; W]) -> [f64; K] + Sync + 'a;

/// Works on (range, outputs, sums).
pub type BlockKernel<'a, T, const W: usize> =
    dyn Fn(Range<usize>, [&mut [T]; W], &mut [f64]) + Sync + 'a;

/// The threads that share a piece of work.
#[derive(Clone, Debug, Default)]
pub enum Threads {
    /// The calling thread alone.
    Caller,
    /// The `rayon` pool that is current at each call.
    #[default]
    Current,
    /// A pool that Exapen has started.
    Started(Arc<Pool>),
}

impl Threads {
    /// How many they are. No result may depend on that.
    pub fn count(&self) -> usize {
        match self {
            Self::Caller => 1,
            Self::Current => pool::count_current(),
            Self::Started(pool) => pool.count(),
        }
    }

    /// Runs both, at the same time if a thread is free.
    pub fn both(&self, a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
        self.join(SHARED_LENGTH, a, b);
    }

    /// Combines the blocks' terms along a tree whose shape depends on `length` alone.
    pub(super) fn fold<T: Send, const W: usize, const K: usize>(
        &self,
        length: usize,
        outputs: [&mut [T]; W],
        kernel: &FoldKernel<'_, T, W, K>,
        combine: fn(f64, f64) -> f64,
    ) -> [f64; K] {
        self.fold_range(0..length, outputs, kernel, combine)
    }

    /// Runs `kernel` on each block, with that block's `width` entries of `sums`.
    pub(super) fn each<T: Send, const W: usize>(
        &self,
        length: usize,
        outputs: [&mut [T]; W],
        sums: &mut [f64],
        width: usize,
        kernel: &BlockKernel<'_, T, W>,
    ) {
        if length > 0 {
            self.each_range(0..length, outputs, sums, width, kernel);
        }
    }

    fn fold_range<T: Send, const W: usize, const K: usize>(
        &self,
        range: Range<usize>,
        outputs: [&mut [T]; W],
        kernel: &FoldKernel<'_, T, W, K>,
        combine: fn(f64, f64) -> f64,
    ) -> [f64; K] {
        let Some(half) = first_half(&range) else {
            return kernel(range.start, range.len(), outputs);
        };
        let (middle, (mut first, mut second)) = (range.start + half, split(outputs, half));
        let (mut a, mut b) = ([0.0; K], [0.0; K]);
        self.join(
            range.len(),
            &mut || a = self.fold_range(range.start..middle, reborrow(&mut first), kernel, combine),
            &mut || b = self.fold_range(middle..range.end, reborrow(&mut second), kernel, combine),
        );
        std::array::from_fn(|k| combine(a[k], b[k]))
    }

    fn each_range<T: Send, const W: usize>(
        &self,
        range: Range<usize>,
        outputs: [&mut [T]; W],
        sums: &mut [f64],
        width: usize,
        kernel: &BlockKernel<'_, T, W>,
    ) {
        let Some(half) = first_half(&range) else {
            return kernel(range, outputs, sums);
        };
        let (middle, (mut first, mut second)) = (range.start + half, split(outputs, half));
        let (first_sums, second_sums) = sums.split_at_mut(half / BLOCK * width);
        self.join(
            range.len(),
            &mut || {
                self.each_range(
                    range.start..middle,
                    reborrow(&mut first),
                    first_sums,
                    width,
                    kernel,
                )
            },
            &mut || {
                self.each_range(
                    middle..range.end,
                    reborrow(&mut second),
                    second_sums,
                    width,
                    kernel,
                )
            },
        );
    }

    /// Not generic, so that `rayon` is compiled once rather than for every kernel.
    fn join(&self, length: usize, a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
        match if length >= SHARED_LENGTH { self } else { &Self::Caller } {
            Self::Caller => _ = (a(), b()),
            Self::Current => pool::join_current(a, b),
            Self::Started(pool) => pool.join(a, b),
        }
    }
}

/// The length of a range's first half, in whole blocks; none if the range is a single block.
fn first_half(range: &Range<usize>) -> Option<usize> {
    (range.len() > BLOCK).then(|| range.len().div_ceil(BLOCK) / 2 * BLOCK)
}

fn split<T, const W: usize>(
    mut vectors: [&mut [T]; W],
    at: usize,
) -> ([&mut [T]; W], [&mut [T]; W]) {
    let first = std::array::from_fn(|w| {
        let (first, second) = std::mem::take(&mut vectors[w]).split_at_mut(at);
        vectors[w] = second;
        first
    });
    (first, vectors)
}

fn reborrow<'a, T, const W: usize>(vectors: &'a mut [&mut [T]; W]) -> [&'a mut [T]; W] {
    vectors.each_mut().map(|vector| &mut **vector)
}
