//! The sum of the ℓ2 norms of groups of variables.

use std::ops::Range;

use super::{check_index, check_prox, check_weight, largest_index};
use crate::{CallbackResult, Error, Regularizer, Scalar};

/// Newton's method for a group's norm converges from below, and quadratically: this is only a cap.
const NEWTON_ITERATIONS: usize = 100;

/// r(x) = Σ λ_G‖x_G‖₂ over disjoint groups G of variables. It makes whole groups exactly zero.
///
/// ```
/// use exapen_core::{GroupNorm, Regularizer};
///
/// let mut norm = GroupNorm::new([(0..2, 1.0), (2..3, 10.0)])?;
/// assert_eq!(norm.value(&[3.0, 4.0, -1.0]).ok(), Some(15.0));
/// # Ok::<(), exapen_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct GroupNorm {
    indices: Vec<usize>,
    /// Each group's part of `indices`, and its weight, which is positive.
    groups: Vec<(Range<usize>, f64)>,
    largest: Option<usize>,
}

impl GroupNorm {
    /// From pairs (indices, weight), with indices counted from 0. A variable may be in no group.
    pub fn new<G: IntoIterator<Item = usize>>(
        groups: impl IntoIterator<Item = (G, f64)>,
    ) -> Result<Self, Error> {
        let (mut indices, mut ranges) = (Vec::new(), Vec::new());
        for (members, weight) in groups {
            let start = indices.len();
            indices.extend(members);
            if check_weight(weight)? > 0.0 {
                ranges.push((start..indices.len(), weight));
            }
        }
        Ok(Self { largest: largest_index(indices.iter().copied())?, indices, groups: ranges })
    }

    fn groups(&self) -> impl Iterator<Item = (&[usize], f64)> {
        self.groups.iter().map(|(range, weight)| (&self.indices[range.clone()], *weight))
    }
}

fn norm<T: Scalar>(members: &[usize], x: &[T]) -> f64 {
    members.iter().map(|&i| x[i].widen().powi(2)).sum::<f64>().sqrt()
}

/// The norm ν of a group's prox, whose entries are vᵢ·ν/(ν + λ·stepᵢ): the root of
/// Σ (vᵢ/(ν + λ·stepᵢ))² = 1, or 0 if there is none.
fn shrunk_norm<T: Scalar>(members: &[usize], weight: f64, v: &[T], steps: &[T]) -> f64 {
    let longest = members.iter().map(|&i| steps[i].widen()).fold(0.0, f64::max);
    let mut root = (norm(members, v) - weight * longest).max(0.0);
    for _ in 0..NEWTON_ITERATIONS {
        let (mut square, mut slope) = (0.0, 0.0);
        for &i in members {
            let denominator = root + weight * steps[i].widen();
            let term = (v[i].widen() / denominator).powi(2);
            (square, slope) = (square + term, slope + term / denominator);
        }
        let change = square * (square.sqrt() - 1.0) / slope;
        if !(change > f64::EPSILON * root) {
            break;
        }
        root += change;
    }
    root
}

impl<T: Scalar> Regularizer<T> for GroupNorm {
    fn value(&mut self, x: &[T]) -> CallbackResult<T> {
        check_index(self.largest, x.len())?;
        Ok(T::narrow(self.groups().map(|(members, weight)| weight * norm(members, x)).sum()))
    }

    fn prox(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> CallbackResult {
        check_prox(self, [v, steps, out])?;
        out.copy_from_slice(v);
        for (members, weight) in self.groups() {
            let size = shrunk_norm(members, weight, v, steps);
            for &i in members {
                let shrunk = v[i].widen() * (size / (size + weight * steps[i].widen()));
                out[i] = T::narrow(if size > 0.0 { shrunk } else { 0.0 });
            }
        }
        Ok(())
    }

    /// An estimate, from the diagonal of the norm's Hessian λ·(I − uuᵀ/ν²)/ν.
    fn prox_derivative(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> CallbackResult {
        check_prox(self, [v, steps, out])?;
        out.fill(T::one());
        for (members, weight) in self.groups() {
            let size = shrunk_norm(members, weight, v, steps);
            for &i in members {
                let pull = weight * steps[i].widen();
                let across = (1.0 - (v[i].widen() / (size + pull)).powi(2)).max(0.0);
                out[i] = T::narrow(if size > 0.0 { size / (size + pull * across) } else { 0.0 });
            }
        }
        Ok(())
    }

    fn check_size(&self, variable_count: usize) -> Result<(), Error> {
        check_index(self.largest, variable_count)
    }
}
