//! The nonsmooth term r. Setting one replaces the last.

use exapen::ask_tell::{Function, Offer};
use exapen::{BoxIndicator, ElasticNet, Error, GroupNorm, L1Norm, Regularizer};

use crate::arguments::{array, count, expect, indices, range, required};
use crate::callbacks::{Callback, exapen_map_fn, exapen_product_fn};
use crate::errors::invalid;
use crate::problem::{Definition, edit, exapen_problem};

fn install(
    problem: &mut Definition,
    term: impl Regularizer + Clone + Send + 'static,
) -> Result<(), Error> {
    term.check_size(problem.n)?;
    problem.change(|outline| outline.with_regularizer(term))
}

/// Sets a convex r by its value and its prox: given v and positive steps, the u that minimizes
/// r(u) + the sum of (u[i] - v[i])^2 / (2 steps[i]). `derivative`, which may be null, gives
/// du[i]/dv[i]. `separable` is nonzero if r is a sum of functions of one variable each.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_set_regularizer(
    problem: Option<&exapen_problem>,
    value: exapen_map_fn,
    prox: exapen_product_fn,
    derivative: exapen_product_fn,
    separable: i32,
) -> i32 {
    edit(problem, |problem| {
        required("value", value)?;
        required("prox", prox)?;
        problem.set(Function::RegularizerValue, Callback::Map(value));
        problem.set(Function::Prox, Callback::Product(prox));
        problem.set(Function::ProxDerivative, Callback::Product(derivative));
        problem.offer(if separable == 0 {
            Offer::Regularizer
        } else {
            Offer::SeparableRegularizer
        })?;
        derivative.map_or(Ok(()), |_| problem.offer(Offer::ProxDerivative))
    })
}

/// Sets r to the sum of weights[i] |x[i]|. A weight may be 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_l1_norm(
    problem: Option<&exapen_problem>,
    n: i64,
    weights: *const f64,
) -> i32 {
    edit(problem, |problem| {
        let n = expect("`weights`", n, problem.n)?;
        // SAFETY: by the contract.
        let weights = unsafe { array("weights", weights, n) }?;
        install(problem, L1Norm::weighted(weights.iter().copied().enumerate())?)
    })
}

/// Sets r to the sum of l1 |x[i]| + l2 x[i]^2 / 2 over the `length` listed variables, or over all
/// of them if `length` is -1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_elastic_net(
    problem: Option<&exapen_problem>,
    l1: f64,
    l2: f64,
    length: i64,
    variables: *const i64,
) -> i32 {
    edit(problem, |problem| {
        let net = match length {
            -1 => ElasticNet::new(l1, l2),
            // SAFETY: by the contract.
            _ => ElasticNet::on(unsafe { indices("variables", variables, length) }?, l1, l2),
        };
        install(problem, net?)
    })
}

/// Sets r to the sum of weights[g] times the 2-norm of group g, which has the variables from
/// variables[starts[g]] to before variables[starts[g + 1]]. No variable may be in two groups.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_group_norm(
    problem: Option<&exapen_problem>,
    groups: i64,
    weights: *const f64,
    starts: *const i64,
    entries: i64,
    variables: *const i64,
) -> i32 {
    edit(problem, |problem| {
        // SAFETY: by the contract.
        let (weights, starts, variables) = unsafe {
            (
                array("weights", weights, count("the number of groups", groups)?)?,
                indices("starts", starts, groups + 1)?,
                indices("variables", variables, entries)?,
            )
        };
        if starts[0] != 0 || starts[weights.len()] != variables.len() || !starts.is_sorted() {
            return Err(invalid(format!(
                "`starts` must ascend from 0 to the number of entries, {entries}"
            )));
        }
        let members = starts.windows(2).map(|ends| variables[ends[0]..ends[1]].iter().copied());
        install(problem, GroupNorm::new(members.zip(weights.iter().copied()))?)
    })
}

/// Sets r to 0 within this box and infinity outside it. One side may be null: no bounds.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_box_indicator(
    problem: Option<&exapen_problem>,
    n: i64,
    lower: *const f64,
    upper: *const f64,
) -> i32 {
    edit(problem, |problem| {
        // SAFETY: by the contract.
        let [lower, upper] = unsafe { range(n, problem.n, [lower, upper]) }?;
        install(problem, BoxIndicator::new(lower, upper)?)
    })
}
