//! Symmetric equilibration of the saddle-point matrix.
//!
//! Many scalings give every row a largest entry of 1, and they differ in which pivots look stable.
//! At most m variables can be pivoted together with a constraint. So the m variables with the
//! least curvature for their column of J are scaled by that column, and the others by their
//! curvature, which makes them acceptable pivots on their own.

use super::Saddle;
use crate::storage::refill;

/// Sets `scale` for the variables and then the constraints: 0 for those held or dropped.
pub(super) fn equilibrate(saddle: &Saddle, scale: &mut Vec<f64>, work: &mut [Vec<f64>; 2]) {
    let (n, m) = (saddle.diagonal.len(), saddle.e.len());
    let (pattern, values) = saddle.jacobian;
    let row = |i: usize| pattern.row(i).iter().zip(&values[pattern.span(i)]);
    let kept = |i: &usize| saddle.e[*i] < f64::INFINITY;
    let free = |j: usize| saddle.diagonal[j] < f64::INFINITY;
    refill(scale, n + m, 0.0);
    let (curvature, row_scale) = scale.split_at_mut(n);
    let [reach, ratios] = work;

    curvature.iter_mut().zip(saddle.diagonal).for_each(|(h, d)| *h = d.abs());
    if let Some((pattern, values)) = saddle.hessian {
        for i in (0..n).filter(|&i| free(i)) {
            for (&j, value) in pattern.row(i).iter().zip(&values[pattern.span(i)]) {
                if j <= i && free(j) {
                    curvature[i] = curvature[i].max(value.abs());
                    curvature[j] = curvature[j].max(value.abs());
                }
            }
        }
    }

    // The square of each column's largest entry, once the rows have largest entry 1.
    refill(reach, n, 0.0);
    for i in (0..m).filter(kept) {
        let sizes = row(i).filter(|(j, _)| free(**j)).map(|(_, value)| value.abs());
        let inverse = usable(1.0 / sizes.fold(0.0, f64::max));
        row(i).for_each(|(&j, value)| reach[j] = reach[j].max((value * inverse).powi(2)));
    }
    ratios.clear();
    ratios.reserve_exact(n);
    ratios.extend(curvature.iter().zip(&*reach).map(|(h, r)| h / r).filter(|t| t.is_finite()));
    let flat = ratios.iter().filter(|&&t| t == 0.0).count();
    let paired = (0..m).filter(kept).count().max(flat);
    let level = match ratios.len().checked_sub(1) {
        Some(last) => usable(*ratios.select_nth_unstable_by(paired.min(last), f64::total_cmp).1),
        None => 1.0,
    };
    for (j, h) in curvature.iter_mut().enumerate() {
        *h = if free(j) { usable(1.0 / h.max(level * reach[j]).sqrt()) } else { 0.0 };
    }
    for i in (0..m).filter(kept) {
        let sizes = row(i).map(|(&j, value)| (value * curvature[j]).abs());
        row_scale[i] = usable(1.0 / sizes.fold(saddle.e[i].sqrt(), f64::max));
    }
}

/// `scale`, or 1 where the data give none.
fn usable(scale: f64) -> f64 {
    if scale.is_normal() { scale } else { 1.0 }
}
