//! Tests of the solvers through the public API.

mod problems;
mod prox;
mod sqp;
