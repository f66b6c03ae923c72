//! The indicator function of a box.

use super::check_prox;
use crate::error::check_length;
use crate::{CallbackResult, Error, Regularizer, Scalar};

/// r(x) = 0 where lower ≤ x ≤ upper, and +∞ elsewhere. A start outside the box is moved into it,
/// and active bounds hold exactly.
///
/// ```
/// use exapen_core::{BoxIndicator, Regularizer};
///
/// let (mut indicator, mut u) = (BoxIndicator::new([0.0, 0.0], [1.0, f64::INFINITY])?, [0.0; 2]);
/// indicator.prox(&[3.0, 3.0], &[1.0; 2], &mut u).unwrap();
/// assert_eq!(u, [1.0, 3.0]);
/// # Ok::<(), exapen_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct BoxIndicator<T = f64> {
    lower: Vec<T>,
    upper: Vec<T>,
}

impl<T: Scalar> BoxIndicator<T> {
    /// The box with these bounds, one of each for every variable, infinite where there is none.
    pub fn new(lower: impl Into<Vec<T>>, upper: impl Into<Vec<T>>) -> Result<Self, Error> {
        let (lower, upper) = (lower.into(), upper.into());
        check_length("the upper side of the box", upper.len(), lower.len())?;
        for (i, (&low, &high)) in lower.iter().zip(&upper).enumerate() {
            if !(low <= high && low < T::infinity() && high > T::neg_infinity()) {
                return Err(Error::InvalidInput(format!(
                    "the box is empty: entry {i} has lower bound {low} and upper bound {high}"
                )));
            }
        }
        Ok(Self { lower, upper })
    }

    /// (vᵢ, the nearest number to it in the box) for each entry.
    fn nearest<'a>(&'a self, v: &'a [T]) -> impl Iterator<Item = (T, T)> + 'a {
        let sides = self.lower.iter().zip(&self.upper);
        v.iter().zip(sides).map(|(&v, (&low, &high))| (v, v.max(low).min(high)))
    }
}

impl<T: Scalar> Regularizer<T> for BoxIndicator<T> {
    fn value(&mut self, x: &[T]) -> CallbackResult<T> {
        self.check_size(x.len())?;
        Ok(if self.nearest(x).all(|(x, u)| x == u) { T::zero() } else { T::infinity() })
    }

    fn prox(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> CallbackResult {
        check_prox(self, [v, steps, out])?;
        out.iter_mut().zip(self.nearest(v)).for_each(|(out, (_, u))| *out = u);
        Ok(())
    }

    fn prox_derivative(&mut self, v: &[T], steps: &[T], out: &mut [T]) -> CallbackResult {
        check_prox(self, [v, steps, out])?;
        for (i, (v, u)) in self.nearest(v).enumerate() {
            out[i] = T::narrow(f64::from(v == u && self.lower[i] < self.upper[i]));
        }
        Ok(())
    }

    fn is_separable(&self) -> bool {
        true
    }

    fn check_size(&self, variable_count: usize) -> Result<(), Error> {
        check_length("the regularizer's box", self.lower.len(), variable_count)
    }
}
