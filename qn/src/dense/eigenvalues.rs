//! The extreme eigenvalues of a small symmetric matrix, and a basis in which to find them.

use super::{dot, subtract};

/// A column whose squared sine against the columns before it is below this lies in their span.
const DEPENDENT: f64 = 4.0 * f64::EPSILON;

/// Halvings that take an interval of the matrix's size down to its rounding.
const BISECTIONS: usize = 56;

/// Writes rows of length `order` to `factor`, such that RᵀR is the Gram matrix with these entries,
/// by Cholesky's method with pivoting. Returns their number, which is at most `max_rank`.
pub(crate) fn gram_factor(
    order: usize,
    max_rank: usize,
    entry: impl Fn(usize, usize) -> f64,
    factor: &mut [f64],
    remaining: &mut [f64],
) -> usize {
    (0..order).for_each(|i| remaining[i] = entry(i, i));
    let max_rank = max_rank.min(order);
    for rank in 0..max_rank {
        let shares = (0..order).map(|i| (remaining[i] / entry(i, i), i));
        let best = shares.filter(|share| share.0 > DEPENDENT).max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, pivot)) = best else { return rank };
        let (done, row) = factor[..(rank + 1) * order].split_at_mut(rank * order);
        (0..order).for_each(|i| row[i] = entry(pivot, i));
        done.chunks_exact(order).for_each(|earlier| subtract(row, earlier[pivot], earlier));
        let length = remaining[pivot].sqrt();
        for (value, remaining) in row.iter_mut().zip(remaining.iter_mut()) {
            *value /= length;
            *remaining -= *value * *value;
        }
        remaining[pivot] = 0.0;
    }
    max_rank
}

/// The least and the greatest eigenvalue of a full symmetric matrix of order `n` ≥ 1, which is
/// overwritten.
pub(crate) fn extreme_eigenvalues(n: usize, a: &mut [f64], work: &mut [f64]) -> (f64, f64) {
    let size = a.iter().fold(0.0, |size, value| value.abs().max(size));
    if size == 0.0 {
        return (0.0, 0.0);
    }
    a.iter_mut().for_each(|value| *value /= size);
    let bound = dot(a, a).sqrt();
    tridiagonalize(n, a, work);
    // The signs of the pivots of T − x·I count the eigenvalues below x.
    let count_below = |x: f64| {
        let (mut pivot, mut count) = (1.0, 0);
        for i in 0..n {
            let coupling = if i > 0 { a[i * n + i - 1] } else { 0.0 };
            pivot = a[i * n + i] - x - coupling * coupling / pivot;
            if pivot == 0.0 {
                pivot = f64::MIN_POSITIVE;
            }
            count += usize::from(pivot < 0.0);
        }
        count
    };
    let [least, greatest] = [0, n - 1].map(|index| {
        let (mut low, mut high) = (-bound, bound);
        for _ in 0..BISECTIONS {
            let middle = 0.5 * (low + high);
            (low, high) = if count_below(middle) > index { (low, middle) } else { (middle, high) };
        }
        0.5 * (low + high) * size
    });
    (least, greatest)
}

/// Householder reflections, from the last row up, leave a similar tridiagonal matrix on and just
/// below the diagonal.
fn tridiagonalize(n: usize, a: &mut [f64], work: &mut [f64]) {
    for k in (2..n).rev() {
        let (leading, rest) = a.split_at_mut(k * n);
        let (v, p) = (&mut rest[..k], &mut work[..k]);
        let length = dot(v, v).sqrt().copysign(v[k - 1]);
        if length.abs() < f64::EPSILON * f64::EPSILON {
            continue;
        }
        v[k - 1] += length;
        let half_square = length * v[k - 1];
        (0..k).for_each(|i| p[i] = dot(&leading[i * n..], v) / half_square);
        let along = 0.5 * dot(p, v) / half_square;
        subtract(p, along, v);
        for (i, row) in leading.chunks_exact_mut(n).enumerate() {
            subtract(row, v[i], p);
            subtract(row, p[i], v);
        }
        v[k - 1] = -length;
    }
}
