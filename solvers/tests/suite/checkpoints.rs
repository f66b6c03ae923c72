//! Stopping and resuming, and files that must be refused.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use exapen::internal::Random;
use exapen::{Control, Error, Hessian, L1Norm, Method, Options, Preconditioning};
use exapen::{Problem, Report, Scalar, Solver, Status, solve};

use crate::forgery::{resume_forged, seal};
use crate::formats::{compose, parse};
use crate::generated::*;
use crate::problems::*;
use crate::sweep::*;

/// The path of a checkpoint, in a folder that is removed afterwards.
pub struct Scratch(pub PathBuf);

impl Scratch {
    pub fn new(name: &str) -> Self {
        let folder = std::env::temp_dir().join(format!("exapen-{name}-{}", std::process::id()));
        fs::create_dir_all(&folder).unwrap();
        Self(folder.join("state.ckpt"))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(self.0.parent().unwrap());
    }
}

/// A solve that stops after every iteration, each time to be resumed by a new solver.
fn interrupted<T: Scalar>(
    problem: &mut dyn Problem<T>,
    start: &[T],
    options: &Options,
    file: &Scratch,
) -> Report<T> {
    let limit: usize = options.get("max_iterations").unwrap().parse().unwrap();
    let mut options = options.clone().checkpoint(&file.0);
    for stop in 0.. {
        let report = solve(problem, start, &options.clone().max_iterations(stop)).unwrap();
        if report.status != Status::IterationLimit || stop == limit {
            return report;
        }
        options = options.resume(&file.0);
    }
    unreachable!()
}

/// Stopping after every iteration changes nothing. Returns the result.
#[track_caller]
pub fn assert_resumes<T: Scalar>(
    problem: &mut dyn Problem<T>,
    start: &[T],
    options: &Options,
    file: &Scratch,
) -> Report<T> {
    let whole = solve(problem, start, options).unwrap();
    assert!(whole.iterations > 1, "{whole}");
    assert_identical(&interrupted(problem, start, options, file), &whole, "resumed");
    whole
}

#[test]
fn a_resumed_solve_equals_one_that_never_stopped() {
    let file = Scratch::new("equal");
    let settings = vary(variants(), &HESSIANS, Options::hessian);
    sweep_over(
        settings.map(|o| o.max_iterations(15).memory(3)),
        &["own", "none"],
        |options, &source| {
            let (mut options, mut problem) = (options.clone(), hardest_control(5, options));
            match source {
                "own" => problem = problem.with_preconditioner(control_preconditioner(5)),
                _ => options = options.preconditioner(Preconditioning::None),
            }
            assert_resumes(
                &mut problem,
                &[3.0, -2.0, 1.0, 0.0, 5.0, 0.0, 0.0, -4.0, 0.0, 0.0],
                &options,
                &file,
            );
        },
    );
}

#[test]
fn so_does_one_with_restarts_or_a_regularizer() {
    let file = Scratch::new("restarts");
    let settings = variants().map(|o| o.preconditioner(Preconditioning::None).max_iterations(40));
    let names = ["zero Jacobian at the start", "infeasible, nonlinear", "infeasible, linear"];
    sweep_over(settings.clone(), &names, |options, name| {
        let (mut problem, start) = crate::cases::model(name);
        assert_resumes(&mut problem, &start, options, &file);
    });
    sweep(settings.filter(|options| is(options, "method", "prox-gradient")), |options| {
        let mut problem = hardest_control(5, options).with_regularizer(L1Norm::new(0.1).unwrap());
        assert_resumes(&mut problem, &[1.0; 10], options, &file);
    });
}

#[test]
fn with_the_automatic_preconditioner_it_ends_at_the_same_solution() {
    let file = Scratch::new("automatic");
    sweep(vary(methods(), &HESSIANS[..4], Options::hessian), |options| {
        let mut problem = hardest_control(5, options);
        let resumed = interrupted(&mut problem, &[1.0; 10], options, &file);
        assert_solved(&mut problem, &resumed, 1.001e-6);
        assert_near(&resumed.x, &solve(&mut problem, &[1.0; 10], options).unwrap().x, 1e-4);
    });
}

pub fn saved_iteration(path: &Path) -> Option<u64> {
    Some(u64::from_le_bytes(fs::read(path).ok()?[12..20].try_into().unwrap()))
}

#[test]
fn it_is_saved_periodically_on_request_and_at_a_stop() {
    let (file, flag, mut seen) =
        (Scratch::new("when"), Arc::new(AtomicBool::new(false)), Vec::new());
    let options = Options::default().hessian(Hessian::None).checkpoint(&file.0);
    let mut solver = Solver::new(options.checkpoint_interval(3)).unwrap();
    solver.stop_flag(flag.clone());
    let observer = |progress: &exapen::Progress| {
        seen.push(saved_iteration(&file.0));
        flag.store(progress.iteration == 5, Ordering::Relaxed);
        if progress.iteration == 1 { Control::Checkpoint } else { Control::Continue }
    };
    let report = solver.solve_observed(&mut control(5), &[3.0; 10], observer).unwrap();
    assert_eq!(seen, [None, None, Some(1), Some(1), Some(3), Some(3)]);
    assert_eq!((report.status, saved_iteration(&file.0)), (Status::Stopped, Some(5)));
}

/// The bytes of a checkpoint after two iterations on `hs71`, or on `hs40` if the method needs that.
pub fn sample(options: &Options, path: &Path) -> Vec<u8> {
    let (mut problem, start) =
        if takes_inequalities(options) { (hs71(), HS71_START) } else { (hs40(), [0.8; 4]) };
    let options = options.clone().checkpoint(path).max_iterations(2);
    assert_eq!(solve(&mut problem, &start, &options).unwrap().status, Status::IterationLimit);
    fs::read(path).unwrap()
}

#[test]
fn a_kill_during_a_write_leaves_the_previous_checkpoint() {
    let file = Scratch::new("kill");
    let (bytes, partial) =
        (sample(&Options::default(), &file.0), file.0.with_extension("ckpt.partial"));
    // A second name for the file shows whether a later write goes into it.
    let link = file.0.with_extension("link");
    fs::hard_link(&file.0, &link).unwrap();
    for length in [0, 10, bytes.len() / 2, bytes.len()] {
        fs::write(&file.0, &bytes).unwrap();
        fs::write(&partial, &bytes[..length]).unwrap();
        let options = Options::default().resume(&file.0).checkpoint(&file.0).checkpoint_interval(1);
        assert_near(&solve(&mut hs71(), &HS71_START, &options).unwrap().x, &HS71_SOLUTION, 1e-5);
        assert!(saved_iteration(&file.0) > Some(2) && !partial.exists());
        assert_eq!(fs::read(&link).unwrap(), bytes);
    }
}

#[track_caller]
pub fn assert_refused(problem: &mut dyn Problem, options: Options, path: &Path, words: &str) {
    let start = vec![1.0; problem.variable_count()];
    let mut solver = Solver::new(options.resume(path)).unwrap();
    let error = solver.solve(problem, &start).unwrap_err();
    let named = |text: &str| text.contains(words) && text.contains(path.to_str().unwrap());
    assert!(matches!(&error, Error::Checkpoint(text) if named(text)), "{error}");
    assert!(solver.report().is_none());
}

#[test]
fn a_damaged_file_is_refused() {
    let file = Scratch::new("damaged");
    let bytes = sample(&Options::default(), &file.0);
    for k in 0..bytes.len() {
        let mut flipped = bytes.clone();
        flipped[k] ^= 1 << (k % 8);
        for damaged in [&flipped, &bytes[..k]] {
            fs::write(&file.0, damaged).unwrap();
            let words = if k < 8 { "not an Exapen checkpoint" } else { "damaged" };
            assert_refused(&mut hs71(), Options::default(), &file.0, words);
        }
    }
}

#[test]
fn a_foreign_or_future_or_missing_file_is_refused() {
    let (file, default) = (Scratch::new("foreign"), Options::default);
    let (mut bytes, path) = (sample(&default(), &file.0), &file.0);
    assert_refused(&mut hs40(), default(), path, "constraints=2");
    assert_refused(&mut hs71(), default().method(Method::Sqp), path, "method=exact-penalty");
    assert_refused(&mut hs71(), default().hessian(Hessian::Lsr1), path, "hessian=");
    for mut other in [
        hs71().with_variable_bounds([0.0; 4], [5.0; 4]),
        hs71().with_variable_weights([2.0; 4]),
        hs71().with_objective(|x| x[0]),
        hs71().with_constraints(|x, c| c.fill(x[0])),
        hs71().with_gradient(|_, g| g.fill(1.0)),
        hs71().with_jacobian_transpose_product(|_, _, out| out.fill(1.0)),
    ] {
        assert_refused(&mut other, default(), path, "another problem");
    }
    bytes[8] = 3;
    fs::write(path, seal(&bytes)).unwrap();
    assert_refused(&mut hs71(), default(), path, "version 3");
    assert_refused(&mut hs71(), default(), &path.with_extension("missing"), "cannot resume");

    let mut problem = hs71().with_objective(|_| -> f64 { panic!("work that cannot be saved") });
    let error =
        solve(&mut problem, &HS71_START, &default().checkpoint(path.join("below"))).unwrap_err();
    assert!(error.to_string().contains("cannot write the checkpoint"), "{error}");
}

#[test]
fn garbage_under_a_valid_checksum_is_harmless() {
    let file = Scratch::new("garbage");
    let values = [f64::NAN, INF, -INF, 0.0, -1.0, 1e300, 1e-300, 7.0];
    let settings = vary(variants(), &[Hessian::Auto, Hessian::Lsr1], Options::hessian);
    sweep_over(settings, &values, |options, value| {
        let (bytes, mut random) = (sample(options, &file.0), Random::new(value.to_bits()));
        assert!(resume_forged(&bytes, &file.0));
        let (header, records) = parse(&bytes);
        for (k, (name, _)) in records.iter().enumerate().filter(|(_, record)| !record.1.is_empty())
        {
            let mut forged = records.clone();
            forged[k].1[0] = *value;
            let forged = compose(header, &forged);
            let survives = std::panic::catch_unwind(|| resume_forged(&forged, &file.0)).is_ok();
            assert!(survives, "a forged {name}");
        }
        let mut forged = bytes.clone();
        forged[12..20].copy_from_slice(&value.to_le_bytes());
        resume_forged(&forged, &file.0);
        for _ in 0..10 {
            let mut forged = bytes.clone();
            forged[random.below(bytes.len())] = random.bits() as u8;
            resume_forged(&forged, &file.0);
            // Records can be left out, but not cut.
            let kept = records[..random.below(records.len())].to_vec();
            let shorter = compose(header, &kept);
            resume_forged(&shorter, &file.0);
            assert!(!resume_forged(&bytes[..shorter.len() + 1 + random.below(10)], &file.0));
        }
        let mut last = bytes;
        last[12..20].fill(0xff);
        resume_forged(&last, &file.0);
    });
}
