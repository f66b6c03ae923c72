//! Every method on several ranks, which must stay in step whatever happens on one of them.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use exapen::{
    CallbackError, CallbackResult, Communicator, Control, Error, FnProblem, Hessian, L1Norm,
    Method, Options, Preset, Reduction, Report, Solver, Start, Status,
};

use crate::checkpoints::{Scratch, saved_iteration};
use crate::problems::{INF, assert_near, assert_solved, dense};
use crate::ranks::{Rank, Slice, on_ranks};

/// Points of the control problem's grid. It has a state, a control and an equation at each.
const M: usize = 4;

/// Where the ranks' variables and rows begin and end.
type Layout = &'static [(usize, usize)];
const ALONE: Layout = &[(0, 0), (2 * M, M)];
const PAIR: Layout = &[(0, 0), (5, 1), (2 * M, M)];
const WITH_EMPTY_RANK: Layout = &[(0, 0), (0, 0), (3, 2), (2 * M, M)];
const VARIABLES_OR_ROWS: Layout = &[(0, 0), (6, 0), (6, 3), (2 * M, M)];

/// minimize ‖y − 1‖²/2 + ‖u‖²/20 subject to −y″ + y³ = u.
fn control() -> FnProblem<'static> {
    let scale = |j: usize| if j < M { 1.0 } else { 0.1 };
    let gap = |x: &[f64], j: usize| x[j] - f64::from(j < M);
    let linear = |i: usize, j: usize| match j {
        _ if j == i => 2.0,
        _ if j == M + i || j < M && j.abs_diff(i) == 1 => -1.0,
        _ => 0.0,
    };
    let columns = || 0..2 * M;
    dense(
        (2 * M, M),
        move |x| columns().map(|j| 0.5 * scale(j) * gap(x, j).powi(2)).sum(),
        move |x| columns().map(|j| scale(j) * gap(x, j)).collect(),
        move |x| {
            let row = |i| columns().map(|j| linear(i, j) * x[j]).sum::<f64>() + x[i].powi(3);
            (0..M).map(row).collect()
        },
        move |x| {
            let entry = |i, j| linear(i, j) + f64::from(i == j) * 3.0 * x[j] * x[j];
            (0..M).map(|i| columns().map(|j| entry(i, j)).collect()).collect()
        },
    )
    .with_hessian_product(move |x, y, v, out| {
        columns().for_each(|j| out[j] = (scale(j) + y.get(j).unwrap_or(&0.0) * 6.0 * x[j]) * v[j]);
    })
}

/// A method, and the problem's features that it is tried with.
#[derive(Clone, Copy, Debug)]
struct Case {
    method: Method,
    preset: Preset,
    hessian: Hessian,
    bounded: bool,
    preconditioned: bool,
}

/// Each method with all the features that it takes, and plain.
fn cases() -> impl Iterator<Item = Case> {
    Method::ALL.iter().flat_map(|&method| {
        let (preset, bounded) = (Preset::Default, method != Method::LqPenalty);
        let full = Case { method, preset, hessian: Hessian::Lbfgs, bounded, preconditioned: true };
        [full, Case { hessian: Hessian::Auto, bounded: false, preconditioned: false, ..full }]
    })
}

impl Case {
    fn options(self) -> Options {
        Options::default().method(self.method).preset(self.preset).hessian(self.hessian)
    }

    fn is_regularized(self) -> bool {
        self.bounded && self.method == Method::ProxGradient
    }

    /// Only the last rank has bounds on x, and only one has an inequality.
    fn whole(self) -> FnProblem<'static> {
        let upper = [INF, INF, INF, INF, INF, INF, 0.4, 0.6];
        match self.bounded {
            false => control(),
            true if self.is_regularized() => control().with_variable_bounds([-INF; 2 * M], upper),
            true => control()
                .with_variable_bounds([-INF; 2 * M], upper)
                .with_constraint_bounds([-INF, 0.0, 0.0, 0.0], [0.0; M]),
        }
    }

    fn slice(self, rank: &Rc<Rank>, layout: Layout) -> Slice {
        Slice {
            l1: self.is_regularized().then(|| L1Norm::new(0.05).unwrap()),
            jacobi: self.preconditioned.then(Vec::new),
            ..Slice::new(rank, self.whole(), layout)
        }
    }

    /// Solves on every rank, after `change` has had its way with that rank's input.
    fn run(
        self,
        layout: Layout,
        change: impl Fn(usize, &mut Input) + Sync,
    ) -> Vec<Result<Report, Error>> {
        on_ranks(layout.len() - 1, |rank| {
            let problem = self.slice(&rank, layout);
            let (x, stop) = (vec![0.1; problem.variables.len()], Arc::default());
            let mut input =
                Input { problem, x, y: None, options: self.options(), stop, stop_at: None };
            change(rank.number, &mut input);
            let Input { mut problem, x, y, options, stop, stop_at } = input;
            let mut solver = Solver::distributed(options, rank.clone())?;
            solver.stop_flag(stop);
            let start = y.iter().fold(Start::new(&x), |start, y| start.multipliers(y));
            let observed = solver.solve_observed(&mut problem, start, |progress| {
                if stop_at == Some(progress.iteration) { Control::Stop } else { Control::Continue }
            });
            observed.cloned()
        })
    }

    /// The ranks' reports, which must agree, joined into one.
    #[track_caller]
    fn report(self, layout: Layout, change: impl Fn(usize, &mut Input) + Sync) -> Report {
        join(self.run(layout, change))
    }
}

struct Input {
    problem: Slice,
    x: Vec<f64>,
    y: Option<Vec<f64>>,
    options: Options,
    stop: Arc<AtomicBool>,
    stop_at: Option<usize>,
}

impl Input {
    fn set(&mut self, key: &str, value: &str) {
        self.options.set(key, value).unwrap();
    }
}

#[track_caller]
pub fn join(results: Vec<Result<Report, Error>>) -> Report {
    let summary = |r: &Report| {
        let numbers = [r.objective, r.primal_residual, r.dual_residual].map(f64::to_bits);
        (r.status, r.iterations, r.counts, numbers)
    };
    let mut reports = results.into_iter().map(Result::unwrap);
    let mut all = reports.next().unwrap();
    for report in reports {
        assert_eq!(summary(&all), summary(&report));
        all.x.extend(report.x);
        all.multipliers.extend(report.multipliers);
        all.bound_multipliers.extend(report.bound_multipliers);
    }
    all
}

/// Every rank has an error, and that of `rank` contains `cause`.
#[track_caller]
pub fn assert_refused(results: &[Result<Report, Error>], rank: usize, cause: &str) {
    let errors = Vec::from_iter(results.iter().map(|result| result.as_ref().unwrap_err()));
    assert!(errors[rank].to_string().contains(cause), "no `{cause}` in {errors:?}");
}

#[test]
fn every_layout_gives_the_same_answer() {
    for case in cases() {
        let alone = case.report(ALONE, |_, _| ());
        for layout in [PAIR, WITH_EMPTY_RANK, VARIABLES_OR_ROWS] {
            println!("{case:?} on {layout:?}");
            let report = case.report(layout, |_, _| ());
            assert_eq!((alone.status, report.status), (Status::Solved, Status::Solved));
            if !case.is_regularized() {
                assert_solved(&mut case.whole(), &report, 2e-6);
            }
            assert_near(&report.x, &alone.x, 1e-4);
            assert_eq!(report.preconditioner.contains("automatic"), !case.preconditioned);
        }
    }
}

#[test]
fn every_hessian_and_preset_stays_in_step() {
    for plain in cases().filter(|case| !case.preconditioned) {
        let hessians = [Hessian::Differences, Hessian::Lsr1, Hessian::None];
        let paper = Case { preset: Preset::Paper, ..plain };
        for case in hessians.map(|hessian| Case { hessian, ..plain }).into_iter().chain([paper]) {
            println!("{case:?}");
            let [first, later] = ["0", "5"].map(|limit| {
                case.report(VARIABLES_OR_ROWS, |_, input| input.set("max_iterations", limit))
            });
            assert!(later.objective < first.objective, "{first}\n{later}");
        }
    }
}

#[test]
fn an_infeasible_problem_is_so_on_every_rank() {
    for case in cases().filter(|case| case.bounded) {
        println!("{case:?}");
        let report = case.report(PAIR, |_, input| {
            let (lower, upper) = ([1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0], [1.1; 2 * M]);
            input.problem.whole = control().with_variable_bounds(lower, upper);
        });
        assert_eq!(report.status, Status::Infeasible);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Fails,
    Undefined,
    Nan,
    Stops,
    RaisesFlag,
}

/// For each callback, its first calls, its last, and a few between.
fn calls_to_spoil(case: Case) -> Vec<(&'static str, usize)> {
    let counts = Arc::new(std::sync::Mutex::new(BTreeMap::new()));
    case.report(PAIR, |rank, input| {
        let counts = counts.clone();
        input.problem.hook = Box::new(move |name, _| {
            *counts.lock().unwrap().entry(name).or_insert(0) += rank;
            Ok(())
        });
    });
    let chosen = |(&name, &count): (&&'static str, &usize)| {
        let sparse = move |k: &usize| [1, 2, 3, 6, 13, 29, count].contains(k);
        (1..=count).filter(sparse).map(move |k| (name, k))
    };
    counts.lock().unwrap().iter().flat_map(chosen).collect()
}

#[test]
fn a_fault_in_one_call_on_one_rank_ends_all_alike() {
    let faults = [Fault::Fails, Fault::Undefined, Fault::Nan, Fault::Stops, Fault::RaisesFlag];
    for case in cases() {
        for (turn, (callback, k)) in calls_to_spoil(case).into_iter().enumerate() {
            // Beyond a callback's first call the faults take turns, which keeps the test quick.
            let every = if k == 1 { 1 } else { faults.len() };
            for &fault in faults.iter().skip(turn % every).step_by(every) {
                check_fault(case, (callback, k), fault, turn % 2);
            }
        }
    }
}

#[test]
fn a_limit_does_not_hide_a_failure_just_before_it() {
    for case in cases().filter(|case| case.preconditioned) {
        for limit in 1..=12 {
            let results = case.run(PAIR, |rank, input| {
                input.set("max_products", &limit.to_string());
                let mut products = 0;
                input.problem.hook = Box::new(move |name, _| {
                    products += usize::from(name.starts_with("jacobian"));
                    if (rank, products) == (1, limit) { Err("no mesh".into()) } else { Ok(()) }
                });
            });
            assert_refused(&results, 1, "no mesh");
        }
    }
}

fn check_fault(case: Case, (callback, k): (&'static str, usize), fault: Fault, culprit: usize) {
    println!("{case:?}: {fault:?} in call {k} of {callback} on rank {culprit}");
    let results = case.run(PAIR, |rank, input| {
        let (mut calls, flag) = (HashMap::new(), input.stop.clone());
        input.problem.hook = Box::new(move |name, out| {
            let call = *calls.entry(name).and_modify(|count| *count += 1).or_insert(1);
            match fault {
                _ if (rank, name, call) != (culprit, callback, k) => {}
                Fault::Fails => return Err("the mesh is broken".into()),
                Fault::Nan if !out.is_empty() => out[0] = f64::NAN,
                Fault::Undefined | Fault::Nan => return Err(CallbackError::Undefined),
                Fault::Stops => return Err(CallbackError::Stop),
                Fault::RaisesFlag => flag.store(true, Ordering::Relaxed),
            }
            Ok(())
        });
    });
    let name = if callback == "update" { "preconditioner" } else { callback };
    let is_value = ["objective", "constraints", "regularizer"].contains(&callback);
    match fault {
        Fault::Fails => {
            assert_refused(&results, culprit, &format!("`{name}` failed: the mesh is broken"));
            assert!(matches!(results[1 - culprit], Err(Error::OtherRank)));
        }
        Fault::Stops => assert_eq!(join(results).status, Status::Stopped),
        // A flag that is raised in the last calls may come too late.
        Fault::RaisesFlag => {
            let status = join(results).status;
            assert!(status == Status::Stopped || k > 3 && status == Status::Solved, "{status}");
        }
        _ if results[culprit].is_ok() => assert_eq!(join(results).status, Status::Solved),
        _ => {
            assert!(!is_value || k == 1 || case.is_regularized(), "a shorter step avoids it");
            assert_refused(&results, culprit, &format!("`{name}` is undefined"));
        }
    }
}

#[test]
fn a_time_limit_or_an_observer_on_one_rank_stops_all() {
    for case in cases() {
        let late = case.report(WITH_EMPTY_RANK, |rank, input| {
            if rank == 0 {
                input.set("max_seconds", "0.02");
                input.problem.hook = Box::new(|name, _| {
                    let pause = if name == "gradient" { 11 } else { 0 };
                    std::thread::sleep(Duration::from_millis(pause));
                    Ok(())
                });
            }
        });
        assert_eq!(late.status, Status::TimeLimit, "{case:?}");
        let stopped = case.report(PAIR, |rank, input| input.stop_at = (rank == 1).then_some(2));
        assert_eq!((stopped.status, stopped.iterations), (Status::Stopped, 2), "{case:?}");
    }
}

#[test]
fn bad_input_on_one_rank_is_refused_on_all() {
    type Mistake = fn(&mut Input);
    let mistakes: [(Mistake, &str); 10] = [
        (|input| input.x[0] = f64::NAN, "entry 0 of the start is NaN"),
        (|input| input.x.push(0.0), "the start has length 4"),
        (|input| input.y = Some(vec![0.0; 3]), "some ranks gave starting multipliers"),
        (|input| input.problem.jacobi = None, "some ranks have a preconditioner"),
        (|input| input.options = input.options.clone().tol(-1.0), "`tol` must be positive"),
        (|input| input.set("memory", "9"), "differ in option `memory`"),
        (|input| input.set("max_iterations", "2"), "differ in option `max_iterations`"),
        (|input| input.set("tol", "1e-3"), "differ in option `tol`"),
        (|input| input.set("checkpoint", "state"), "differ in option `checkpoint`"),
        (|input| input.problem.whole = control().with_variable_bounds([1.0; 8], [0.0; 8]), "bound"),
    ];
    for case in cases().filter(|case| case.preconditioned) {
        for (mistake, cause) in mistakes {
            let results = case.run(PAIR, |rank, input| {
                if rank == 1 {
                    mistake(input);
                }
            });
            assert_refused(&results, 1, cause);
        }
    }
}

#[test]
fn ranks_resume_bitwise_from_their_own_files() {
    let folder = std::env::temp_dir().join(format!("exapen-ranks-{}", std::process::id()));
    fs::create_dir_all(&folder).unwrap();
    let file = |suffix: &str| format!("{}/state{suffix}", folder.display());
    for case in cases() {
        println!("{case:?}");
        let save = |iteration| {
            case.report(WITH_EMPTY_RANK, |rank, input| {
                input.set("checkpoint", &file(""));
                input.stop_at = (rank == 2).then_some(iteration);
            })
        };
        let resume = || case.run(WITH_EMPTY_RANK, |_, input| input.set("resume", &file("")));
        let whole = case.report(WITH_EMPTY_RANK, |_, _| ());
        let assert_resumes = || {
            let resumed = join(resume());
            assert_eq!((&resumed.x, &resumed.multipliers), (&whole.x, &whole.multipliers));
            assert_eq!((resumed.status, resumed.iterations), (whole.status, whole.iterations));
        };
        save(1);
        let older = fs::read(file(".1")).unwrap();
        // Killed while writing: no rank has renamed its file.
        fs::write(file(".2.partial"), &older[..older.len() / 2]).unwrap();
        assert_resumes();

        // Killed between the renames: rank 1 has not done its own.
        save(2);
        fs::rename(file(".1"), file(".1.partial")).unwrap();
        fs::write(file(".1"), &older).unwrap();
        assert_resumes();

        fs::write(file(".1"), &older).unwrap();
        assert_refused(&resume(), 1, "another iteration");
        fs::write(file(".1"), &older[..older.len() / 2]).unwrap();
        assert_refused(&resume(), 1, "cannot resume from");
    }
    fs::remove_dir_all(folder).unwrap();
}

#[test]
fn a_cg_iteration_takes_two_all_reduces_whatever_the_memory() {
    for case in cases().filter(|case| case.preconditioned) {
        for memory in [1, 6, 30] {
            let logs = on_ranks(2, |rank| {
                let mut problem = case.slice(&rank, PAIR);
                let x = vec![0.1; problem.variables.len()];
                let options = case.options().memory(memory);
                let mut solver = Solver::distributed(options, rank.clone()).unwrap();
                let iterations = solver.solve(&mut problem, &x).unwrap().counts.krylov_iterations;
                (iterations, rank.log.take())
            });
            // An iteration lies between two applications of the preconditioner, and has one
            // product of each kind. Each of those gathers two vectors.
            let (iterations, log) = &logs[0];
            let is_lean = |calls: &&[&str]| {
                let count = |word| calls.iter().filter(|name| name.contains(word)).count();
                count("product") == 4 && calls.len() <= 4 + 2
            };
            let lean = log.split(|&name| name == "preconditioner").filter(is_lean).count();
            assert!(lean >= *iterations && lean > 0, "{case:?}, {memory}: {lean} of {iterations}");
        }
    }
}

#[test]
fn ranks_save_together_or_not_at_all() {
    for case in cases().filter(|case| case.preconditioned) {
        let (scratch, whole) = (Scratch::new("together"), case.report(PAIR, |_, _| ()));
        let file = |suffix: &str| scratch.0.with_extension(format!("ckpt.{suffix}"));
        let job = |input: &mut Input| {
            input.options = input.options.clone().checkpoint(&scratch.0).resume_if_exists(true);
        };
        let results = case.run(PAIR, |rank, input| {
            job(input);
            let mut left = whole.counts.gradients - 1;
            input.problem.hook = Box::new(move |name, _| {
                left -= usize::from(name == "gradient" && left > 0);
                if (rank, left) == (1, 0) { Err("no mesh".into()) } else { Ok(()) }
            });
        });
        assert_refused(&results, 1, "no mesh");
        let saved = saved_iteration(&file("0"));
        assert!(saved > Some(0) && saved == saved_iteration(&file("1")), "{case:?}");
        assert_eq!(case.report(PAIR, |_, input| job(input)).x, whole.x);

        // Once the solve is under way, rank 1 cannot write.
        ["0", "1"].into_iter().for_each(|rank| fs::remove_file(file(rank)).unwrap());
        let report = case.report(PAIR, |rank, input| {
            job(input);
            input.set("checkpoint_interval", "1");
            let (obstacle, mut gradients) = (file("1.partial"), 0);
            input.problem.hook = Box::new(move |name, _| {
                gradients += usize::from(name == "gradient");
                if (rank, gradients) == (1, 1) {
                    fs::create_dir_all(&obstacle)?;
                }
                Ok(())
            });
        });
        assert!(report.x == whole.x && report.failed_checkpoints > 0, "{report}");
        assert!(!file("0").exists() && !file("0.partial").exists());
    }
}

/// On the last rank, sums that are not whole numbers are off by a bit, from the `first` on.
struct Skewed {
    rank: Rc<Rank>,
    first: usize,
}

impl Communicator for Skewed {
    fn rank(&self) -> usize {
        self.rank.number
    }

    fn size(&self) -> usize {
        self.rank.size()
    }

    fn all_reduce(&self, values: &mut [f64], reduction: Reduction) -> CallbackResult {
        self.rank.all_reduce(values, reduction)?;
        let is_skewed = self.rank() == self.size() - 1 && self.rank.log.borrow().len() > self.first;
        if is_skewed && reduction == Reduction::Sum {
            values.iter_mut().filter(|v| v.fract().abs() > 0.0).for_each(|v| *v = v.next_up());
        }
        Ok(())
    }
}

#[test]
fn an_all_reduce_that_differs_in_the_last_bit_ends_all_ranks() {
    for (case, first) in cases().flat_map(|case| [0, 100, 150, 200].map(|first| (case, first))) {
        let results = on_ranks(3, |rank| {
            let mut problem = case.slice(&rank, WITH_EMPTY_RANK);
            let x = vec![0.1; problem.variables.len()];
            let mut solver = Solver::distributed(case.options(), Rc::new(Skewed { rank, first }))?;
            solver.solve(&mut problem, &x).cloned()
        });
        (0..3).for_each(|rank| assert_refused(&results, rank, "results that differ"));
    }
}
