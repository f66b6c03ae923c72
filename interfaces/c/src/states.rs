//! What a simulation code adds to its problem: states, their solves, and a metric.

use exapen::ask_tell::{Function, Offer, Outline};

use crate::arguments::{indices, required};
use crate::callbacks::{Callback, exapen_map_fn, exapen_product_fn};
use crate::problem::{edit, exapen_problem};

/// Names the states by their places in this process's x. With the state equations, their columns of
/// J form a square, invertible block A. `state_solve` takes x and r, which has an entry for each
/// state equation, and writes A^-1 r, which has one for each state. `adjoint_solve` writes A'^-1 r,
/// with the lengths exchanged. Both may be approximate. Both are null if the handler or the ask/tell
/// loop answers them, or with the option `automatic_solves`. If any process has states, every process
/// makes this call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_states(
    problem: Option<&exapen_problem>,
    length: i64,
    states: *const i64,
    state_solve: exapen_product_fn,
    adjoint_solve: exapen_product_fn,
) -> i32 {
    edit(problem, |problem| {
        if state_solve.or(adjoint_solve).is_some() {
            required("state_solve", state_solve).and(required("adjoint_solve", adjoint_solve))?;
        }
        // SAFETY: by the contract.
        let states = unsafe { indices("states", states, length) }?;
        problem.set(Function::StateSolve, Callback::Product(state_solve));
        problem.set(Function::AdjointSolve, Callback::Product(adjoint_solve));
        problem.change(|outline| outline.with_states(states))
    })
}

/// Names the equalities that determine the states, by their places in this process's c. The default
/// is all rows. Only over all processes must there be as many as there are states.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_state_equations(
    problem: Option<&exapen_problem>,
    length: i64,
    rows: *const i64,
) -> i32 {
    edit(problem, |problem| {
        // SAFETY: by the contract.
        let rows = unsafe { indices("rows", rows, length) }?;
        problem.change(|outline| outline.with_state_equations(rows))
    })
}

/// Makes a preconditioner of the solves of exapen_problem_set_states(), which must then be linear in
/// r and each other's transposes. It serves the methods that take no steps by those solves. Each
/// process needs a state for each of its rows, and all rows as state equations in their order. It and
/// a preconditioner of your own replace each other. Every process makes this call, or none.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_use_state_control_preconditioner(
    problem: Option<&exapen_problem>,
) -> i32 {
    edit(problem, |problem| problem.change(Outline::with_state_control_preconditioner))
}

/// Sets M v and M^-1 g, for a fixed symmetric positive definite M that measures steps in place of
/// the weights. The vectors hold the variables that are not states, in their order in x.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_set_metric(
    problem: Option<&exapen_problem>,
    product: exapen_map_fn,
    solve: exapen_map_fn,
) -> i32 {
    edit(problem, |problem| {
        required("product", product).and(required("solve", solve))?;
        problem.set(Function::MetricProduct, Callback::Map(product));
        problem.set(Function::MetricSolve, Callback::Map(solve));
        problem.offer(Offer::Metric)
    })
}
