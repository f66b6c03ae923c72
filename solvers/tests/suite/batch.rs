//! Jobs that are cut short and requeued, and the files that they must leave alone.

use std::fs;
use std::path::Path;

use exapen::{Control, Error, Options, Preconditioning, Solver, Status, solve};

use crate::checkpoints::{Scratch, sample, saved_iteration};
use crate::generated::hardest_control;
use crate::problems::{HS71_START, hs71};
use crate::spy::{Fault, Spy};
use crate::sweep::*;

const START: [f64; 10] = [3.0, -2.0, 1.0, 0.0, 5.0, 0.0, 0.0, -4.0, 0.0, 0.0];

/// Options under which a resumed solve is bitwise equal to a whole one.
fn repeatable() -> impl Iterator<Item = Options> + Clone {
    methods().map(|options| options.preconditioner(Preconditioning::None))
}

fn job(options: &Options, path: &Path) -> Options {
    options.clone().checkpoint(path).checkpoint_interval(0).resume_if_exists(true)
}

#[test]
fn jobs_that_end_at_limits_add_up_to_the_whole_solve() {
    sweep_over(repeatable(), &["max_evaluations", "max_products"], |options, &limit| {
        let (file, mut problem) = (Scratch::new("limits"), hardest_control(5, options));
        let whole = solve(&mut problem, &START, options).unwrap();
        let counts = whole.counts;
        let total = if limit == "max_products" { counts.products } else { counts.evaluations };
        let (mut options, mut solver) = (job(options, &file.0), None::<Solver>);
        for sevenths in 1..=8 {
            options.set(limit, &(total * sevenths / 7).to_string()).unwrap();
            let (saved, mut seen) = (saved_iteration(&file.0), Vec::new());
            let solver = solver.insert(Solver::new(options.clone()).unwrap());
            let observed = solver.solve_observed(&mut problem, &START, |progress| {
                seen.push(progress.iteration as u64);
                Control::Continue
            });
            let status = observed.unwrap().status;
            assert!(seen.first().is_none_or(|&first| first == saved.unwrap_or(0)));
            if status != Status::EvaluationLimit {
                assert!(saved > Some(0));
                break;
            }
            assert_eq!(saved_iteration(&file.0), seen.last().copied().or(saved));
        }
        assert_identical(solver.unwrap().report().unwrap(), &whole, "requeued");
    });
}

#[test]
fn a_callback_that_stops_or_fails_leaves_the_last_whole_iteration() {
    sweep_over(repeatable(), &[Fault::Stop, Fault::Error], |options, &fault| {
        let (file, problem) = (Scratch::new("faults"), || hardest_control(5, options));
        let mut spy = Spy::new(problem());
        let whole = solve(&mut spy, &START, options).unwrap();
        let (mut solver, mut last) = (Solver::new(job(options, &file.0)).unwrap(), None);
        let mut failing = Spy::failing(problem(), spy.calls.len() * 2 / 3, fault);
        let observed = solver.solve_observed(&mut failing, &START, |progress| {
            last = Some(progress.iteration as u64);
            Control::Continue
        });
        match fault {
            Fault::Stop => assert_eq!(observed.unwrap().status, Status::Stopped),
            _ => assert!(matches!(observed, Err(Error::Callback { .. }))),
        }
        assert!(last > Some(0) && saved_iteration(&file.0) == last);
        assert_identical(solver.solve(&mut problem(), &[0.0; 10]).unwrap(), &whole, "resumed");
    });
}

#[test]
fn a_job_without_time_keeps_the_checkpoint() {
    let file = Scratch::new("no-time");
    let bytes = sample(&Options::default(), &file.0);
    let options = job(&Options::default(), &file.0).max_seconds(0.0);
    assert_eq!(solve(&mut hs71(), &HS71_START, &options).unwrap().status, Status::TimeLimit);
    assert_eq!(fs::read(&file.0).unwrap(), bytes);
}

#[test]
fn only_a_missing_or_empty_file_starts_a_job_afresh() {
    let (file, default) = (Scratch::new("requeue"), Options::default());
    let run = |options: &Options| solve(&mut hs71(), &HS71_START, options);
    let (options, seed) = (job(&default, &file.0).max_iterations(0), file.0.with_extension("seed"));
    fs::write(&file.0, "").unwrap();
    assert_eq!(run(&options).unwrap().iterations, 0);

    // `resume` serves the first job only.
    let bytes = sample(&default, &seed);
    assert_eq!(run(&options.clone().resume(&seed)).unwrap().iterations, 0);
    fs::remove_file(&file.0).unwrap();
    assert_eq!(run(&options.clone().resume(&seed)).unwrap().iterations, 2);

    fs::write(&file.0, &bytes[..100]).unwrap();
    assert!(run(&options).unwrap_err().to_string().contains("damaged"));
    assert_eq!(fs::read(&file.0).unwrap(), bytes[..100]);
    let error = run(&default.resume_if_exists(true)).unwrap_err();
    assert!(error.to_string().contains("needs checkpoint"), "{error}");
}

#[test]
fn a_file_that_is_no_checkpoint_is_never_replaced() {
    let (file, model) = (Scratch::new("model"), "g3 1 1 0\n");
    let options = Options::default().checkpoint(&file.0).checkpoint_interval(1);
    for path in [&file.0.with_extension("ckpt.partial"), &file.0] {
        fs::write(path, model).unwrap();
        let mut spy = Spy::new(hs71());
        let error = solve(&mut spy, &HS71_START, &options).unwrap_err().to_string();
        assert!(error.contains(&format!("{} exists and is not", path.display())), "{error}");
        assert!(spy.calls.is_empty() && fs::read_to_string(path).unwrap() == model);
        fs::remove_file(path).unwrap();
    }
    // Nor is one that appears during the solve.
    let mut solver = Solver::new(options).unwrap();
    let observed = solver.solve_observed(&mut hs71(), &HS71_START, |progress| {
        if progress.iteration == 2 {
            fs::write(&file.0, model).unwrap();
        }
        Control::Continue
    });
    assert!(observed.unwrap().failed_checkpoints > 0);
    assert_eq!(fs::read_to_string(&file.0).unwrap(), model);
}

#[test]
#[cfg(unix)]
fn a_symbolic_link_is_written_through() {
    use std::os::unix::fs::symlink;
    let file = Scratch::new("links");
    let beside = |name| file.0.with_file_name(name);
    let run = |path: &Path, iterations| {
        solve(&mut hs71(), &HS71_START, &job(&Options::default(), path).max_iterations(iterations))
    };
    fs::create_dir(beside("disk")).unwrap();
    symlink("disk/link", &file.0).unwrap();
    symlink("target", beside("disk/link")).unwrap();
    for iterations in [1, 2] {
        run(&file.0, iterations).unwrap();
        assert!(file.0.is_symlink() && beside("disk/link").is_symlink());
        assert_eq!(saved_iteration(&beside("disk/target")), Some(iterations as u64));
    }
    symlink("loop", beside("loop")).unwrap();
    assert!(matches!(run(&beside("loop"), 1), Err(Error::Checkpoint(_))));
    let _socket = std::os::unix::net::UnixListener::bind(beside("socket")).unwrap();
    assert!(run(&beside("socket"), 1).unwrap_err().to_string().contains("not a regular file"));
}
