//! Workspaces, memory and threads leave no trace in the result.

use allocation_counter::measure;
use exapen::{Control, Options, Preconditioning, Solver, Status};

use super::Feature::*;
use super::plan::Solve;
use super::{Plan, settings};
use crate::sweep::{assert_identical, is, sweep, sweep_over};

#[test]
fn a_second_solve_allocates_nothing() {
    let plans = [
        Plan::with(&[]),
        Plan::with(&[Shuffled, ControlBounds, Equalities]),
        Plan::with(&[NoStates, ControlBounds]),
        Plan { solves: [Solve::TwoGrids; 2], ..Plan::with(&[]) },
    ];
    sweep_over(settings(), &plans, |options, plan| {
        let (mut solver, mut simulation) =
            (Solver::new(options.clone().threads(1)).unwrap(), plan.build());
        let mut run = || {
            let report = solver.solve(&mut simulation.problem, &simulation.start).unwrap();
            assert!(report.status == Status::Solved);
        };
        let [first, second] = [(); 2].map(|()| measure(&mut run).count_total);
        assert!(first > 0 && second == 0, "{first} allocations, and then {second}");
    });
}

#[test]
fn a_reused_solver_equals_a_fresh_one() {
    let plans = [
        Plan::with(&[]),
        Plan::with(&[]),
        Plan::with(&[Undeclared, NoMetric]),
        Plan { points: 9, ..Plan::with(&[Shuffled, Equalities, StateBounds]) },
        Plan::with(&[NoStates]),
        Plan { solves: [Solve::Times(0.0); 2], ..Plan::with(&[]) },
        Plan::with(&[NoMetric, ControlBounds]),
        Plan::with(&[Undeclared]),
        Plan { points: 30, solves: [Solve::TwoGrids; 2], ..Plan::with(&[Interleaved]) },
        Plan::with(&[NoControls]),
        Plan::with(&[]),
    ];
    sweep(settings(), |options| {
        let options = options.clone().preconditioner(Preconditioning::None).max_iterations(12);
        let mut solver = Solver::new(options.clone()).unwrap();
        for plan in &plans {
            let mut simulation = plan.build();
            let fresh = simulation.solve(&options);
            let reused = solver.solve(&mut simulation.problem, &simulation.start).unwrap();
            assert_identical(reused, &fresh, &format!("{plan:?}"));
            assert_eq!(reused.steps, fresh.steps);
        }
    });
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    sweep(
        settings().filter(|options| is(options, "method", "exact-penalty")),
        |options: &Options| {
            // Shorter vectors would not be shared among threads.
            let plan = Plan { points: 66_000, ..Plan::with(&[]) };
            let mut simulation = plan.build();
            let [one, three] = [1, 3].map(|threads| {
                let mut solver =
                    Solver::new(options.clone().threads(threads).max_iterations(3)).unwrap();
                let mut last = Vec::new();
                let observer = |progress: &exapen::Progress| {
                    progress.x.clone_into(&mut last);
                    Control::Continue
                };
                let report =
                    solver.solve_observed(&mut simulation.problem, &simulation.start, observer);
                (report.unwrap().clone(), last)
            });
            simulation.assert_reduced(&one.0);
            assert!(
                one.0.counts.krylov_iterations >= 2
                    && one.1[plan.points..] != simulation.start[plan.points..]
            );
            assert_identical(&one.0, &three.0, "more threads");
            assert!(one.1 == three.1, "the last iterates differ");
        },
    );
}
