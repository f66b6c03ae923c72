//! Tests of the solvers through the public API.

mod multistart;
mod primal_dual;
mod lq_penalty;
mod problems;
mod prox;
mod prox_gradient;
mod sqp;
