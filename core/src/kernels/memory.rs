//! Memory for long vectors.

use crate::Scalar;

const PAGE: usize = 4 << 10;
const HUGE_PAGE: usize = 2 << 20;

/// A call to the system pays for itself from this many pages on.
const FEWEST_PAGES: usize = 8;

#[derive(Clone, Copy)]
enum Advice {
    /// With small pages, faults take a quarter of a solve with millions of variables, and they do not
    /// run in parallel.
    HugePages,
    /// Small pages come 30% faster all at once than by a fault each.
    Populate,
}

/// `length` zeros. Their memory is left untouched, so a workspace that is never used costs nothing.
pub fn zeros<T: Scalar>(length: usize) -> Vec<T> {
    let mut vector = vec![T::zero(); length];
    advise(&mut vector, Advice::HugePages);
    vector
}

/// Makes `vector` `length` zeros, in its own memory if that is enough.
pub fn reset<T: Scalar>(vector: &mut Vec<T>, length: usize) {
    if vector.capacity() < length {
        *vector = zeros(length);
    } else {
        vector.clear();
        vector.resize(length, T::zero());
    }
}

/// [`reset`] for a vector that is sure to be written.
pub fn occupy<T: Scalar>(vector: &mut Vec<T>, length: usize) {
    let is_new = vector.capacity() < length;
    reset(vector, length);
    if is_new {
        populate(vector);
    }
}

/// Gets the memory of an untouched vector that is about to be written. One that is sure to hold a huge
/// page is left to its faults, which are few, and which put each page near the thread that uses it.
pub fn populate<T>(vector: &mut [T]) {
    if (FEWEST_PAGES * PAGE..2 * HUGE_PAGE).contains(&size_of_val(vector)) {
        advise(vector, Advice::Populate);
    }
}

/// Gives the system advice on the whole pages within `vector`.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn advise<T>(vector: &mut [T], advice: Advice) {
    let (page, advice) = match advice {
        Advice::HugePages => (HUGE_PAGE, libc::MADV_HUGEPAGE),
        Advice::Populate => (PAGE, libc::MADV_POPULATE_WRITE),
    };
    let start = vector.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(page);
    let length = size_of_val(vector).saturating_sub(skipped) / page * page;
    if length > 0 {
        // SAFETY: the range lies within `vector`, which is borrowed exclusively. Either advice changes
        // how the range is backed, never its contents, and a refusal is harmless.
        unsafe { libc::madvise(start.add(skipped).cast(), length, advice) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise<T>(_: &mut [T], _: Advice) {}
