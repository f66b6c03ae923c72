//! Ready-made regularizers.

mod box_indicator;
mod group;
mod shrinkage;

pub use box_indicator::BoxIndicator;
pub use group::GroupNorm;
pub use shrinkage::{ElasticNet, L1Norm};

use crate::error::check_length;
use crate::{CallbackResult, Error, Regularizer, Scalar};

fn check_weight(weight: f64) -> Result<f64, Error> {
    if weight >= 0.0 && weight.is_finite() {
        return Ok(weight);
    }
    Err(Error::InvalidInput(format!(
        "a regularizer's weight must be finite and at least 0, but is {weight}"
    )))
}

/// The largest of `indices`, none of which may be there twice.
fn largest_index(indices: impl Iterator<Item = usize>) -> Result<Option<usize>, Error> {
    let mut sorted: Vec<_> = indices.collect();
    sorted.sort_unstable();
    match sorted.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => {
            Err(Error::InvalidInput(format!("the regularizer names variable {} twice", pair[0])))
        }
        None => Ok(sorted.last().copied()),
    }
}

fn check_index(largest: Option<usize>, count: usize) -> Result<(), Error> {
    largest.filter(|&index| index >= count).map_or(Ok(()), |index| {
        Err(Error::InvalidInput(format!(
            "the regularizer names variable {index}, but there are only {count}, counted from 0"
        )))
    })
}

/// Refuses arguments of a prox that do not fit each other or the regularizer.
fn check_prox<T: Scalar>(
    regularizer: &impl Regularizer<T>,
    [v, steps, out]: [&[T]; 3],
) -> CallbackResult {
    check_length("the vector of steps", steps.len(), v.len())?;
    check_length("the output of the prox", out.len(), v.len())?;
    Ok(regularizer.check_size(v.len())?)
}
