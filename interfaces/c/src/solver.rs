//! The solver: options, solves by callbacks, and ask/tell.

use std::cell::{Cell, RefCell};
use std::ffi::{c_char, c_void};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use exapen::ask_tell::AskTell;
use exapen::{Error, Kernels, Options, Solver, Start};

use crate::arguments::{array, count, free_handle, give_handle, give_text, idle, required, text};
use crate::callbacks::{Ranks, agreed, conclude, exapen_all_reduce_fn};
use crate::errors::{boundary, invalid};
use crate::problem::exapen_problem;
use crate::report::exapen_report;
use crate::request::exapen_request;

/// Options, a workspace and the last report, for any number of solves of any problems.
#[derive(Default)]
pub struct exapen_solver {
    state: RefCell<State>,
    report: exapen_report,
    request: Cell<exapen_request>,
    pub(crate) stop: Arc<AtomicBool>,
}

#[derive(Default)]
pub(crate) struct State {
    pub options: Options,
    pub ranks: Option<Rc<Ranks>>,
    /// Made by the first solve after a change of the above.
    workspace: Option<Solver>,
    asking: Option<AskTell>,
}

/// The body of a function that works on a solver.
pub(crate) fn with(
    solver: Option<&exapen_solver>,
    body: impl FnOnce(&exapen_solver, &mut State) -> Result<(), Error>,
) -> i32 {
    boundary(|| {
        let solver = required("solver", solver)?;
        body(solver, &mut *idle("solver", &solver.state)?)
    })
}

impl exapen_solver {
    /// Abandons the last solve, and forgets its result.
    fn reset(&self, state: &mut State) {
        self.request.take();
        state.asking = None;
        self.report.clear();
    }
}

/// The lengths are left for the solve to compare, because it does so on all processes together.
unsafe fn start<'a>(
    n: i64,
    x: *const f64,
    m: i64,
    multipliers: *const f64,
) -> Result<Start<'a>, Error> {
    // SAFETY: by the contract.
    unsafe {
        let start = Start::new(array("x", x, count("n", n)?)?);
        if multipliers.is_null() {
            return Ok(start);
        }
        Ok(start.multipliers(array("multipliers", multipliers, count("m", m)?)?))
    }
}

/// Makes a solver with the default options.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_solver_new(solver: Option<&mut *mut exapen_solver>) -> i32 {
    boundary(|| give_handle(solver, || Ok(exapen_solver::default())))
}

/// Frees a solver, unless it is null or in use. An unfinished ask/tell solve is abandoned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_solver_free(solver: *mut exapen_solver) -> i32 {
    // SAFETY: by the contract.
    boundary(|| unsafe { free_handle("solver", solver, |solver| &solver.state) })
}

/// Sets an option from text, such as "tol" to "1e-8", for the solves that begin afterwards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_solver_set_option(
    solver: Option<&exapen_solver>,
    name: *const c_char,
    value: *const c_char,
) -> i32 {
    with(solver, |_, state| {
        state.workspace = None;
        // SAFETY: by the contract.
        unsafe { state.options.set(text("name", name)?, text("value", value)?) }
    })
}

/// Sets an option that is a number, a whole number or a flag (0 or 1).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_solver_set_number(
    solver: Option<&exapen_solver>,
    name: *const c_char,
    value: f64,
) -> i32 {
    with(solver, |_, state| {
        state.workspace = None;
        // SAFETY: by the contract.
        state.options.set(unsafe { text("name", name) }?, &value.to_string())
    })
}

/// Copies an option's value as text, in the way of exapen_report_text().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_solver_get_option(
    solver: Option<&exapen_solver>,
    name: *const c_char,
    buffer: *mut c_char,
    capacity: i64,
    length: Option<&mut i64>,
) -> i32 {
    // SAFETY: by the contract.
    with(solver, |_, state| unsafe {
        give_text(&state.options.get(text("name", name)?)?, buffer, capacity, length)
    })
}

/// Makes solves distributed: each of `size` processes has slices of x and c and the same options,
/// and all solve together. Ask/tell does not use `all_reduce`, which may then be null.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_solver_set_communicator(
    solver: Option<&exapen_solver>,
    rank: i64,
    size: i64,
    all_reduce: exapen_all_reduce_fn,
    context: *mut c_void,
) -> i32 {
    with(solver, |_, state| {
        (state.ranks, state.workspace) = (Some(Ranks::new(rank, size, all_reduce, context)?), None);
        Ok(())
    })
}

/// Solves from x. With `multipliers` it is a warm start; if that is null, `m` is ignored.
/// EXAPEN_OK means that there is a result, whose status says whether it is a solution.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_solve(
    solver: Option<&exapen_solver>,
    problem: Option<&exapen_problem>,
    n: i64,
    x: *const f64,
    m: i64,
    multipliers: *const f64,
) -> i32 {
    with(solver, |solver, state| {
        solver.reset(state);
        let ranks = Ranks::spread(state.ranks.as_ref(), Kernels::default());
        let mut arguments = || {
            let problem = idle("problem", &required("problem", problem)?.0)?;
            let options = || state.options.clone();
            // Out of the handle while it runs, so that a panic leaves no broken one behind.
            let workspace = match (state.workspace.take(), &state.ranks) {
                (Some(workspace), _) => workspace,
                (None, Some(ranks)) => Solver::distributed(options(), ranks.clone())?,
                (None, None) => Solver::new(options())?,
            };
            // SAFETY: by the contract.
            Ok((problem, workspace, unsafe { start(n, x, m, multipliers) }?))
        };
        let (mut problem, mut workspace, start) = agreed(&ranks, arguments())?;
        workspace.stop_flag(solver.stop.clone());
        let (outline, host) = problem.split(&solver.report);
        let (result, report) = outline.solve(&mut workspace, &ranks, start, &host);
        solver.stop.store(false, Ordering::Relaxed);
        solver.report.show_result(report);
        state.workspace = Some(workspace);
        result
    })
}

/// Makes the running or the next exapen_solve() end with EXAPEN_STATUS_STOPPED, after saving its
/// state if it has a `checkpoint` file. It ends a multistart too. A signal handler or another thread
/// may call it.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_solver_stop(solver: Option<&exapen_solver>) {
    if let Some(solver) = solver {
        solver.stop.store(true, Ordering::Relaxed);
    }
}

/// Returns the solver's report, which lives as long as the solver.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_solver_report(solver: Option<&exapen_solver>) -> *const exapen_report {
    solver.map_or(std::ptr::null(), |solver| &solver.report)
}

/// Begins an ask/tell solve, with the arguments of exapen_solve(). It copies the problem, and uses
/// none of its callbacks. It abandons an unfinished solve.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_begin(
    solver: Option<&exapen_solver>,
    problem: Option<&exapen_problem>,
    n: i64,
    x: *const f64,
    m: i64,
    multipliers: *const f64,
) -> i32 {
    with(solver, |solver, state| {
        let outline = idle("problem", &required("problem", problem)?.0)?.outline.clone();
        // SAFETY: by the contract.
        let (start, options) = (unsafe { start(n, x, m, multipliers) }?, &state.options);
        let asking = match &state.ranks {
            Some(ranks) => AskTell::distributed(outline, start, options, ranks.rank, ranks.size),
            None => AskTell::new(outline, start, options),
        }?;
        // Only now, because the start may lie in the request that this frees.
        solver.reset(state);
        state.asking = Some(asking);
        Ok(())
    })
}

/// Gives the next request, or null once the solve has ended. It then returns what exapen_solve()
/// would, and the report has the result.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_ask(
    solver: Option<&exapen_solver>,
    request: Option<&mut *const exapen_request>,
) -> i32 {
    with(solver, |solver, state| {
        let request = required("request", request)?;
        *request = std::ptr::null();
        let asking =
            state.asking.as_mut().ok_or_else(|| invalid("no ask/tell solve is going on"))?;
        let result = match asking.ask_call() {
            Ok(Some(mut call)) => {
                solver.request.set(exapen_request::new(&mut call, &solver.report));
                *request = solver.request.as_ptr();
                return Ok(());
            }
            Err(twice) if solver.request.get().kind != 0 => return Err(twice),
            ending => ending.map(|_| ()),
        };
        solver.report.show_result(asking.report().cloned());
        state.asking = None;
        result
    })
}

/// Answers the open request with what its callback would return: 0 once the output is written.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_tell(solver: Option<&exapen_solver>, code: i32) -> i32 {
    with(solver, |solver, state| {
        let asking =
            state.asking.as_mut().ok_or_else(|| invalid("no ask/tell solve is going on"))?;
        solver.request.take();
        let result = conclude(asking.open_call(), code);
        asking.tell(result)
    })
}
