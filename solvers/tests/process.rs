//! What concerns a whole process: forks, limits on files, and the standard streams. Each check runs
//! in a child.
#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use exapen::ask_tell::{AskTell, Outline};
use exapen::krylov::{Cg, Settings, System};
use exapen::{Control, Error, FnOperator, FnProblem, Kernels, Options, Preconditioning};
use exapen::{Solver, Status, solve};

/// Long enough for vector work to be shared among threads.
const LONG: usize = 100_000;

/// Keeps other tests from holding a lock of the standard library at a fork.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    // The global pool has threads even on a machine with one core.
    let _ = rayon::ThreadPoolBuilder::new().num_threads(2).build_global();
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `check` in a child process, which an alarm ends if it hangs.
#[track_caller]
fn in_child(check: impl FnOnce()) {
    let mut status = -1;
    // SAFETY: the child runs only `check`, for which glibc keeps its allocator usable, and never
    // returns. `status` is valid to write.
    unsafe {
        let child = libc::fork();
        assert!(child >= 0);
        if child == 0 {
            libc::alarm(200);
            libc::_exit(catch_unwind(AssertUnwindSafe(check)).is_err().into());
        }
        libc::waitpid(child, &mut status, 0);
    }
    assert_eq!(status, 0, "the child failed or hung: see why with --nocapture");
}

/// ½‖x − 1‖² subject to xᵢ − xᵢ₊₁ + xᵢ³/100 = i mod 3 − 1, for all but the last i.
/// Plain CG is slow on it.
fn chain(n: usize) -> FnProblem<'static> {
    let slope = |x: f64| 1.0 + 0.03 * x * x;
    let side = |i: usize| (i % 3) as f64 - 1.0;
    FnProblem::new(n, n - 1)
        .with_objective(|x| x.iter().map(|x| (x - 1.0).powi(2) / 2.0).sum::<f64>())
        .with_gradient(move |x, g| (0..n).for_each(|i| g[i] = x[i] - 1.0))
        .with_constraints(move |x, c| {
            (0..n - 1).for_each(|i| c[i] = x[i] - x[i + 1] + 0.01 * x[i].powi(3) - side(i));
        })
        .with_jacobian_product(move |x, v, out| {
            (0..n - 1).for_each(|i| out[i] = slope(x[i]) * v[i] - v[i + 1]);
        })
        .with_jacobian_transpose_product(move |x, w, out| {
            out[0] = 0.0;
            (0..n - 1).for_each(|i| (out[i], out[i + 1]) = (out[i] + slope(x[i]) * w[i], -w[i]));
        })
}

#[test]
fn a_child_and_a_grandchild_solve_as_their_parent_did() {
    let (_turn, start) = (alone(), vec![0.5; LONG]);
    for threads in [0, 2] {
        let options = Options::default().threads(threads);
        let mut solver = Solver::new(options.clone()).unwrap();
        let parent = solver.solve(&mut chain(LONG), &start).unwrap().clone();
        assert!(parent.status == Status::Solved && parent.counts.factorizations > 0, "{parent}");
        in_child(|| {
            assert!(solve(&mut chain(LONG), &start, &options).unwrap().x == parent.x);
            let mut reuse = || solver.solve(&mut chain(LONG), &start).unwrap().status;
            assert_eq!(reuse(), Status::Solved);
            in_child(|| assert_eq!(reuse(), Status::Solved));
            drop(solver);
        });
    }
}

#[test]
fn so_does_cg() {
    let _turn = alone();
    for threads in [0, 2] {
        let mut cg = Cg::new(Kernels::with_threads(threads).unwrap());
        let mut check = || {
            let entry = |i: usize| 1.0 + (i % 5) as f64;
            let mut diagonal = FnOperator::symmetric(LONG, |v: &[f64], out: &mut [f64]| {
                (0..LONG).for_each(|i| out[i] = entry(i) * v[i]);
            });
            let (b, mut x) = (vec![1.0; LONG], vec![0.0; LONG]);
            cg.solve(System::new(&mut diagonal), &b, &mut x, &Settings::default()).unwrap();
            assert!((0..LONG).all(|i| (entry(i) * x[i] - 1.0).abs() < 1e-6));
        };
        check();
        in_child(check);
    }
}

#[test]
fn an_inherited_ask_tell_solve_is_refused() {
    let _turn = alone();
    let begin = || AskTell::<f64>::new(Outline::new(1, 0), &[0.0], &Options::default()).unwrap();
    let (mut fresh, mut asked, mut unused) = (begin(), begin(), Some(begin()));
    asked.ask().unwrap();
    in_child(|| {
        assert!(fresh.ask().err().unwrap().to_string().contains("after `fork`"));
        assert!(asked.tell(Ok(())).unwrap_err().to_string().contains("after `fork`"));
        drop(unused.take());
        assert!(begin().ask().unwrap().is_some());
    });
    assert!(fresh.ask().unwrap().is_some());
}

fn folder(name: &str) -> PathBuf {
    let folder = std::env::temp_dir().join(format!("exapen-{name}-{}", std::process::id()));
    fs::create_dir_all(&folder).unwrap();
    folder
}

/// Sends a standard stream to a file.
fn redirect(stream: i32, path: &Path) {
    // SAFETY: both descriptors are open, and the stream stays so.
    assert_eq!(unsafe { libc::dup2(File::create(path).unwrap().as_raw_fd(), stream) }, stream);
}

/// Makes writes fail beyond this length of a file, as they do on a full disk.
fn limit_files(bytes: libc::rlim_t) {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid to read and write, and no handler is installed.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit);
        limit.rlim_cur = bytes;
        assert_eq!(libc::setrlimit(libc::RLIMIT_FSIZE, &limit), 0);
    }
}

#[test]
fn a_full_disk_costs_checkpoints_but_not_the_solve() {
    let (_turn, folder, start) = (alone(), folder("full"), [3.0; 100]);
    let (path, log) = (folder.join("state"), folder.join("log"));
    let options = Options::default().checkpoint(&path).checkpoint_interval(1);
    in_child(|| {
        redirect(libc::STDERR_FILENO, &log);
        let mut solver = Solver::new(options.clone()).unwrap();
        let observed = solver.solve_observed(&mut chain(100), &start, |progress| {
            if progress.iteration == 2 {
                limit_files(1000);
            }
            Control::Continue
        });
        let report = observed.unwrap();
        assert!(report.status == Status::Solved && report.iterations > 3);
        assert_eq!(report.failed_checkpoints, report.iterations - 2);
        assert!(report.to_string().contains("checkpoints not written"));

        // A job that ends early must not pass for saved.
        let mut solver = Solver::new(options.clone().max_iterations(1)).unwrap();
        assert!(matches!(solver.solve(&mut chain(100), &start), Err(Error::Checkpoint(_))));
        assert_eq!(solver.report().unwrap().iterations, 1);
    });
    let warnings = fs::read_to_string(log).unwrap();
    assert_eq!(warnings.matches("warning: cannot write the checkpoint").count(), 1, "{warnings}");
    assert!(!folder.join("state.partial").exists());
    let resumed = solve(&mut chain(100), &start, &Options::default().resume(&path)).unwrap();
    assert_eq!(resumed.status, Status::Solved);
    fs::remove_dir_all(folder).unwrap();
}

#[test]
fn the_table_says_when_krylov_solves_are_cut_short() {
    let (_turn, folder) = (alone(), folder("table"));
    let options = Options::default().preconditioner(Preconditioning::None).max_iterations(3);
    for cap in [2, 10_000] {
        in_child(|| {
            redirect(libc::STDOUT_FILENO, &folder.join("table"));
            let options = options.clone().verbose(true).max_krylov_iterations(cap);
            solve(&mut chain(100), &[3.0; 100], &options).unwrap();
        });
        let table = fs::read_to_string(folder.join("table")).unwrap();
        assert_eq!(table.contains("cut short by max_krylov_iterations"), cap == 2, "{table}");
    }
    fs::remove_dir_all(folder).unwrap();
}
