//! Storage for one vector of a pair.

use std::ops::{Deref, DerefMut};

use exapen_core::Scalar;
use exapen_core::internal::zeros;

const CACHE_LINE: usize = 64;
const PAGE: usize = 4096;

/// Cache lines between the starts of successive columns within a page. It is odd, so that the first
/// 64 columns all differ.
const STAGGER: usize = 5;

/// A vector that starts at its own place within a page. An allocator starts all long vectors at the
/// same one, and a sweep over a dozen of them then evicts its own cache lines before it has used them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Column<T> {
    storage: Vec<T>,
    start: usize,
}

impl<T: Scalar> Column<T> {
    /// `length` zeros, for the column with this number.
    pub fn new(length: usize, number: usize) -> Self {
        let padding = if length * size_of::<T>() >= PAGE { PAGE / size_of::<T>() } else { 0 };
        let mut storage: Vec<T> = zeros(length + padding);
        let place = (number + 1) * STAGGER * CACHE_LINE;
        let start =
            (place.wrapping_sub(storage.as_ptr().addr()) % PAGE / size_of::<T>()).min(padding);
        storage.truncate(start + length);
        Self { storage, start }
    }
}

impl<T> Deref for Column<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.storage[self.start..]
    }
}

impl<T> DerefMut for Column<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..]
    }
}
