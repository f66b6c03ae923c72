//! Index lists, and the accounting of memory.

use exapen_core::Pattern;

/// Stands for "no index".
pub(crate) const NONE: u32 = u32::MAX;

/// Indices have 32 bits, and the ordering needs signed room for about three per entry.
pub(crate) const MOST_ENTRIES: usize = i32::MAX as usize / 4;

/// The bytes that some vectors hold.
macro_rules! held {
    ($($vector:expr),+) => { 0 $(+ $crate::storage::capacity_bytes(&$vector))+ };
}
pub(crate) use held;

pub(crate) fn capacity_bytes<T>(vector: &Vec<T>) -> usize {
    vector.capacity() * size_of::<T>()
}

/// Makes `vector` hold `length` copies of `value`, with no spare room if it has to grow.
pub(crate) fn refill<T: Clone>(vector: &mut Vec<T>, length: usize, value: T) {
    vector.clear();
    vector.reserve_exact(length);
    vector.resize(length, value);
}

/// The (row, column) of each entry, in the order of the values.
pub(crate) fn entries(pattern: &Pattern) -> impl Iterator<Item = (usize, usize)> + Clone {
    (0..pattern.rows()).flat_map(|i| pattern.row(i).iter().map(move |&j| (i, j)))
}

/// Lists stored end to end.
#[derive(Debug, Default)]
pub(crate) struct Lists<T> {
    pub starts: Vec<u32>,
    pub items: Vec<T>,
}

impl<T: Copy + Default> Lists<T> {
    /// Sorts (list, item) pairs into `count` lists, each in the order given.
    pub fn group(count: usize, pairs: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        let mut starts = vec![0; count + 2];
        pairs.clone().for_each(|(list, _)| starts[list + 2] += 1);
        (0..count).for_each(|list| starts[list + 2] += starts[list + 1]);
        let mut items = vec![T::default(); starts[count + 1] as usize];
        pairs.for_each(|(list, item)| {
            items[starts[list + 1] as usize] = item;
            starts[list + 1] += 1;
        });
        starts.pop();
        Self { starts, items }
    }

    pub fn shrink(&mut self) {
        self.starts.shrink_to_fit();
        self.items.shrink_to_fit();
    }

    pub fn count(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    #[inline]
    pub fn span(&self, list: usize) -> std::ops::Range<usize> {
        self.starts[list] as usize..self.starts[list + 1] as usize
    }

    #[inline]
    pub fn list(&self, list: usize) -> &[T] {
        &self.items[self.span(list)]
    }

    pub fn bytes(&self) -> usize {
        held!(self.starts, self.items)
    }
}
