//! The proximal operator of a norm penalty, on its own.

use std::cell::RefCell;
use std::ffi::{c_char, c_void};

use exapen::internal::as_host;
use exapen::{CallbackError, CallbackResult, Error, FnOperator, NormPenalty, Options};
use exapen::{Preconditioner, Prox};

use crate::arguments::{array, count, expect, free_handle, give_handle, idle, required, text};
use crate::callbacks::{call_map, exapen_map_fn, exapen_update_fn};
use crate::errors::{answer, boundary};
use crate::report::exapen_report;

/// The proximal operator of penalty |A u + b| + u'B u / 2, with its workspace and its last report.
pub struct exapen_prox {
    state: RefCell<State>,
    report: exapen_report,
}

struct State {
    n: usize,
    m: usize,
    context: *mut c_void,
    products: [exapen_map_fn; 2],
    hessian: exapen_map_fn,
    preconditioner: Option<Own>,
    options: Options,
    /// Made by the first evaluation after a change of the options.
    workspace: Option<Prox>,
}

/// The host's preconditioner.
struct Own {
    update: exapen_update_fn,
    apply: exapen_map_fn,
    context: *mut c_void,
}

impl Preconditioner for Own {
    fn update(&mut self, x: &[f64], d: &[f64], e: &[f64]) -> CallbackResult {
        let update = self.update.ok_or(CallbackError::Unsupported)?;
        // SAFETY: the host gave this function for vectors of these lengths.
        answer(as_host(|| unsafe { update(self.context, x.as_ptr(), d.as_ptr(), e.as_ptr()) }))
    }

    fn apply(&mut self, r: &[f64], out: &mut [f64]) -> CallbackResult {
        // SAFETY: likewise.
        unsafe { call_map(self.apply, self.context, r, out) }
    }
}

/// The body of a function that works on a prox.
fn with(prox: Option<&exapen_prox>, body: impl FnOnce(&mut State) -> Result<(), Error>) -> i32 {
    boundary(|| body(&mut *idle("prox", &required("prox", prox)?.state)?))
}

/// Makes the prox for an A with n columns and m rows, of any rank, from A v and A' w. All of its
/// callbacks receive `context`. Messages call A the Jacobian, and B the Hessian.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_prox_new(
    n: i64,
    m: i64,
    product: exapen_map_fn,
    transpose_product: exapen_map_fn,
    context: *mut c_void,
    prox: Option<&mut *mut exapen_prox>,
) -> i32 {
    let make = || {
        required("product", product).and(required("transpose_product", transpose_product))?;
        let state = State {
            n: count("n", n)?,
            m: count("m", m)?,
            context,
            products: [product, transpose_product],
            hessian: None,
            preconditioner: None,
            options: Options::default(),
            workspace: None,
        };
        Ok(exapen_prox { state: RefCell::new(state), report: exapen_report::default() })
    };
    boundary(|| give_handle(prox, make))
}

/// Frees a prox, unless it is null or in use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_prox_free(prox: *mut exapen_prox) -> i32 {
    // SAFETY: by the contract.
    boundary(|| unsafe { free_handle("prox", prox, |prox| &prox.state) })
}

/// Sets one of the solver's options. Those on Krylov solves, preconditioners, threads and limits
/// apply. tol is the relative accuracy, and by default near rounding level.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_prox_set_option(
    prox: Option<&exapen_prox>,
    name: *const c_char,
    value: *const c_char,
) -> i32 {
    with(prox, |state| {
        state.workspace = None;
        // SAFETY: by the contract.
        unsafe { state.options.set(text("name", name)?, text("value", value)?) }
    })
}

/// Sets B v, for a symmetric B with B + I / step positive definite. Without it B is 0.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_prox_set_hessian(
    prox: Option<&exapen_prox>,
    product: exapen_map_fn,
) -> i32 {
    with(prox, |state| required("product", product).map(|_| state.hessian = product))
}

/// Sets an approximation of (A D A' + E)^-1, as for a problem. `update` receives x = 0.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_prox_set_preconditioner(
    prox: Option<&exapen_prox>,
    update: exapen_update_fn,
    apply: exapen_map_fn,
) -> i32 {
    with(prox, |state| {
        required("update", update).and(required("apply", apply))?;
        state.preconditioner = Some(Own { update, apply, context: state.context });
        Ok(())
    })
}

/// Finds the u that minimizes |u - w|^2 / (2 step) + penalty |A u + b| + u'B u / 2, in 2-norms.
/// The status is EXAPEN_STATUS_SOLVED, or _STALLED short of the tolerance. The report then has the
/// vectors u and multipliers (the shortest y with (u - w) / step + B u + A'y = 0), and the numbers
/// alpha (with A u + b = alpha y) and products. After a limit or a stop it has only its status.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_prox_evaluate(
    prox: Option<&exapen_prox>,
    n: i64,
    w: *const f64,
    m: i64,
    b: *const f64,
    penalty: f64,
    step: f64,
) -> i32 {
    with(prox, |state| {
        let report = &required("prox", prox)?.report;
        report.clear();
        let (n, m) = (expect("`w`", n, state.n)?, expect("`b`", m, state.m)?);
        // SAFETY: by the contract.
        let (w, b) = unsafe { (array("w", w, n)?, array("b", b, m)?) };
        let context = state.context;
        // SAFETY: an operator checks that its vectors have the lengths that the host stated.
        let map = |f| move |v: &[f64], out: &mut [f64]| unsafe { call_map(f, context, v, out) };
        let mut a = FnOperator::new(m, n, map(state.products[0]), map(state.products[1]));
        let mut hessian = FnOperator::symmetric(n, map(state.hessian));
        let mut term = NormPenalty::new(&mut a, b, penalty);
        if state.hessian.is_some() {
            term = term.hessian(&mut hessian);
        }
        if let Some(preconditioner) = &mut state.preconditioner {
            term = term.preconditioner(preconditioner);
        }
        // Out of the handle while it runs, so that a panic leaves no broken one behind.
        let kept = state.workspace.take();
        let mut workspace = kept.map_or_else(|| Prox::new(state.options.clone()), Ok)?;
        let result = report.show_prox(workspace.evaluate(term, step, w));
        state.workspace = Some(workspace);
        result
    })
}

/// Returns the report of the prox, which lives as long as the prox.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_prox_report(prox: Option<&exapen_prox>) -> *const exapen_report {
    prox.map_or(std::ptr::null(), |prox| &prox.report)
}
