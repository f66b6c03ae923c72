//! What the mesh, nonlinearity and rough solves cost.

use exapen::Status;

use super::Feature::*;
use super::plan::{EXACT, Reaction, Solve};
use super::simulation::summary;
use super::{Plan, settings};
use crate::sweep::{is, sweep, sweep_over};

#[test]
fn solves_do_not_grow_with_the_mesh() {
    sweep_over(settings(), &[&[][..], &[Equalities]], |options, features| {
        let [coarse, fine] = [50, 800].map(|points| {
            Plan { points, ..Plan::with(features) }.solved(options).counts.state_solves
        });
        assert!(2 * fine <= 3 * coarse, "{coarse} solves, and {fine} on the finer mesh");
    });
}

/// The edge of an active region must be found on each mesh anew, so the solves do grow.
#[test]
fn bounds_on_controls_cost_less_than_the_mesh_grows() {
    sweep(settings(), |options| {
        let [coarse, fine] = [50, 800].map(|points| {
            Plan { points, ..Plan::with(&[ControlBounds]) }.solved(options).counts.state_solves
        });
        let most = if is(options, "method", "sqp") { 10 } else { 3 };
        assert!(fine <= most * coarse, "{coarse} solves, and {fine} on the finer mesh");
    });
}

#[test]
fn hard_problems_stay_in_the_null_space() {
    let plain = Plan { points: 60, ..Plan::with(&[]) };
    let cases = [
        (Plan { reaction: Reaction::Cubic(2000.0), start: [-3.0, 4.0], ..plain.clone() }, 300),
        (Plan { reaction: Reaction::Exponential(20.0), start: [4.0, -3.0], ..plain.clone() }, 300),
        // The misfit is concave at the start.
        (Plan { robustness: 100.0, start: [0.0, -4.0], alpha: 1e-3, ..plain.clone() }, 300),
        // The data inform a third of all directions.
        (Plan { alpha: 1e-10, ..plain }, 1000),
    ];
    sweep_over(settings(), &cases, |options, (plan, most)| {
        let report = plan.solved(&options.clone().tol(1e-8));
        assert!(report.counts.state_solves <= *most, "{}", summary(&report));
    });
}

#[test]
fn rough_solves_give_the_same_answer() {
    // Each with the factor on the exact solves' count that it may cost.
    let solves = [
        ([Solve::Within(1e-2); 2], 2),
        ([Solve::Within(0.3); 2], 6),
        ([Solve::TwoGrids; 2], 8),
        ([Solve::Sweeps(3); 2], 20),
        ([EXACT, Solve::TwoGrids], 8),
        ([Solve::Within(0.1), EXACT], 4),
        ([Solve::Times(0.5); 2], 2),
    ];
    sweep_over(settings(), &[&[][..], &[ControlBounds, Equalities]], |options, features| {
        let exact = Plan::with(features).solved(options).counts.state_solves;
        for (solves, factor) in solves {
            println!("{solves:?}");
            let rough = Plan { solves, ..Plan::with(features) }.solved(options).counts.state_solves;
            // With other rows a solve gains six digits, not two.
            let factor = if features.contains(&Equalities) { 3 * factor } else { factor };
            assert!(rough <= factor * exact, "{solves:?}: {rough} solves, and {exact} exact ones");
        }
    });
}

#[test]
fn useless_solves_give_the_same_answer() {
    sweep_over(settings(), &[Solve::Times(0.0), Solve::Identity], |options, &solve| {
        let mut simulation = Plan { solves: [solve; 2], ..Plan::with(&[]) }.build();
        let report = simulation.solve(options);
        simulation.assert_planted(&report);
        let is_zero = solve == Solve::Times(0.0);
        assert!(!is_zero || report.steps.contains("led no further"), "{}", summary(&report));
        let most = if is_zero { 100 } else { 50_000 };
        assert!(report.counts.state_solves <= most, "{}", summary(&report));
    });
}

#[test]
fn a_small_memory_costs_only_solves() {
    sweep(settings(), |options| {
        for pairs in [1, 2, 5] {
            let report = Plan::with(&[]).solved(&options.clone().control_memory(pairs));
            assert!(
                report.status == Status::Solved && report.counts.state_solves < 1500,
                "{report}"
            );
        }
    });
}
