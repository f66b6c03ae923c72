//! Solves with the columns of a unit lower triangular factor, and with their transpose.

use exapen_core::internal::simd;

use super::blocks::Blocks;
use super::front::{WIDE_FRONT, subtract};

/// x ← L⁻¹x. `dense` has room for the largest front's unknowns.
pub(super) fn forward(factor: &Blocks, x: &mut [f64], dense: &mut [f64]) {
    simd(
        #[inline(always)]
        || forward_blocks(factor, x, dense),
    );
}

/// x ← L⁻ᵀx, likewise.
pub(super) fn backward(factor: &Blocks, x: &mut [f64], dense: &mut [f64]) {
    simd(
        #[inline(always)]
        || backward_blocks(factor, x, dense),
    );
}

#[inline(always)]
fn forward_blocks(factor: &Blocks, x: &mut [f64], dense: &mut [f64]) {
    let (mut all_unknowns, mut values) = (&factor.unknowns[..], &factor.values[..]);
    for shape in &factor.shapes {
        let (order, unknowns, mut column);
        order = shape.order as usize;
        (unknowns, all_unknowns) = all_unknowns.split_at(order);
        if order < WIDE_FRONT {
            for k in 0..shape.leading as usize {
                (column, values) = values.split_at(order - k - 1);
                let pivot = x[unknowns[k] as usize];
                let rows = unknowns[k + 1..].iter().zip(column);
                rows.for_each(|(&i, l)| x[i as usize] -= l * pivot);
            }
            continue;
        }
        let dense = &mut dense[..order];
        dense.iter_mut().zip(unknowns).for_each(|(v, &i)| *v = x[i as usize]);
        for k in 0..shape.leading as usize {
            (column, values) = values.split_at(order - k - 1);
            let pivot = dense[k];
            subtract(&mut dense[k + 1..], pivot, column);
        }
        dense.iter().zip(unknowns).for_each(|(v, &i)| x[i as usize] = *v);
    }
}

#[inline(always)]
fn backward_blocks(factor: &Blocks, x: &mut [f64], dense: &mut [f64]) {
    let (mut all_unknowns, mut values) = (&factor.unknowns[..], &factor.values[..]);
    for shape in factor.shapes.iter().rev() {
        let (order, unknowns, mut column);
        order = shape.order as usize;
        (all_unknowns, unknowns) = all_unknowns.split_at(all_unknowns.len() - order);
        let dense = &mut dense[..order];
        if order >= WIDE_FRONT {
            dense.iter_mut().zip(unknowns).for_each(|(v, &i)| *v = x[i as usize]);
        }
        for k in (0..shape.leading as usize).rev() {
            (values, column) = values.split_at(values.len() - (order - k - 1));
            if order < WIDE_FRONT {
                let rows = unknowns[k + 1..].iter().zip(column).rev();
                x[unknowns[k] as usize] -= rows.map(|(&i, l)| l * x[i as usize]).sum::<f64>();
            } else {
                dense[k] -= dot(column, &dense[k + 1..]);
                x[unknowns[k] as usize] = dense[k];
            }
        }
    }
}

/// aᵀb, from the last entries to the first. A solve with Lᵀ then reads the factor in one descending
/// stream, which the processor fetches ahead, and needs the newest entry of b last.
#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_rest, a), (b_rest, b)) = (a.as_rchunks::<8>(), b.as_rchunks::<8>());
    let mut sums = [0.0; 8];
    // Plain loops, because an iterator's `fold` may not be inlined into the code compiled for SIMD.
    for (a, b) in a.iter().zip(b).rev() {
        for k in 0..8 {
            sums[k] += a[k] * b[k];
        }
    }
    let [p, q, r, s] = std::array::from_fn(|k| sums[k] + sums[k + 4]);
    let mut sum = (p + r) + (q + s);
    for (a, b) in a_rest.iter().zip(b_rest).rev() {
        sum += a * b;
    }
    sum
}
