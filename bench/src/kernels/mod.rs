//! The workloads that `exapen-bench kernels` and the `criterion` benchmarks time.

mod krylov;
mod report;
mod small;
mod streams;

pub use krylov::{KrylovMethod, SecondDifference};
pub use report::KernelBenchmark;
pub use small::SmallSolve;
pub use streams::{STREAMS, Stream, Vectors};
