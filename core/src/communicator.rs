//! The one operation that a distributed solve needs from its host.

use crate::CallbackResult;

/// How an all-reduce combines the processes' values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduction {
    /// Add them.
    Sum,
    /// Take the largest. No value is NaN.
    Max,
}

/// The processes that share a solve. Each owns a slice of every vector.
pub trait Communicator {
    /// This process's number, from 0.
    fn rank(&self) -> usize;

    /// The number of processes.
    fn size(&self) -> usize;

    /// Replaces each value by its reduction over all processes. Every process must receive the
    /// same bits, because the solver branches on them. A difference is an error.
    fn all_reduce(&self, values: &mut [f64], reduction: Reduction) -> CallbackResult;
}
