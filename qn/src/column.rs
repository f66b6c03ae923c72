//! Storage for one vector of a pair.

use std::ops::Range;

use exapen_core::internal::{BLOCK, populate, simd, zeros};
use exapen_core::{Kernels, Scalar};

const CACHE_LINE: usize = 64;
const PAGE: usize = 4096;

/// Cache lines between the starts of successive columns within a page. It is odd, so that the first
/// 64 columns all differ.
const STAGGER: usize = 5;

/// A block no longer than this gets a short buffer, since clearing a long one would be most of
/// the work.
const SHORT: usize = 128;

/// Veltkamp's factor, which splits the digits of an `f32` off an `f64`.
const SPLITTER: f64 = ((1u64 << (f64::MANTISSA_DIGITS - f32::MANTISSA_DIGITS)) + 1) as f64;

/// The exponent's bits in the upper half of an `f64`.
const EXPONENT: u32 = (f64::INFINITY.to_bits() >> 32) as u32;

/// A rounded block's largest entry is stored as about this. That leaves 57 decades for the others,
/// and its products with other vectors far from overflow.
const LARGEST: f64 = (1u128 << 64) as f64;

/// `value` to the digits of an `f32`, whatever its size; NaN near overflow, where no pair is of use.
#[inline(always)]
pub(crate) fn rounded(value: f64) -> f64 {
    let spread = SPLITTER * value;
    spread - (spread - value)
}

/// Calls `f` with `length` zeros on the stack, at most a block of them.
#[inline(always)]
pub(crate) fn with_buffer<T: Scalar, V>(length: usize, f: impl FnOnce(&mut [T]) -> V) -> V {
    let buffer: &mut [T] =
        if length <= SHORT { &mut [T::zero(); SHORT] } else { &mut [T::zero(); BLOCK] };
    f(&mut buffer[..length])
}

/// One block of a column, whose values are `size` times its `entries`.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a, S> {
    pub entries: &'a [S],
    pub size: f64,
}

/// A vector that starts at its own place within a page. An allocator starts all long vectors at the
/// same one, and a sweep over a dozen of them then evicts its own cache lines before it has used them.
///
/// If `S` is narrower than the values, each block has a power of 2 as its size.
#[derive(Clone, Debug, Default)]
pub(crate) struct Column<S> {
    storage: Vec<S>,
    start: usize,
    sizes: Vec<f64>,
    is_written: bool,
}

impl<S: Scalar> Column<S> {
    /// `length` zeros, for the column with this number.
    pub fn new(length: usize, number: usize) -> Self {
        let padding = if length * size_of::<S>() >= PAGE { PAGE / size_of::<S>() } else { 0 };
        let mut storage: Vec<S> = zeros(length + padding);
        let place = (number + 1) * STAGGER * CACHE_LINE;
        let start =
            (place.wrapping_sub(storage.as_ptr().addr()) % PAGE / size_of::<S>()).min(padding);
        storage.truncate(start + length);
        Self { storage, start, sizes: vec![1.0; length.div_ceil(BLOCK)], is_written: false }
    }

    /// The block with this range, unless the column has been taken away.
    #[inline(always)]
    pub fn block(&self, range: Range<usize>) -> Option<Block<'_, S>> {
        let size = *self.sizes.get(range.start / BLOCK)?;
        Some(Block { entries: &self.storage[self.start..][range], size })
    }

    pub fn load<T: Scalar>(&self, out: &mut [T]) {
        let blocks = self.storage[self.start..].chunks(BLOCK).zip(&self.sizes);
        for (out, (entries, &size)) in out.chunks_mut(BLOCK).zip(blocks) {
            expand(Block { entries, size }, out);
        }
    }

    pub fn store<T: Scalar>(&mut self, kernels: &Kernels, scratch: &mut Vec<f64>, values: &[T]) {
        self.write(kernels, scratch, |range, entries, _| compress(&values[range], entries));
    }

    /// Lets `change` rewrite the values of each block.
    pub fn edit<T: Scalar>(
        &mut self,
        kernels: &Kernels,
        scratch: &mut Vec<f64>,
        change: impl Fn(Range<usize>, &mut [T]) + Sync,
    ) {
        self.write(kernels, scratch, |range, entries, size| {
            with_buffer(range.len(), |values| {
                expand(Block { entries, size }, values);
                change(range, values);
                compress(values, entries)
            })
        });
    }

    /// Calls `f(range, entries, size)` for each block, which returns its new size.
    fn write(
        &mut self,
        kernels: &Kernels,
        scratch: &mut Vec<f64>,
        f: impl Fn(Range<usize>, &mut [S], f64) -> f64 + Sync,
    ) {
        let (entries, sizes) = (&mut self.storage[self.start..], &self.sizes);
        if !std::mem::replace(&mut self.is_written, true) {
            populate(entries);
        }
        kernels.local_blocks(
            entries.len(),
            [entries],
            &mut [0.0],
            scratch,
            &|range, [out], new| {
                new[0] = f(range.clone(), out, sizes[range.start / BLOCK]);
            },
        );
        self.sizes.copy_from_slice(scratch);
    }
}

fn expand<S: Scalar, T: Scalar>(Block { entries, size }: Block<'_, S>, out: &mut [T]) {
    simd(
        #[inline(always)]
        move || out.iter_mut().zip(entries).for_each(|(v, e)| *v = T::narrow(size * e.widen())),
    );
}

/// Sets a block's `entries` and returns its size. Values that came from a block are kept exactly.
fn compress<T: Scalar, S: Scalar>(values: &[T], entries: &mut [S]) -> f64 {
    simd(
        #[inline(always)]
        move || {
            if const { S::EPSILON <= T::EPSILON } {
                entries.iter_mut().zip(values).for_each(|(e, v)| *e = S::narrow(v.widen()));
                return 1.0;
            }
            // The upper halves hold the exponents, and every instruction set compares those fast.
            let exponent = |v: &T| (rounded(v.widen()).to_bits() >> 32) as u32 & EXPONENT;
            let power =
                f64::from_bits(u64::from(values.iter().map(exponent).fold(0, u32::max)) << 32);
            let size = (power / LARGEST).max(f64::MIN_POSITIVE);
            let factor = 1.0 / size;
            for (entry, value) in entries.iter_mut().zip(values) {
                *entry = S::narrow(rounded(value.widen()) * factor);
            }
            size
        },
    )
}
