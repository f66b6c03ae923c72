//! Tests of `exapen-core`.

mod adapters;
mod check;
mod kernels;
mod pattern;
mod regularizers;

use exapen_core::internal::Random;

fn random_vector(random: &mut Random, length: usize) -> Vec<f64> {
    (0..length).map(|_| random.probe()).collect()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.iter().zip(expected) {
        assert!((a - b).abs() <= 1e-11 * (1.0 + b.abs()), "{found:?} is not {expected:?}");
    }
}
