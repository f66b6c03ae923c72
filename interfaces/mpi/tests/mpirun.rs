//! Real processes under `mpirun`. The solver crate tries far more faults, on threads.

use std::process::{Command, Output};

use exapen::{CallbackResult, Error, FnProblem, Method, Options, Status};
use mpi::topology::Color;
use mpi::traits::Communicator;
use serde_json::Value;

/// Open MPI's launcher, which ends a job that hangs.
fn mpirun(ranks: usize, program: impl AsRef<std::ffi::OsStr>, arguments: &str) -> Output {
    let mut command = Command::new("mpirun");
    if Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout.trim_ascii() == b"0") {
        command.arg("--allow-run-as-root");
    }
    command.args(["--oversubscribe", "--timeout", "300", "--mca", "mpi_yield_when_idle", "1"]);
    command.args(["-n", &ranks.to_string()]).arg(program).args(arguments.split(' '));
    command.output().expect("mpirun is installed")
}

fn bench(ranks: usize, arguments: &str) -> Output {
    mpirun(ranks, env!("CARGO_BIN_EXE_exapen-mpi-bench"), &format!("solve {arguments}"))
}

fn control3d(ranks: usize, arguments: &str) -> Value {
    solved(ranks, &format!("control3d {arguments}"))
}

fn solved(ranks: usize, arguments: &str) -> Value {
    let output = bench(ranks, &format!("{arguments} --threads 1 --json"));
    assert!(output.status.success(), "{output:?}");
    let record: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((&record["status"], &record["ranks"]), (&"solved".into(), &ranks.into()));
    record
}

fn number(record: &Value, key: &str) -> f64 {
    record[key].as_f64().unwrap()
}

fn assert_same_solve(a: &Value, b: &Value) {
    for (key, tolerance) in [("objective", 1e-6), ("iterations", 1.0), ("variables", 0.0)] {
        assert!((number(a, key) - number(b, key)).abs() <= tolerance, "{key}: {a}\n{b}");
    }
}

#[test]
fn control3d_is_the_same_on_any_number_of_ranks() {
    let [one, two, four] = [1, 2, 4].map(|ranks| control3d(ranks, "--grid 15"));
    assert!((number(&one, "objective") - 0.376_466_525).abs() < 1e-6, "{one}");
    assert_same_solve(&one, &two);
    assert_same_solve(&one, &four);
}

#[test]
fn inversion_has_the_same_optimum_on_any_number_of_ranks() {
    for arguments in [
        "inversion --grid 3",
        "inversion --grid 15",
        "inversion --grid 7 --accuracy v-cycle",
        "inversion --grid 7 --baseline",
    ] {
        let [one, two, four] = [1, 2, 4].map(|ranks| solved(ranks, arguments));
        for other in [two, four] {
            assert_eq!(one["variables"], other["variables"]);
            assert!(number(&other, "state_solves") > 0.0, "{other}");
            let ratio = number(&one, "objective") / number(&other, "objective");
            assert!((ratio - 1.0).abs() < 1e-6, "{one}\n{other}");
        }
    }
}

#[test]
fn the_chain_has_the_same_optimum_on_any_number_of_ranks() {
    for arguments in ["chain --size 3", "chain --size 40"] {
        let [one, four] = [1, 4].map(|ranks| solved(ranks, arguments));
        assert_eq!(one["variables"], four["variables"]);
        let ratio = number(&one, "objective") / number(&four, "objective");
        assert!((ratio - 1.0).abs() < 1e-5, "{one}\n{four}");
    }
}

#[test]
fn a_rank_may_own_no_plane() {
    let [one, four] = [1, 4].map(|ranks| control3d(ranks, "--grid 3 --bound 30"));
    assert_same_solve(&one, &four);
}

#[test]
fn the_automatic_preconditioner_works_on_each_ranks_block() {
    let record = control3d(2, "--grid 15 --preconditioner auto");
    let used = record["preconditioner_used"].as_str().unwrap();
    assert!(used.contains("each rank's diagonal block"), "{record}");
    assert!((number(&record, "objective") - 0.376_466_525).abs() < 1e-6, "{record}");
}

#[test]
fn another_family_is_refused() {
    let output = bench(2, "convolution --size 10");
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("only control3d"), "{output:?}");
}

#[test]
fn a_failing_rank_ends_its_own_communicator_and_no_other() {
    let arguments = "--ignored --exact on_each_of_four_ranks";
    let output = mpirun(4, std::env::current_exe().unwrap(), arguments);
    let passed = String::from_utf8_lossy(&output.stdout).matches("1 passed").count();
    assert!(output.status.success() && passed == 4, "{output:?}");
}

/// Ranks 0 and 1 share one solve, and ranks 2 and 3 another. In the first round, rank 3 fails.
#[test]
#[ignore = "another test starts it under mpirun"]
fn on_each_of_four_ranks() {
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap();
    let rank = universe.world().rank();
    let pair = universe.world().split_by_color(Color::with_value(rank / 2)).unwrap();
    for &method in Method::ALL {
        let mut solver = exapen_mpi::solver(Options::default().method(method), &pair).unwrap();
        for fails in [true, false] {
            let mut calls = 0;
            let mut problem = FnProblem::new(2, 1)
                .with_objective(|x| x[0] * x[0] + x[1] * x[1])
                .with_gradient(|x, g| -> CallbackResult {
                    g.copy_from_slice(&[2.0 * x[0], 2.0 * x[1]]);
                    calls += 1;
                    if fails && rank == 3 && calls == 2 { Err("no mesh".into()) } else { Ok(()) }
                })
                .with_constraints(|x, c| c[0] = x[0] + x[1] - 2.0)
                .with_jacobian_product(|_, v, out| out[0] = v[0] + v[1])
                .with_jacobian_transpose_product(|_, w, out| out.fill(w[0]));
            let result = solver.solve(&mut problem, &[2.0, 0.0]);
            match (fails, rank) {
                (true, 2) => assert!(matches!(result, Err(Error::OtherRank))),
                (true, 3) => assert!(result.unwrap_err().to_string().contains("no mesh")),
                _ => {
                    let report = result.unwrap();
                    assert_eq!(report.status, Status::Solved);
                    assert!((report.objective - 4.0).abs() < 1e-5, "{report}");
                }
            }
        }
    }
}
