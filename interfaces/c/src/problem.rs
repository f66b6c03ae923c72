//! The problem: its outline and its callbacks.

use std::cell::RefCell;
use std::ffi::c_void;

use exapen::ask_tell::{Call, Function, Offer, Outline};
use exapen::{CallbackResult, Error, Pattern};

use crate::arguments::{
    array, count, expect, free_handle, give_handle, idle, indices, range, required,
};
use crate::callbacks::{
    Callback, Callbacks, exapen_handler_fn, exapen_hessian_fn, exapen_map_fn, exapen_observer_fn,
    exapen_point_fn, exapen_product_fn, exapen_update_fn,
};
use crate::errors::{boundary, invalid};
use crate::report::exapen_report;

/// EXAPEN_REQUEST_LINEARIZE.
pub const EXAPEN_OFFER_LINEARIZE: i32 = 101;
/// EXAPEN_REQUEST_HESSIAN_PRODUCT.
pub const EXAPEN_OFFER_HESSIAN_PRODUCT: i32 = 102;
/// EXAPEN_REQUEST_JACOBIAN_VALUES.
pub const EXAPEN_OFFER_JACOBIAN_VALUES: i32 = 103;
/// EXAPEN_REQUEST_HESSIAN_VALUES.
pub const EXAPEN_OFFER_HESSIAN_VALUES: i32 = 104;
/// EXAPEN_REQUEST_PRECONDITIONER_UPDATE and EXAPEN_REQUEST_PRECONDITIONER_APPLY.
pub const EXAPEN_OFFER_PRECONDITIONER: i32 = 105;
/// EXAPEN_REQUEST_REGULARIZER_VALUE and EXAPEN_REQUEST_PROX.
pub const EXAPEN_OFFER_REGULARIZER: i32 = 106;
/// The same, for a sum of functions of one variable each, which can be combined with bounds.
pub const EXAPEN_OFFER_SEPARABLE_REGULARIZER: i32 = 107;
/// EXAPEN_REQUEST_PROX_DERIVATIVE.
pub const EXAPEN_OFFER_PROX_DERIVATIVE: i32 = 108;
/// EXAPEN_REQUEST_PROGRESS.
pub const EXAPEN_OFFER_PROGRESS: i32 = 109;
/// EXAPEN_REQUEST_METRIC_PRODUCT and EXAPEN_REQUEST_METRIC_SOLVE.
pub const EXAPEN_OFFER_METRIC: i32 = 110;

/// A problem's sizes, bounds, weights and callbacks.
pub struct exapen_problem(pub(crate) RefCell<Definition>);

pub(crate) struct Definition {
    pub n: usize,
    pub m: usize,
    pub outline: Outline,
    pub callbacks: Callbacks,
}

impl Definition {
    pub fn change(&mut self, change: impl FnOnce(Outline) -> Outline) -> Result<(), Error> {
        self.outline = change(std::mem::replace(&mut self.outline, Outline::new(0, 0)));
        Ok(())
    }

    pub fn offer(&mut self, offer: Offer) -> Result<(), Error> {
        self.change(|outline| outline.with_offer(offer))
    }

    pub fn set(&mut self, function: Function, callback: Callback) {
        self.callbacks.functions[function as usize] = callback;
    }

    /// The outline, and the host that answers for it.
    pub fn split<'a>(
        &'a mut self,
        report: &'a exapen_report,
    ) -> (&'a mut Outline, impl Fn(Call<'_, f64>) -> CallbackResult) {
        let callbacks = &self.callbacks;
        (&mut self.outline, move |call: Call<'_, f64>| callbacks.answer(call, report))
    }
}

/// The body of a function that works on a problem.
pub(crate) fn edit(
    problem: Option<&exapen_problem>,
    body: impl FnOnce(&mut Definition) -> Result<(), Error>,
) -> i32 {
    boundary(|| body(&mut *idle("problem", &required("problem", problem)?.0)?))
}

/// Makes a problem with n variables and m constraints on this process, with no bounds on x and with
/// c(x) = 0. Its callbacks receive `context`.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_new(
    n: i64,
    m: i64,
    context: *mut c_void,
    problem: Option<&mut *mut exapen_problem>,
) -> i32 {
    let make = || {
        let (n, m, callbacks) = (count("n", n)?, count("m", m)?, Callbacks::new(context));
        Ok(exapen_problem(RefCell::new(Definition {
            n,
            m,
            outline: Outline::new(n, m),
            callbacks,
        })))
    };
    boundary(|| give_handle(problem, make))
}

/// Frees a problem, unless it is null or in use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_free(problem: *mut exapen_problem) -> i32 {
    // SAFETY: by the contract.
    boundary(|| unsafe { free_handle("problem", problem, |problem| &problem.0) })
}

/// Sets f and its gradient. In a distributed solve f is this process's share.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_set_objective(
    problem: Option<&exapen_problem>,
    objective: exapen_map_fn,
    gradient: exapen_map_fn,
) -> i32 {
    edit(problem, |problem| {
        required("objective", objective).and(required("gradient", gradient))?;
        problem.set(Function::Objective, Callback::Map(objective));
        problem.set(Function::Gradient, Callback::Map(gradient));
        Ok(())
    })
}

/// Sets c, J v and J' w. If any process has constraints, every process needs all three.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_set_constraints(
    problem: Option<&exapen_problem>,
    constraints: exapen_map_fn,
    product: exapen_product_fn,
    transpose_product: exapen_product_fn,
) -> i32 {
    edit(problem, |problem| {
        required("constraints", constraints)?;
        required("product", product).and(required("transpose_product", transpose_product))?;
        problem.set(Function::Constraints, Callback::Map(constraints));
        problem.set(Function::JacobianProduct, Callback::Product(product));
        problem.set(Function::JacobianTransposeProduct, Callback::Product(transpose_product));
        Ok(())
    })
}

/// Sets the callback that announces the point of the derivatives that follow: the place to cache
/// what they share. That point need not be the last one that was evaluated.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_set_linearize(
    problem: Option<&exapen_problem>,
    linearize: exapen_point_fn,
) -> i32 {
    edit(problem, |problem| {
        required("linearize", linearize)?;
        problem.set(Function::Linearize, Callback::Point(linearize));
        problem.offer(Offer::Linearize)
    })
}

/// Sets the Hessian product. Without one the default is L-BFGS.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_set_hessian_product(
    problem: Option<&exapen_problem>,
    product: exapen_hessian_fn,
) -> i32 {
    edit(problem, |problem| {
        required("product", product)?;
        problem.set(Function::HessianProduct, Callback::Hessian(product));
        problem.offer(Offer::HessianProduct)
    })
}

/// Sets an approximation of (J D J' + E)^-1. It must be symmetric positive definite, and one fixed
/// linear map between two calls of `update`.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_set_preconditioner(
    problem: Option<&exapen_problem>,
    update: exapen_update_fn,
    apply: exapen_map_fn,
) -> i32 {
    edit(problem, |problem| {
        required("update", update).and(required("apply", apply))?;
        problem.set(Function::PreconditionerUpdate, Callback::Update(update));
        problem.set(Function::PreconditionerApply, Callback::Map(apply));
        problem.offer(Offer::Preconditioner)
    })
}

/// Sets the observer. It may also return EXAPEN_ANSWER_CHECKPOINT.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_set_observer(
    problem: Option<&exapen_problem>,
    observer: exapen_observer_fn,
) -> i32 {
    edit(problem, |problem| {
        problem.callbacks.observer = Some(required("observer", observer)?);
        problem.offer(Offer::Progress)
    })
}

/// Sets one function, with a context of its own, that answers every request for which the problem
/// has no callback, all-reduces excepted. It suits bindings to other languages.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_set_handler(
    problem: Option<&exapen_problem>,
    handler: exapen_handler_fn,
    context: *mut c_void,
) -> i32 {
    edit(problem, |problem| {
        problem.callbacks.handler = (Some(required("handler", handler)?), context);
        Ok(())
    })
}

/// Promises that the handler or the ask/tell loop answers the requests of an EXAPEN_OFFER_ code.
/// Setting a callback makes its offer.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_offer(problem: Option<&exapen_problem>, offer: i32) -> i32 {
    edit(problem, |problem| {
        problem.offer(match offer {
            EXAPEN_OFFER_LINEARIZE => Offer::Linearize,
            EXAPEN_OFFER_HESSIAN_PRODUCT => Offer::HessianProduct,
            EXAPEN_OFFER_JACOBIAN_VALUES => Offer::JacobianValues,
            EXAPEN_OFFER_HESSIAN_VALUES => Offer::HessianValues,
            EXAPEN_OFFER_PRECONDITIONER => Offer::Preconditioner,
            EXAPEN_OFFER_REGULARIZER => Offer::Regularizer,
            EXAPEN_OFFER_SEPARABLE_REGULARIZER => Offer::SeparableRegularizer,
            EXAPEN_OFFER_PROX_DERIVATIVE => Offer::ProxDerivative,
            EXAPEN_OFFER_PROGRESS => Offer::Progress,
            EXAPEN_OFFER_METRIC => Offer::Metric,
            _ => return Err(invalid(format!("{offer} is not an EXAPEN_OFFER_ code"))),
        })
    })
}

/// Sets x_lo and x_hi, with INFINITY or -INFINITY for no bound. One side may be null: no bounds.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_variable_bounds(
    problem: Option<&exapen_problem>,
    n: i64,
    lower: *const f64,
    upper: *const f64,
) -> i32 {
    edit(problem, |problem| {
        // SAFETY: by the contract.
        let [lower, upper] = unsafe { range(n, problem.n, [lower, upper]) }?;
        problem.change(|outline| outline.with_variable_bounds(lower, upper))
    })
}

/// Sets c_lo and c_hi in the same way.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_constraint_bounds(
    problem: Option<&exapen_problem>,
    m: i64,
    lower: *const f64,
    upper: *const f64,
) -> i32 {
    edit(problem, |problem| {
        // SAFETY: by the contract.
        let [lower, upper] = unsafe { range(m, problem.m, [lower, upper]) }?;
        problem.change(|outline| outline.with_constraint_bounds(lower, upper))
    })
}

/// Sets positive w, with the sum of w[i] s[i]^2 as the squared size of a step s: a lumped mass
/// matrix, or an estimate of the Hessian's diagonal.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_variable_weights(
    problem: Option<&exapen_problem>,
    n: i64,
    weights: *const f64,
) -> i32 {
    edit(problem, |problem| {
        // SAFETY: by the contract.
        let weights = unsafe { array("weights", weights, expect("`weights`", n, problem.n)?) }?;
        problem.change(|outline| outline.with_variable_weights(weights))
    })
}

/// The same for the size of a violation. These weights replace automatic scaling.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_constraint_weights(
    problem: Option<&exapen_problem>,
    m: i64,
    weights: *const f64,
) -> i32 {
    edit(problem, |problem| {
        // SAFETY: by the contract.
        let weights = unsafe { array("weights", weights, expect("`weights`", m, problem.m)?) }?;
        problem.change(|outline| outline.with_constraint_weights(weights))
    })
}

/// Sets the typical size of each variable, which is assumed unless the problem shows another.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_variable_scales(
    problem: Option<&exapen_problem>,
    n: i64,
    scales: *const f64,
) -> i32 {
    edit(problem, |problem| {
        // SAFETY: by the contract.
        let scales = unsafe { array("scales", scales, expect("`scales`", n, problem.n)?) }?;
        problem.change(|outline| outline.with_variable_scales(scales))
    })
}

/// The same for each constraint.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_constraint_scales(
    problem: Option<&exapen_problem>,
    m: i64,
    scales: *const f64,
) -> i32 {
    edit(problem, |problem| {
        // SAFETY: by the contract.
        let scales = unsafe { array("scales", scales, expect("`scales`", m, problem.m)?) }?;
        problem.change(|outline| outline.with_constraint_scales(scales))
    })
}

/// The same for changes in the objective.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_problem_set_objective_scale(
    problem: Option<&exapen_problem>,
    scale: f64,
) -> i32 {
    edit(problem, |problem| problem.change(|outline| outline.with_objective_scale(scale)))
}

unsafe fn pattern(
    shape: [usize; 2],
    rows: i64,
    starts: *const i64,
    entries: i64,
    columns: *const i64,
) -> Result<Pattern, Error> {
    expect("the list of the pattern's rows", rows, shape[0])?;
    // SAFETY: by the contract.
    unsafe {
        Pattern::from_rows(
            shape[1],
            indices("starts", starts, rows + 1)?,
            indices("columns", columns, entries)?,
        )
    }
}

/// Says where J can have entries, for the automatic preconditioner: row i has the ascending columns
/// from columns[starts[i]] to before columns[starts[i + 1]]. `values`, which may be null, gives
/// the entries in that order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_jacobian_pattern(
    problem: Option<&exapen_problem>,
    m: i64,
    starts: *const i64,
    entries: i64,
    columns: *const i64,
    values: exapen_map_fn,
) -> i32 {
    edit(problem, |problem| {
        // SAFETY: by the contract.
        let pattern = unsafe { pattern([problem.m, problem.n], m, starts, entries, columns) }?;
        problem.change(|outline| outline.with_jacobian_pattern(pattern))?;
        problem.set(Function::JacobianValues, Callback::Map(values));
        values.map_or(Ok(()), |_| problem.offer(Offer::JacobianValues))
    })
}

/// The same for the lower triangle of the Hessian of L. `values` receives x and y, and those that it
/// gives above the diagonal are ignored. If one has no mirror image, products replace all values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_set_hessian_pattern(
    problem: Option<&exapen_problem>,
    n: i64,
    starts: *const i64,
    entries: i64,
    columns: *const i64,
    values: exapen_product_fn,
) -> i32 {
    edit(problem, |problem| {
        // SAFETY: by the contract.
        let pattern = unsafe { pattern([problem.n; 2], n, starts, entries, columns) }?;
        problem.change(|outline| outline.with_hessian_pattern(pattern))?;
        problem.set(Function::HessianValues, Callback::Product(values));
        values.map_or(Ok(()), |_| problem.offer(Offer::HessianValues))
    })
}

/// Compares the derivatives at x with differences, on one process. A wrong one gives
/// EXAPEN_ERROR_DERIVATIVES, with a message that names the callback and the entry.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_problem_check_derivatives(
    problem: Option<&exapen_problem>,
    n: i64,
    x: *const f64,
) -> i32 {
    edit(problem, |problem| {
        // SAFETY: by the contract.
        let x = unsafe { array("x", x, expect("`x`", n, problem.n)?) }?;
        let unused = exapen_report::default();
        let (outline, host) = problem.split(&unused);
        let found = exapen::check_derivatives(&mut outline.problem(&host), x)?;
        if found.passed() { Ok(()) } else { Err(Error::InconsistentDerivatives(found.to_string())) }
    })
}
