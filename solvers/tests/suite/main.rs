//! Tests of the solvers through the public API.

mod multistart;
mod primal_dual;
mod problems;
mod prox;
mod sqp;
