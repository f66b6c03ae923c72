//! The `exapen` program: solves a `.nl` file, by hand or for AMPL and Pyomo.

mod arguments;
mod ipopt;

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use exapen::{Error, Problem, Report, Solver, Start, Status, Table};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::Model;
use crate::culprit::name_undefined;
use crate::solution::Solution;
use arguments::{Command, NO_SUMMARY, PRINT_DUALS, PRINT_PRIMALS, Request, banner};

const EXIT_REFUSED: u8 = 1;
const EXIT_USAGE: u8 = 2;
/// Never with `-AMPL` or `-o`: modelling systems read the `.sol` file only after exit code 0.
const EXIT_UNSOLVED: u8 = 3;

/// Runs the program with the arguments after its name. Returns the exit code.
pub fn run_program(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let environment = std::env::var_os("exapen_options").unwrap_or_default();
    let outcome = match arguments::parse(arguments, environment) {
        Ok(Command::Print(text)) => {
            print(|out| writeln!(out, "{text}")).map(|()| 0).map_err(|cause| (EXIT_REFUSED, cause))
        }
        Ok(Command::Solve(request)) => run(&request).map_err(|cause| (EXIT_REFUSED, cause)),
        Err(cause) => Err((EXIT_USAGE, cause)),
    };
    outcome.unwrap_or_else(|(code, cause)| {
        // If this fails too, the exit code is all that can be said.
        let _ = writeln!(io::stderr(), "exapen: {cause}");
        code
    })
}

/// Reads, solves and answers. Returns the exit code.
fn run(request: &Request) -> Result<u8, String> {
    let stop = stop_on_signals().map_err(|error| format!("cannot catch signals: {error}"))?;
    let (nl, sol) = (&request.nl, request.output.clone().unwrap_or_else(|| request.path(".sol")));
    if request.writes_sol() {
        remove_earlier_answer(nl, &sol)?;
    }
    for name in &request.ipopt.ignored {
        let _ = writeln!(io::stderr(), "exapen: Ipopt's option `{name}` is ignored");
    }
    let mut solver = Solver::new(request.options.clone()).map_err(|error| error.to_string())?;
    let mut model = Model::read(nl).map_err(|error| format!("{}: {error}", nl.display()))?;
    solver.stop_flag(stop);

    let (x, y) = (model.start().to_vec(), start_multipliers(request, &model));
    let start = y.as_ref().map_or(Start::new(&x), |y| Start::new(&x).multipliers(y));
    let table = Table { maximizes: model.maximizes(), ..Table::default() };
    let error = table.during(|| solver.solve(&mut model, start).err());
    let Some(mut report) = solver.report().cloned() else {
        return Err(error.map(|error| error.to_string()).unwrap_or_default());
    };
    if model.maximizes() {
        report.objective = -report.objective;
    }

    let (code, mut verdict) = result(report.status, error.as_ref());
    if let Some(Error::Undefined { callback, .. }) = error {
        verdict = name_undefined(&mut model, callback, &request.path(".row")).unwrap_or(verdict);
    }
    let solution = Solution {
        model: &model,
        message: &message(&verdict, &report),
        code,
        x: &report.x,
        multipliers: &report.multipliers,
        bound_multipliers: &report.bound_multipliers,
    };
    let written = match request.writes_sol() {
        true => File::create(&sol).and_then(|file| buffered(file, |out| solution.write(out))),
        false => Ok(()),
    };
    let shown = print(|out| show(out, request, &solution, &verdict, &report));
    written.map_err(|error| format!("cannot write {}: {error}", sol.display()))?;
    if request.has_client() {
        return Ok(0);
    }
    shown.map(|()| if report.status == Status::Solved { 0 } else { EXIT_UNSOLVED })
}

/// An earlier answer must not pass for this run's. A real obstacle shows when we write.
fn remove_earlier_answer(nl: &Path, sol: &Path) -> Result<(), String> {
    let Ok(model) = nl.canonicalize() else { return Ok(()) };
    if sol.canonicalize().is_ok_and(|answer| answer == model) {
        return Err(format!("the answer would replace the model {}", nl.display()));
    }
    // `-o` may name a device, or a link to one.
    match sol.symlink_metadata() {
        Ok(found) if found.is_file() => drop(fs::remove_file(sol)),
        Ok(_) if sol.is_file() => drop(File::create(sol)),
        _ => {}
    }
    Ok(())
}

/// Those of the file, unless `warm_start_init_point` says otherwise.
fn start_multipliers(request: &Request, model: &Model) -> Option<Vec<f64>> {
    let given = model.start_multipliers();
    match request.ipopt.warm_start {
        Some(warm) => warm.then(|| given.unwrap_or_else(|| vec![0.0; model.constraint_count()])),
        None => given,
    }
}

/// A repeated signal does no more than the first: `timeout` and job schedulers send theirs twice.
fn stop_on_signals() -> io::Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&flag))?;
    }
    Ok(flag)
}

/// AMPL's `solve_result_num`, and the same in words.
fn result(status: Status, error: Option<&Error>) -> (u32, String) {
    let (code, verdict) = match (status, error) {
        (_, Some(error @ Error::Undefined { .. })) => return (501, error.to_string()),
        (_, Some(error)) => return (502, error.to_string()),
        (Status::Solved, _) => (0, "solved"),
        (Status::Infeasible, _) => (200, "locally infeasible"),
        (Status::Unbounded, _) => (300, "unbounded"),
        (Status::IterationLimit, _) => (400, "iteration limit reached"),
        (Status::EvaluationLimit, _) => (401, "limit on evaluations or products reached"),
        (Status::TimeLimit, _) => (402, "time limit reached"),
        (Status::Stopped, _) => (403, "stopped by a signal"),
        (Status::PrecisionLimit, _) => {
            (100, "as accurate as the functions allow, but short of the tolerance")
        }
        (Status::Stalled, _) => (500, "stalled before the tolerance was met"),
        (other, _) => (502, other.name()),
    };
    (code, verdict.into())
}

fn message(verdict: &str, report: &Report) -> String {
    let Report { objective, primal_residual, dual_residual, iterations, counts, .. } = report;
    format!(
        "{}: {verdict}; objective {objective:?}\n\
         iterations={iterations} primal_residual={primal_residual:.1e} dual_residual={dual_residual:.1e}\n\
         evaluations={} gradient_evaluations={} products={} hessian_products={}",
        banner(),
        counts.evaluations,
        counts.gradients,
        counts.products,
        counts.hessian_products
    )
}

fn show(
    out: &mut impl Write,
    request: &Request,
    solution: &Solution,
    verdict: &str,
    report: &Report,
) -> io::Result<()> {
    // The modelling system shows the message of the `.sol` file itself, but a table needs its end.
    if request.under_ampl {
        return match request.options.get("verbose").is_ok_and(|value| value == "true") {
            true => writeln!(out, "\n{}: {verdict}\n{report}", banner()),
            false => Ok(()),
        };
    }
    if request.wantsol & NO_SUMMARY == 0 {
        writeln!(out, "{}: {verdict}\n{report}", banner())?;
    }
    if request.wantsol & PRINT_PRIMALS != 0 {
        show_vector(out, "variable    value", solution.x.iter().copied())?;
    }
    if request.wantsol & PRINT_DUALS != 0 {
        show_vector(out, "constraint  dual", solution.duals())?;
    }
    Ok(())
}

fn show_vector(
    out: &mut impl Write,
    title: &str,
    values: impl Iterator<Item = f64>,
) -> io::Result<()> {
    writeln!(out, "\n{title}")?;
    values.enumerate().try_for_each(|(i, value)| writeln!(out, "{i:<11} {value:?}"))
}

fn buffered<W: Write>(
    out: W,
    write: impl FnOnce(&mut BufWriter<W>) -> io::Result<()>,
) -> io::Result<()> {
    let mut out = BufWriter::new(out);
    write(&mut out)?;
    out.flush()
}

/// Writes to standard output. A reader that has left, as `head` does, is no error.
fn print(write: impl FnOnce(&mut BufWriter<io::Stdout>) -> io::Result<()>) -> Result<(), String> {
    match buffered(io::stdout(), write) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write to standard output: {error}"))
        }
        _ => Ok(()),
    }
}
