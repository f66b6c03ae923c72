//! Memory for long vectors.

use crate::Scalar;

/// `length` zeros. Their memory is left untouched, so a workspace that is never used costs nothing.
pub fn zeros<T: Scalar>(length: usize) -> Vec<T> {
    let mut vector = vec![T::zero(); length];
    ask_for_huge_pages(&mut vector);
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

/// With 4 KiB pages, faults take a quarter of a solve with millions of variables, and they do not
/// run in parallel.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn ask_for_huge_pages<T>(vector: &mut [T]) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = vector.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let length = size_of_val(vector).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        // SAFETY: the range lies within `vector`, which is borrowed exclusively. This advice changes
        // how the range is backed, never its contents, and a refusal is harmless.
        unsafe { libc::madvise(start.add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn ask_for_huge_pages<T>(_: &mut [T]) {}
