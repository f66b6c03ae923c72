//! Tests of the automatic preconditioner against matrices that are known entry by entry.

mod factors;
mod fallbacks;
mod memory;
mod model;
mod multigrid;
mod probing;
