//! Stopping and resuming with states and a metric, and files that must be refused.

use std::fs;
use std::path::{Path, PathBuf};

use exapen::{Error, Hessian, Options, Preconditioning, Status, solve};

use super::Feature::*;
use super::plan::{Reaction, Solve};
use super::{Plan, settings};
use crate::checkpoints::{Scratch, assert_refused, assert_resumes};
use crate::formats::{compose, parse};
use crate::problems::INF;
use crate::spy::Spy;
use crate::sweep::{sweep, sweep_over};

fn small(features: &[super::Feature]) -> Plan {
    Plan { points: 6, alpha: 1e-3, ..Plan::with(features) }
}

/// The bytes of a checkpoint with several pairs.
fn sample(plan: &Plan, options: &Options, path: &Path) -> Vec<u8> {
    let report = plan.build().solve(&options.clone().checkpoint(path).max_iterations(3));
    assert_eq!(report.status, Status::IterationLimit);
    fs::read(path).unwrap()
}

#[test]
fn a_resumed_solve_equals_one_that_never_stopped() {
    let file = Scratch::new("states-equal");
    let plans = [
        // Its first iterations are Newton's on the states alone.
        Plan { reaction: Reaction::Cubic(500.0), start: [4.0, 1.0], ..small(&[]) },
        small(&[ControlBounds, Shuffled]),
        small(&[StateBounds, NoMetric, NoWeights]),
        small(&[Equalities, FixedState]),
        small(&[Inequalities]),
        small(&[Sparsity]),
        small(&[NoStates, ControlBounds]),
        small(&[Undeclared]),
        Plan { solves: [Solve::Sweeps(1); 2], ..small(&[]) },
        // It goes on in the full space.
        Plan { solves: [Solve::Times(0.0); 2], ..small(&[]) },
    ];
    sweep_over(settings(), &plans, |options, plan| {
        if plan.suits(options) {
            // The pairs are few, so that their slots are reused.
            let options = options.clone().preconditioner(Preconditioning::None).control_memory(4);
            let mut simulation = plan.build();
            let options = options.max_iterations(10);
            let report =
                assert_resumes(&mut simulation.problem, &simulation.start, &options, &file);
            let is_useless = plan.solves[0] == Solve::Times(0.0);
            assert_eq!(report.steps.contains("led no further"), is_useless);
        }
    });
}

#[test]
fn so_does_one_that_leaves_the_null_space_and_comes_back() {
    let file = Scratch::new("states-absent");
    let plan = Plan { points: 10, start: [3.0, -3.0], ..Plan::with(&[ControlBounds, StateBounds]) };
    let (mut simulation, options) =
        (plan.build(), Options::default().preconditioner(Preconditioning::None));
    assert!(simulation.solve(&options.clone().max_iterations(4)).steps.contains("led no further"));
    let report = assert_resumes(&mut simulation.problem, &simulation.start, &options, &file);
    simulation.assert_planted(&report);
    simulation.assert_reduced(&report);
}

#[test]
fn with_another_memory_it_ends_at_the_same_solution() {
    let (file, plan) = (Scratch::new("states-memory"), Plan::with(&[]));
    sweep_over(settings(), &[[30, 2], [2, 30]], |options, &[before, after]| {
        sample(&plan, &options.clone().control_memory(before), &file.0);
        let (mut simulation, options) = (plan.build(), options.clone().control_memory(after));
        let report =
            solve(&mut simulation.problem, &simulation.start, &options.resume(&file.0)).unwrap();
        simulation.assert_planted(&report);
        simulation.assert_reduced(&report);
    });
}

#[test]
fn a_file_from_a_problem_with_other_states_is_refused() {
    let (file, options) = (Scratch::new("states-foreign"), Options::default);
    let never =
        |_: &[f64], _: &[f64], _: &mut [f64]| -> () { panic!("a solve for another problem") };
    sample(&small(&[]), &options(), &file.0);
    for mut other in [
        small(&[Undeclared]).build().problem,
        small(&[Undeclared, NoMetric]).build().problem,
        small(&[NoMetric]).build().problem,
        small(&[]).build().problem.with_states(6..12, never, never),
        small(&[]).build().problem.with_state_equations((0..6).rev()),
    ] {
        assert_refused(&mut other, options(), &file.0, "states=");
    }
    sample(&small(&[Undeclared, NoMetric]), &options().hessian(Hessian::Lbfgs), &file.0);
    assert_refused(
        &mut small(&[]).build().problem,
        options().hessian(Hessian::Lbfgs),
        &file.0,
        "states=",
    );
}

#[test]
fn garbage_under_a_valid_checksum_is_harmless() {
    let file = Scratch::new("states-garbage");
    let values = [f64::NAN, INF, 0.0, -1.0, 1e300, 1e-300, 7.0, 1e18];
    let plan = Plan { points: 3, ..small(&[ControlBounds, Equalities]) };
    sweep_over(settings(), &values, |options, &value| {
        let (options, simulation) = (options.clone().control_memory(2), plan.build());
        let bytes = sample(&plan, &options, &file.0);
        let (header, records) = parse(&bytes);
        let options = options.resume(&file.0).max_iterations(9);
        let words = [
            "controls.",
            "null_space.",
            "reduced",
            "settling",
            "first_step",
            "gauss",
            "decrement",
            "counts.",
        ];
        let mut forgeries = 0;
        for (k, (name, values)) in records.iter().enumerate() {
            if !words.iter().any(|word| name.starts_with(word)) {
                continue;
            }
            let places = if name.contains("products.") { 0..values.len() } else { 0..1 };
            for place in places {
                println!("{name}[{place}]");
                let mut forged = records.clone();
                forged[k].1[place] = value;
                fs::write(&file.0, compose(header, &forged)).unwrap();
                match solve(&mut Spy::new(plan.build().problem), &simulation.start, &options) {
                    Ok(report) if report.status == Status::Solved => {
                        simulation.assert_planted(&report)
                    }
                    Ok(report) => assert!(report.status != Status::Infeasible, "{name}: {report}"),
                    Err(error) => assert!(matches!(error, Error::Checkpoint(_)), "{name}: {error}"),
                }
                forgeries += 1;
            }
        }
        assert!(forgeries > 25, "{forgeries}");
    });
}

#[test]
fn no_file_sends_a_run_to_solves_that_it_cannot_use() {
    let file = Scratch::new("states-no-return");
    let unable = Options::default().method(exapen::Method::PrimalDual);
    for (plan, options) in
        [(small(&[Undeclared, NoMetric]), Options::default()), (small(&[]), unable)]
    {
        let bytes = sample(&plan, &options.clone().tol(1e-12).hessian(Hessian::Lbfgs), &file.0);
        let (header, mut records) = parse(&bytes);
        records.iter_mut().find(|record| record.0 == "absence").unwrap().1[0] = 1.0;
        fs::write(&file.0, compose(header, &records)).unwrap();
        let mut simulation = plan.build();
        let options = options.hessian(Hessian::Lbfgs).resume(&file.0);
        let report = solve(&mut simulation.problem, &simulation.start, &options).unwrap();
        assert!(report.status == Status::Solved && report.counts.state_solves == 0, "{report}");
        assert!(
            report.steps.contains("full space") && !report.steps.contains("metric"),
            "{report}"
        );
    }
}

fn fixture() -> (Plan, Options, PathBuf) {
    let path = "tests/fixtures/v2-exact-penalty-states.ckpt";
    (small(&[ControlBounds]), Options::default(), Path::new(env!("CARGO_MANIFEST_DIR")).join(path))
}

#[test]
#[ignore = "overwrites the stored checkpoint"]
fn write_fixture() {
    let (plan, options, path) = fixture();
    sample(&plan, &options, &path);
}

#[test]
fn the_stored_checkpoint_resumes_to_the_solution() {
    let (plan, options, path) = fixture();
    sweep([options].into_iter(), |options| {
        let records = parse(&fs::read(&path).unwrap()).1;
        assert!(records.iter().any(|(name, _)| name == "controls.step.1"));
        let mut simulation = plan.build();
        let report =
            solve(&mut simulation.problem, &simulation.start, &options.clone().resume(&path))
                .unwrap();
        simulation.assert_planted(&report);
        simulation.assert_reduced(&report);
    });
}
