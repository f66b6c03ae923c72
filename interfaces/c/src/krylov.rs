//! CG and MINRES-QLP on their own.

use std::cell::RefCell;
use std::ffi::{c_char, c_void};
use std::rc::Rc;

use exapen::krylov::{Cg, MinresQlp, Settings, System};
use exapen::{CallbackResult, Error, Kernels, Operator, Options};

use crate::arguments::{
    array, count, expect, free_handle, give_handle, idle, output, required, text,
};
use crate::callbacks::{Ranks, agreed, call_map, exapen_all_reduce_fn, exapen_map_fn};
use crate::errors::{boundary, invalid};
use crate::report::exapen_report;

/// A Krylov solver for one symmetric operator A, with its workspace and its last report.
pub struct exapen_krylov {
    state: RefCell<State>,
    report: exapen_report,
}

struct State {
    operator: Map,
    preconditioner: Option<Map>,
    weights: Option<Vec<f64>>,
    shift: f64,
    settings: Settings,
    threads: Kernels,
    ranks: Option<Rc<Ranks>>,
    method: Method,
}

enum Method {
    Cg(Cg),
    MinresQlp(MinresQlp),
}

impl State {
    /// Gives the method a new workspace on the current threads and processes.
    fn renew(&mut self) {
        let kernels = Ranks::spread(self.ranks.as_ref(), self.threads.clone());
        match &mut self.method {
            Method::Cg(method) => *method = Cg::new(kernels),
            Method::MinresQlp(method) => *method = MinresQlp::new(kernels),
        }
    }
}

struct Map {
    n: usize,
    apply: exapen_map_fn,
    context: *mut c_void,
}

impl Map {
    fn new(n: usize, apply: exapen_map_fn, context: *mut c_void) -> Result<Self, Error> {
        required("apply", apply).map(|_| Self { n, apply, context })
    }
}

impl Operator for Map {
    fn rows(&self) -> usize {
        self.n
    }

    fn columns(&self) -> usize {
        self.n
    }

    fn apply(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        // SAFETY: the host gave this function for vectors of length n, which these have.
        unsafe { call_map(self.apply, self.context, v, out) }
    }
}

/// The body of a function that works on a Krylov solver.
fn with(krylov: Option<&exapen_krylov>, body: impl FnOnce(&mut State) -> Result<(), Error>) -> i32 {
    boundary(|| body(&mut *idle("krylov", &required("krylov", krylov)?.state)?))
}

/// Makes a solver for (A + shift I) x = b with n unknowns on this process. `method` is "cg", for a
/// positive definite matrix, or "minres-qlp", for one that may be indefinite or singular.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_krylov_new(
    method: *const c_char,
    n: i64,
    apply: exapen_map_fn,
    context: *mut c_void,
    krylov: Option<&mut *mut exapen_krylov>,
) -> i32 {
    let make = || {
        // SAFETY: by the contract.
        let method = match unsafe { text("method", method) }? {
            "cg" => Method::Cg(Cg::new(Kernels::default())),
            "minres-qlp" => Method::MinresQlp(MinresQlp::new(Kernels::default())),
            other => return Err(invalid(format!("the method is cg or minres-qlp, not `{other}`"))),
        };
        let state = State {
            operator: Map::new(count("n", n)?, apply, context)?,
            preconditioner: None,
            weights: None,
            shift: 0.0,
            settings: Settings::default(),
            threads: Kernels::default(),
            ranks: None,
            method,
        };
        Ok(exapen_krylov { state: RefCell::new(state), report: exapen_report::default() })
    };
    boundary(|| give_handle(krylov, make))
}

/// Frees a Krylov solver, unless it is null or in use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_krylov_free(krylov: *mut exapen_krylov) -> i32 {
    // SAFETY: by the contract.
    boundary(|| unsafe { free_handle("krylov", krylov, |krylov| &krylov.state) })
}

/// Sets a symmetric positive definite approximation of the inverse of A + shift I.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_krylov_set_preconditioner(
    krylov: Option<&exapen_krylov>,
    apply: exapen_map_fn,
    context: *mut c_void,
) -> i32 {
    with(krylov, |state| {
        state.preconditioner = Some(Map::new(state.operator.n, apply, context)?);
        Ok(())
    })
}

/// Sets positive w, with the sum of w[i] r[i]^2 as the squared norm of a residual r.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_krylov_set_weights(
    krylov: Option<&exapen_krylov>,
    n: i64,
    weights: *const f64,
) -> i32 {
    with(krylov, |state| {
        let n = expect("`weights`", n, state.operator.n)?;
        // SAFETY: by the contract.
        state.weights = Some(unsafe { array("weights", weights, n) }?.to_vec());
        Ok(())
    })
}

/// Sets shift, relative_tolerance, absolute_tolerance, max_iterations, max_solution_norm or threads;
/// or one of the flags (0 or 1) warm_start, stop_on_nonpositive_curvature and verify.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_krylov_set_number(
    krylov: Option<&exapen_krylov>,
    name: *const c_char,
    value: f64,
) -> i32 {
    with(krylov, |state| {
        // SAFETY: by the contract.
        let (name, settings) = (unsafe { text("name", name) }?, &mut state.settings);
        let refuse = |kind| invalid(format!("`{name}` takes {kind}, not {value}"));
        let whole = || {
            (value >= 0.0 && value.fract() == 0.0)
                .then_some(value as usize)
                .ok_or_else(|| refuse("a whole number"))
        };
        let flag = || {
            (value == 0.0 || value == 1.0).then_some(value == 1.0).ok_or_else(|| refuse("0 or 1"))
        };
        match name {
            "shift" => state.shift = value,
            "relative_tolerance" => settings.relative_tolerance = Some(value),
            "absolute_tolerance" => settings.absolute_tolerance = value,
            "max_iterations" => settings.max_iterations = Some(whole()?),
            "max_solution_norm" => settings.max_solution_norm = value,
            "warm_start" => settings.warm_start = flag()?,
            "stop_on_nonpositive_curvature" => settings.stop_on_nonpositive_curvature = flag()?,
            "verify" => settings.verify = flag()?,
            "threads" => {
                // It has the range of the solver's option.
                Options::default().set(name, &value.to_string())?;
                state.threads = Kernels::with_threads(whole()?)?;
                state.renew();
            }
            _ => return Err(invalid(format!("a Krylov solver has no setting `{name}`"))),
        }
        Ok(())
    })
}

/// Makes solves distributed, as exapen_solver_set_communicator() does.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_krylov_set_communicator(
    krylov: Option<&exapen_krylov>,
    rank: i64,
    size: i64,
    all_reduce: exapen_all_reduce_fn,
    context: *mut c_void,
) -> i32 {
    with(krylov, |state| {
        required("all_reduce", all_reduce)?;
        state.ranks = Some(Ranks::new(rank, size, all_reduce, context)?);
        state.renew();
        Ok(())
    })
}

/// Overwrites x, which must not overlap b, with the solution or the last iterate.
/// EXAPEN_OK means that there is a result, whose status says whether it is a solution.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_krylov_solve(
    krylov: Option<&exapen_krylov>,
    n: i64,
    b: *const f64,
    x: *mut f64,
) -> i32 {
    with(krylov, |state| {
        let report = &required("krylov", krylov)?.report;
        report.clear();
        let arguments = expect("`b` or `x`", n, state.operator.n).and_then(|n| {
            // SAFETY: by the contract, and x is borrowed only if it is clear of b.
            let b = unsafe { array("b", b, n) }?;
            if b.as_ptr().addr().abs_diff(x.addr()) < size_of_val(b) {
                return Err(invalid("`x` overlaps `b`"));
            }
            Ok((b, unsafe { output("x", x, n) }?))
        });
        let (b, x) = agreed(&Ranks::spread(state.ranks.as_ref(), Kernels::default()), arguments)?;
        let mut system = System::new(&mut state.operator).shift(state.shift);
        if let Some(preconditioner) = &mut state.preconditioner {
            system = system.preconditioner(preconditioner);
        }
        if let Some(weights) = &state.weights {
            system = system.weights(weights);
        }
        report.show_outcome(match &mut state.method {
            Method::Cg(method) => method.solve(system, b, x, &state.settings),
            Method::MinresQlp(method) => method.solve(system, b, x, &state.settings),
        })
    })
}

/// Returns the Krylov solver's report, which lives as long as that solver.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_krylov_report(krylov: Option<&exapen_krylov>) -> *const exapen_report {
    krylov.map_or(std::ptr::null(), |krylov| &krylov.report)
}
