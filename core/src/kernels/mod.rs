//! Fused vector kernels: each is one pass over memory, with SIMD, threads and all-reduces.
//!
//! A kernel is written as a closure on the i-th entries of its vectors, in `f64`. A vector is cut
//! into blocks of fixed length whose sums are added in a fixed order, so the result does not
//! depend on the number of threads or on the instruction set.

mod agreement;
mod collective;
mod lanes;
mod memory;
mod pool;
mod split;
mod wakefulness;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use crate::{Communicator, Error, Scalar};
pub use lanes::simd;
use lanes::{larger, sweep};
pub use memory::{occupy, populate, reset, zeros};
use pool::Pool;
pub use split::{BLOCK, Threads};

/// The threads and the processes on which vector operations run.
///
/// The default is one process, and the `rayon` pool that is current at each call. Short vectors
/// never touch a pool. Clones share their pool and communicator. After a `fork`, the child starts
/// threads of its own.
///
/// ```
/// let kernels = exapen_core::Kernels::with_threads(1)?;
/// assert_eq!(kernels.dot(&[1.0, 2.0], &[3.0, 4.0])?, 11.0);
/// # Ok::<(), exapen_core::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Kernels {
    threads: Threads,
    group: Option<Rc<collective::Group>>,
}

impl std::fmt::Debug for Kernels {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Kernels")
            .field("threads", &self.threads)
            .field("ranks", &self.ranks())
            .finish()
    }
}

impl Kernels {
    /// Kernels on a pool of their own with this many threads. With 1 they run on the caller's
    /// thread, and with 0 on the current `rayon` pool.
    pub fn with_threads(threads: usize) -> Result<Self, Error> {
        let threads = match threads {
            0 => Threads::Current,
            1 => Threads::Caller,
            _ => Threads::Started(Arc::new(start_pool(threads)?)),
        };
        Ok(Self { threads, group: None })
    }

    /// The same kernels, for vectors that are spread over the communicator's processes.
    #[must_use]
    pub fn distributed(self, communicator: Rc<dyn Communicator>) -> Self {
        let group = collective::Group {
            communicator,
            buffer: RefCell::default(),
            deferred: Cell::new(None),
            last_result: Cell::new(None),
        };
        Self { group: Some(Rc::new(group)), ..self }
    }

    /// aᵀb over all processes.
    pub fn dot<T: Scalar>(&self, a: &[T], b: &[T]) -> Result<f64, Error> {
        crate::error::check_length("the second vector of a dot product", b.len(), a.len())?;
        self.sum([a, b], |[a, b]| [a * b]).map(|[dot]| dot)
    }

    /// ‖a‖∞ over all processes. It is infinite if any entry is NaN.
    pub fn norm_max<T: Scalar>(&self, a: &[T]) -> Result<f64, Error> {
        self.max([a], |[a]| [a.abs()]).map(|[norm]| norm.max(0.0))
    }
}

/// The kernels from which Exapen's crates build theirs. Vectors of unequal length are a bug in
/// the caller and panic. No program may rely on these methods.
#[doc(hidden)]
impl Kernels {
    /// The threads, for work that is no kernel.
    pub fn threads(&self) -> &Threads {
        &self.threads
    }

    /// Replaces the i-th entries of `outputs` by `f(those entries, the i-th entries of inputs)`.
    pub fn map<T: Scalar, const W: usize, const R: usize>(
        &self,
        outputs: [&mut [T]; W],
        inputs: [&[T]; R],
        f: impl Fn([f64; W], [f64; R]) -> [f64; W] + Sync,
    ) {
        let [] = self.local_map_sum(outputs, inputs, move |old, entries| (f(old, entries), []));
    }

    /// The sums of `f`'s terms over all entries and processes.
    pub fn sum<T: Scalar, const R: usize, const K: usize>(
        &self,
        inputs: [&[T]; R],
        f: impl Fn([f64; R]) -> [f64; K] + Sync,
    ) -> Result<[f64; K], Error> {
        self.map_sum([], inputs, move |[], entries| ([], f(entries)))
    }

    /// [`map`](Self::map) and [`sum`](Self::sum) in one pass.
    pub fn map_sum<T: Scalar, const W: usize, const R: usize, const K: usize>(
        &self,
        outputs: [&mut [T]; W],
        inputs: [&[T]; R],
        f: impl Fn([f64; W], [f64; R]) -> ([f64; W], [f64; K]) + Sync,
    ) -> Result<[f64; K], Error> {
        let mut sums = self.local_map_sum(outputs, inputs, f);
        self.all_sum(&mut sums).map(|()| sums)
    }

    /// [`map_sum`](Self::map_sum) on this process alone, for sums that share a later all-reduce.
    pub fn local_map_sum<T: Scalar, const W: usize, const R: usize, const K: usize>(
        &self,
        outputs: [&mut [T]; W],
        inputs: [&[T]; R],
        f: impl Fn([f64; W], [f64; R]) -> ([f64; W], [f64; K]) + Sync,
    ) -> [f64; K] {
        let length = common_length(&outputs, &inputs);
        let block = |start: usize, count: usize, outputs: [&mut [T]; W]| {
            sweep(start, count, outputs, &inputs, &f, 0.0, |a, b| a + b)
        };
        self.threads.fold(length, outputs, &block, |a, b| a + b)
    }

    /// The largest of `f`'s terms over all entries and processes: +∞ if any is NaN, and −∞ if
    /// there is none.
    pub fn max<T: Scalar, const R: usize, const K: usize>(
        &self,
        inputs: [&[T]; R],
        f: impl Fn([f64; R]) -> [f64; K] + Sync,
    ) -> Result<[f64; K], Error> {
        let mut largest = self.local_max(inputs, f);
        self.all_max(&mut largest).map(|()| largest)
    }

    /// [`max`](Self::max) on this process alone, for maxima that share a later all-reduce.
    pub fn local_max<T: Scalar, const R: usize, const K: usize>(
        &self,
        inputs: [&[T]; R],
        f: impl Fn([f64; R]) -> [f64; K] + Sync,
    ) -> [f64; K] {
        let terms = move |[]: [f64; 0], entries| ([], f(entries));
        let block = |start: usize, count: usize, []: [&mut [T]; 0]| {
            sweep(start, count, [], &inputs, &terms, f64::NEG_INFINITY, larger)
        };
        let largest = self.threads.fold(common_length(&[], &inputs), [], &block, larger);
        largest.map(|value| if value.is_nan() { f64::INFINITY } else { value })
    }

    /// Copies `from` into `to`.
    pub fn copy<T: Scalar>(&self, to: &mut [T], from: &[T]) {
        self.map([to], [from], |_, entry| entry);
    }

    /// Sets every entry to `value`.
    pub fn fill<T: Scalar>(&self, to: &mut [T], value: f64) {
        self.map([to], [], move |_, []| [value]);
    }

    /// y ← y + a·x.
    pub fn axpy<T: Scalar>(&self, y: &mut [T], a: f64, x: &[T]) {
        self.map([y], [x], move |[y], [x]| [y + a * x]);
    }

    /// A kernel over a number of vectors that is known only at run time.
    ///
    /// Calls `f(range, outputs[range], block_sums)` for each block of at most [`BLOCK`] entries,
    /// with `block_sums` zeroed and as long as `sums`, and leaves this process's totals in `sums`.
    /// `scratch` grows to one set of sums for each block and is then reused.
    pub fn local_blocks<T: Scalar, const W: usize>(
        &self,
        length: usize,
        outputs: [&mut [T]; W],
        sums: &mut [f64],
        scratch: &mut Vec<f64>,
        f: &split::BlockKernel<'_, T, W>,
    ) {
        assert!(
            outputs.iter().all(|output| output.len() == length),
            "a kernel's vectors differ in length"
        );
        scratch.clear();
        scratch.resize(length.div_ceil(BLOCK) * sums.len(), 0.0);
        self.threads.each(length, outputs, scratch, sums.len(), f);
        sums.fill(0.0);
        for block in scratch.chunks_exact(sums.len().max(1)) {
            sums.iter_mut().zip(block).for_each(|(sum, term)| *sum += term);
        }
    }
}

fn start_pool(threads: usize) -> Result<Pool, Error> {
    Pool::start(threads)
        .map_err(|error| Error::InvalidInput(format!("cannot start {threads} threads: {error}")))
}

fn common_length<T>(outputs: &[&mut [T]], inputs: &[&[T]]) -> usize {
    let mut lengths = outputs.iter().map(|v| v.len()).chain(inputs.iter().map(|v| v.len()));
    let length = lengths.next().unwrap_or(0);
    assert!(lengths.all(|other| other == length), "a kernel's vectors differ in length");
    length
}
