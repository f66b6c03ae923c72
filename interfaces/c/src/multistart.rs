//! Many solves of one problem from seeded random starts.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, PoisonError};

use exapen::{Error, Kernels, Multistart, Solver, Start};

use crate::arguments::{array, count, expect, free_handle, give_handle, idle, output, required};
use crate::errors::{boundary, invalid};
use crate::problem::{Definition, exapen_problem};
use crate::report::exapen_report;
use crate::solver::{self, exapen_solver};

/// A sequence of random starts, and what became of them.
pub struct exapen_multistart(RefCell<State>);

struct State {
    multistart: Multistart,
    starts: usize,
    n: usize,
    /// The starts that the last solve ran. Later reports are left from an earlier one, and empty.
    ran: usize,
    /// Each stays in its place, because the host may hold a pointer to it.
    reports: Vec<Rc<exapen_report>>,
    best: Option<usize>,
}

/// A problem on its way to the thread that solves it.
struct Lent<'a>(&'a mut Definition);

// SAFETY: only the host's contexts keep a problem on its thread, and a host that gives several
// problems lets their callbacks run on others. With one problem no thread is started.
unsafe impl Send for Lent<'_> {}

/// The body of a function that works on a multistart.
fn with(
    multistart: Option<&exapen_multistart>,
    body: impl FnOnce(&mut State) -> Result<(), Error>,
) -> i32 {
    boundary(|| body(&mut *idle("multistart", &required("multistart", multistart)?.0)?))
}

fn place(index: i64, limit: usize, what: &str) -> Result<usize, Error> {
    let place = usize::try_from(index).ok().filter(|&place| place < limit);
    place.ok_or_else(|| invalid(format!("`index` is {index}, but {limit} starts {what}")))
}

/// Makes `starts` points, drawn uniformly between `lower` and `upper`. Those must be finite, and need
/// not be the problem's bounds. Each start depends only on `seed` and its index.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_multistart_new(
    starts: i64,
    n: i64,
    lower: *const f64,
    upper: *const f64,
    seed: u64,
    multistart: Option<&mut *mut exapen_multistart>,
) -> i32 {
    let make = || {
        let starts = count("the number of starts", starts)?;
        let n = count("the common length of `lower` and `upper`", n)?;
        // SAFETY: by the contract.
        let (lower, upper) = unsafe { (array("lower", lower, n)?, array("upper", upper, n)?) };
        let multistart = Multistart::new(starts, lower, upper).seed(seed);
        let state = State { multistart, starts, n, ran: 0, reports: Vec::new(), best: None };
        Ok(exapen_multistart(RefCell::new(state)))
    };
    boundary(|| give_handle(multistart, make))
}

/// Frees a multistart, unless it is null or in use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_multistart_free(multistart: *mut exapen_multistart) -> i32 {
    // SAFETY: by the contract.
    boundary(|| unsafe { free_handle("multistart", multistart, |multistart| &multistart.0) })
}

/// Copies the start of this index, from which exapen_solve() repeats that run.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_multistart_start(
    multistart: Option<&exapen_multistart>,
    index: i64,
    n: i64,
    x: *mut f64,
) -> i32 {
    with(multistart, |state| {
        let start = state.multistart.start(place(index, state.starts, "are drawn")?);
        // SAFETY: by the contract.
        unsafe { output("x", x, expect("`x`", n, state.n)?) }?.copy_from_slice(&start);
        Ok(())
    })
}

/// Solves from every start, with the options of `solver`, whose own report stays as it is.
/// `problems` are `copies` handles of the same problem, and so many solves run at a time. With one,
/// callbacks run on the caller's thread. With more they run on any, but never two of one handle at once.
/// Bad input or a callback's own code ends all solves, and is returned. Any other error fails only
/// its run. After exapen_solver_stop() the running solves end, and no other begins.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn exapen_multistart_solve(
    multistart: Option<&exapen_multistart>,
    solver: Option<&exapen_solver>,
    copies: i64,
    problems: *const Option<&exapen_problem>,
) -> i32 {
    solver::with(solver, |solver, settings| {
        let state = &mut *idle("multistart", &required("multistart", multistart)?.0)?;
        state.reports.iter().for_each(|report| report.clear());
        (state.ran, state.best) = (0, None);
        if settings.ranks.as_ref().is_some_and(|ranks| ranks.size > 1) {
            return Err(invalid("a multistart runs on one process, but the solver has several"));
        }
        if copies < 1 {
            return Err(invalid(format!("`copies` is {copies}, but must be at least 1")));
        }
        // SAFETY: by the contract.
        let handles = unsafe { array("problems", problems, count("`copies`", copies)?) }?;
        let borrow = |(k, handle): (usize, &Option<_>)| {
            let name = format!("problems[{k}]");
            let handle: &exapen_problem = required(&name, *handle)?;
            if handles[..k].iter().flatten().any(|&earlier| std::ptr::eq(earlier, handle)) {
                return Err(invalid(format!("`{name}` is the same handle as an earlier one")));
            }
            let problem = idle(&name, &handle.0)?;
            expect("the box of starts", state.n as i64, problem.n).map(|_| problem)
        };
        let mut problems: Vec<_> =
            handles.iter().enumerate().map(borrow).collect::<Result<_, _>>()?;

        let free = Mutex::new(Vec::from_iter(problems.iter_mut().map(|problem| Lent(problem))));
        let free = || free.lock().unwrap_or_else(PoisonError::into_inner);
        let run = |workspace: &mut Solver, x: &[f64]| {
            let problem = free().pop().expect("there are no more threads than problems");
            let (result, report) = {
                let progress = exapen_report::default();
                let (outline, host) = problem.0.split(&progress);
                outline.solve(workspace, &Kernels::default(), Start::new(x), &host)
            };
            free().push(problem);
            result.map(|()| report)
        };
        let options = settings.options.clone().threads(handles.len());
        let found = state.multistart.solve_hosted(&options, &solver.stop, run);
        solver.stop.store(false, Ordering::Relaxed);
        let found = found?;

        (state.ran, state.best) = (found.runs.len(), found.best_index());
        state.reports.resize_with(state.ran.max(state.reports.len()), Rc::default);
        for (report, run) in state.reports.iter().zip(found.runs) {
            match run {
                Ok(result) => report.show_result(Some(result)),
                Err(error) => report.show_error(&error),
            }
        }
        Ok(())
    })
}

/// Reads the index of the solved run with the lowest objective, or -1 if none was solved.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_multistart_best(
    multistart: Option<&exapen_multistart>,
    index: Option<&mut i64>,
) -> i32 {
    with(multistart, |state| {
        *required("index", index)? = state.best.map_or(-1, |best| best as i64);
        Ok(())
    })
}

/// Gives the report of a run, which lives as long as the multistart and changes with its next solve.
/// With EXAPEN_STATUS_FAILED it has no point, only the texts status and error.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_multistart_report(
    multistart: Option<&exapen_multistart>,
    index: i64,
    report: Option<&mut *const exapen_report>,
) -> i32 {
    with(multistart, |state| {
        let report = required("report", report)?;
        *report = std::ptr::null();
        *report = Rc::as_ptr(&state.reports[place(index, state.ran, "have been run")?]);
        Ok(())
    })
}
