//! Tests of the solvers through the public API.

mod ask_tell;
mod distributed;
mod lq_penalty;
mod multistart;
mod options;
mod primal_dual;
mod problems;
mod prox;
mod prox_gradient;
mod ranks;
mod sqp;
