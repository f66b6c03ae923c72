//! The ℓ1 norm, and the elastic net of which it is a case.

use super::{check_index, check_prox, check_weight, largest_index};
use crate::{CallbackResult, Error, Regularizer, Scalar};

/// r(x) = Σ λᵢ|xᵢ|, over all variables or some of them. It makes entries exactly zero.
///
/// ```
/// use exapen_core::{L1Norm, Regularizer};
///
/// let (mut norm, mut u) = (L1Norm::on(1..3, 2.0)?, [0.0; 3]);
/// norm.prox(&[1.0, 1.0, -5.0], &[1.0; 3], &mut u).unwrap();
/// assert_eq!(u, [1.0, 0.0, -3.0]);
/// # Ok::<(), exapen_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct L1Norm(Terms);

impl L1Norm {
    /// One weight for all variables.
    pub fn new(weight: f64) -> Result<Self, Error> {
        Terms::all([weight, 0.0]).map(Self)
    }

    /// One weight for the variables with these indices, counted from 0.
    pub fn on(indices: impl IntoIterator<Item = usize>, weight: f64) -> Result<Self, Error> {
        ElasticNet::on(indices, weight, 0.0).map(|net| Self(net.0))
    }

    /// A weight of its own for each variable that is named: pairs (index, weight).
    pub fn weighted(weights: impl IntoIterator<Item = (usize, f64)>) -> Result<Self, Error> {
        Terms::listed(weights.into_iter().map(|(index, weight)| (index, [weight, 0.0]))).map(Self)
    }
}

/// r(x) = Σ (λ₁|xᵢ| + ½λ₂xᵢ²), over all variables or some of them.
///
/// ```
/// use exapen_core::{ElasticNet, Regularizer};
///
/// assert_eq!(ElasticNet::new(1.0, 4.0)?.value(&[-3.0]).ok(), Some(21.0));
/// # Ok::<(), exapen_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ElasticNet(Terms);

impl ElasticNet {
    /// λ₁ = `l1` and λ₂ = `l2` for all variables.
    pub fn new(l1: f64, l2: f64) -> Result<Self, Error> {
        Terms::all([l1, l2]).map(Self)
    }

    /// The same for the variables with these indices, counted from 0.
    pub fn on(indices: impl IntoIterator<Item = usize>, l1: f64, l2: f64) -> Result<Self, Error> {
        let weights = [check_weight(l1)?, check_weight(l2)?];
        Terms::listed(indices.into_iter().map(|index| (index, weights))).map(Self)
    }
}

/// The weights [λ₁, λ₂].
#[derive(Clone, Debug)]
enum Terms {
    All([f64; 2]),
    Listed { terms: Vec<(usize, [f64; 2])>, largest: Option<usize> },
}

impl Terms {
    fn all([l1, l2]: [f64; 2]) -> Result<Self, Error> {
        Ok(Self::All([check_weight(l1)?, check_weight(l2)?]))
    }

    fn listed(terms: impl Iterator<Item = (usize, [f64; 2])>) -> Result<Self, Error> {
        let checked = terms.map(|(i, [l1, l2])| Ok((i, [check_weight(l1)?, check_weight(l2)?])));
        let terms: Vec<_> = checked.collect::<Result<_, Error>>()?;
        Ok(Self::Listed { largest: largest_index(terms.iter().map(|term| term.0))?, terms })
    }

    /// Calls `f(index, weights)` for each term.
    fn each(&self, count: usize, mut f: impl FnMut(usize, [f64; 2])) {
        match self {
            Self::All(weights) => (0..count).for_each(|index| f(index, *weights)),
            Self::Listed { terms, .. } => terms.iter().for_each(|term| f(term.0, term.1)),
        }
    }
}

macro_rules! implement {
    ($($name:ty),+) => {$(
        impl<T: Scalar> Regularizer<T> for $name {
            fn value(&mut self, x: &[T]) -> CallbackResult<T> {
                Regularizer::<T>::check_size(self, x.len())?;
                let mut sum = 0.0;
                self.0.each(x.len(), |i, [l1, l2]| {
                    let size = x[i].widen().abs();
                    sum += size * (l1 + 0.5 * l2 * size);
                });
                Ok(T::narrow(sum))
            }

            fn prox(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> CallbackResult {
                check_prox(self, [v, steps, out])?;
                out.copy_from_slice(v);
                self.0.each(v.len(), |i, [l1, l2]| {
                    let (v, step) = (v[i].widen(), steps[i].widen());
                    out[i] = T::narrow((v - v.max(-step * l1).min(step * l1)) / (1.0 + step * l2));
                });
                Ok(())
            }

            fn prox_derivative(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> CallbackResult {
                check_prox(self, [v, steps, out])?;
                out.fill(T::one());
                self.0.each(v.len(), |i, [l1, l2]| {
                    let (v, step) = (v[i].widen(), steps[i].widen());
                    out[i] = T::narrow(f64::from(v.abs() >= step * l1) / (1.0 + step * l2));
                });
                Ok(())
            }

            fn is_separable(&self) -> bool {
                true
            }

            fn check_size(&self, variable_count: usize) -> Result<(), Error> {
                match self.0 {
                    Terms::All(_) => Ok(()),
                    Terms::Listed { largest, .. } => check_index(largest, variable_count),
                }
            }
        }
    )+};
}

implement!(L1Norm, ElasticNet);
