//! The factors on A's rows. A coarser level adds rows up, so they must be in the same units: those in
//! which the equation is a conservation law.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use exapen_core::Pattern;

use super::States;

/// Only entries of at least this share of their row's diagonal are accurate enough to compare.
const SIGNIFICANT: f64 = 1e-3;

/// Two entries mirror each other if they agree to this share.
const AGREEMENT: f64 = 1e-7;

/// The smallest diagonal entry, over the largest, whose row single precision holds with room to spare.
const RANGE: f64 = 1e-24;

/// The ways to choose them, from the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scaling {
    /// Those that make A symmetric, whatever its rows were multiplied by.
    Symmetric,
    AsGiven,
    UnitDiagonal,
}

impl Scaling {
    pub const ALL: [Self; 3] = [Self::Symmetric, Self::AsGiven, Self::UnitDiagonal];

    /// The factors, which make the largest entry of the diagonal 1 and none negative; if there are any.
    pub fn factors(self, jacobian: (&Pattern, &[f64]), states: &States) -> Option<Vec<f64>> {
        let diagonal = states.diagonal(jacobian);
        let mut factors = match self {
            Self::Symmetric => symmetrize(jacobian, states, &diagonal)?,
            Self::AsGiven => diagonal.iter().map(|d| d.signum()).collect(),
            Self::UnitDiagonal => diagonal.iter().map(|d| d.recip()).collect(),
        };
        let scaled =
            || factors.iter().zip(&diagonal).filter(|(_, d)| **d != 0.0).map(|(f, d)| f * d);
        let largest = scaled().fold(0.0, f64::max);
        if !(largest.is_normal() && scaled().all(|entry| entry >= RANGE * largest)) {
            return None;
        }
        // A row without a state is alone on every level, and any factor will do.
        factors
            .iter_mut()
            .zip(&diagonal)
            .for_each(|(f, &d)| *f = if d == 0.0 { 1.0 } else { *f / largest });
        Some(factors)
    }
}

/// Passes a factor from each row to its neighbours, and checks it where two paths meet. The first row
/// that has one goes next, so that memory is read in order.
fn symmetrize(jacobian: (&Pattern, &[f64]), states: &States, diagonal: &[f64]) -> Option<Vec<f64>> {
    let (mut factors, mut waiting) = (vec![0.0; diagonal.len()], BinaryHeap::new());
    for root in 0..diagonal.len() {
        if factors[root] != 0.0 || diagonal[root] == 0.0 {
            continue;
        }
        factors[root] = diagonal[root].recip();
        waiting.push(Reverse(root));
        while let Some(Reverse(i)) = waiting.pop() {
            let counts = |&(k, value): &(u32, f64)| {
                k as usize != i && value.abs() >= SIGNIFICANT * diagonal[i].abs()
            };
            for (k, value) in states.row(jacobian, i).filter(counts) {
                let (k, state) = (k as usize, states.of_rows[i] as usize);
                // Without a mirror image, it must be a boundary value, whose row has nothing else.
                let Some(mirror) =
                    jacobian.0.position(k, state).map(|at| jacobian.1[at]).filter(|&v| v != 0.0)
                else {
                    states
                        .row(jacobian, k)
                        .all(|(j, v)| j as usize == k || v == 0.0)
                        .then_some(())?;
                    continue;
                };
                let factor = factors[i] * value / mirror;
                if factors[k] == 0.0 && factor.is_normal() {
                    factors[k] = factor;
                    waiting.push(Reverse(k));
                } else if !((factors[k] - factor).abs() <= AGREEMENT * factor.abs()) {
                    return None;
                }
            }
        }
    }
    Some(factors)
}
