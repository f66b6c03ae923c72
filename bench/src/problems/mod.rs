//! Problems written on Exapen's public API. The families of any size start from x = 0, and the
//! problems with many minima from random points.

/// The methods of `Problem` that only read a problem's field `data`.
macro_rules! data_methods {
    () => {
        fn variable_count(&self) -> usize {
            self.data.variable_weights.len()
        }

        fn constraint_count(&self) -> usize {
            self.data.constraint_weights.len()
        }

        fn variable_weights(&self) -> Option<&[f64]> {
            Some(&self.data.variable_weights)
        }

        fn constraint_weights(&self) -> Option<&[f64]> {
            Some(&self.data.constraint_weights)
        }

        fn variable_bounds(&self) -> Option<(&[f64], &[f64])> {
            self.data.bounds.as_ref().map(|(lower, upper)| (&lower[..], &upper[..]))
        }
    };
}

mod chain;
mod control3d;
mod convection;
mod convolution;
mod grid;
mod identification;
mod inversion;
mod kissing;
mod small;
mod unstructured;

use exapen::Error;

pub use chain::Chain;
pub use control3d::Control3d;
pub use convection::Convection;
pub use convolution::Convolution;
pub(crate) use grid::slab::Alone;
pub use grid::slab::Exchange;
pub use identification::Identification;
pub use inversion::{Accuracy, Inversion, Monitor, SolveCounts};
pub use kissing::Kissing;
pub use small::{hs79, markov_dubins};
pub use unstructured::Unstructured;

/// A solve holds about this many numbers for each grid point or time step, or more.
const NUMBERS_PER_POINT: usize = 16;

/// The vectors that describe a problem.
struct Data {
    variable_weights: Vec<f64>,
    constraint_weights: Vec<f64>,
    bounds: Option<(Vec<f64>, Vec<f64>)>,
}

impl Data {
    /// For a state, a control of cost β and an equation at each of `points` cells of this volume.
    fn tracking(points: usize, volume: f64, beta: f64) -> Self {
        let variable_weights = two_blocks(points, volume, beta * volume);
        Self { variable_weights, constraint_weights: vec![volume; points], bounds: None }
    }
}

/// `first`, `length` times, and then `second` as often.
fn two_blocks(length: usize, first: f64, second: f64) -> Vec<f64> {
    let block = |value| std::iter::repeat_n(value, length);
    block(first).chain(block(second)).collect()
}

/// Refuses a size of 0, and one with more `points` than this process can get memory for.
fn check_size(size: usize, points: usize) -> Result<(), Error> {
    let fits = Vec::<f64>::new().try_reserve_exact(points.saturating_mul(NUMBERS_PER_POINT));
    match (size, std::hint::black_box(fits)) {
        (0, _) => Err(Error::InvalidInput("the size must be at least 1".into())),
        (_, Err(_)) => Err(Error::InvalidInput(format!("size {size} does not fit in memory"))),
        _ => Ok(()),
    }
}

fn check_positive(name: &str, value: f64) -> Result<(), Error> {
    if value > 0.0 && value.is_finite() {
        return Ok(());
    }
    Err(Error::InvalidInput(format!("{name} must be positive and finite, but is {value}")))
}
