//! Symmetric equilibration of the saddle-point matrix.
//!
//! Many scalings give every row a largest entry of 1, and they differ in which pivots look stable.
//! Here a variable is scaled by its curvature or by its column of J, whichever is larger. Scaling
//! up a variable of tiny curvature would let it drown the others in its rows, and make independent
//! constraints look dependent; left alone, it is pivoted together with a constraint.

use super::Saddle;
use crate::storage::refill;

/// Sets `scale` for the variables and then the constraints: 0 for those held or dropped.
/// `reach` is workspace.
pub(super) fn equilibrate(saddle: &Saddle, scale: &mut Vec<f64>, reach: &mut Vec<f64>) {
    let (n, m) = (saddle.diagonal.len(), saddle.e.len());
    let (pattern, values) = saddle.jacobian;
    let row = |i: usize| pattern.row(i).iter().zip(&values[pattern.span(i)]);
    let kept = |i: &usize| saddle.e[*i] < f64::INFINITY;
    let free = |j: usize| saddle.diagonal[j] < f64::INFINITY;
    refill(scale, n + m, 0.0);
    let (curvature, row_scale) = scale.split_at_mut(n);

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
    for (j, h) in curvature.iter_mut().enumerate() {
        *h = if free(j) { usable(1.0 / h.max(reach[j]).sqrt()) } else { 0.0 };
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
