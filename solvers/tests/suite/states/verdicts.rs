//! Saddle points, infeasible and unbounded problems, and the way on into the full space.

use exapen::{Hessian, Options, Status};

use super::Feature::*;
use super::plan::Reaction;
use super::simulation::summary;
use super::{Plan, methods, settings};
use crate::problems::{INF, assert_solved};
use crate::sweep::{is, sweep, sweep_over, vary};

#[test]
fn a_saddle_point_is_left() {
    let settings = vary(methods(), &[Hessian::Exact, Hessian::Differences], Options::hessian);
    sweep_over(settings, &[&[][..], &[Equalities], &[NoStates]], |options, features| {
        let mut simulation = Plan { well: [-0.1, 0.1], ..Plan::with(features) }.build();
        simulation.start = simulation.solution.clone();
        let report = simulation.solve(&options.clone().max_products(30_000));
        assert_solved(&mut simulation.problem, &report, 1e-5);
        if !features.contains(&Equalities) {
            simulation.assert_reduced(&report);
        }
        // The planted point has the objective 1e-3.
        assert!(report.objective < 0.0, "{:e}: {}", report.objective, summary(&report));
    });
}

#[test]
fn bounds_that_no_control_can_meet_are_infeasible() {
    sweep(settings(), |options| {
        let plan = Plan { points: 8, ..Plan::with(&[]) };
        let mut simulation = plan.build();
        let [lower, upper] =
            [[5.0, -1.0], [INF, 1.0]].map(|ends| ends.map(|end| [end; 8]).concat());
        simulation.problem = simulation.problem.with_variable_bounds(lower, upper);
        let report = simulation.solve(options);
        assert!(report.status == Status::Infeasible, "{}", summary(&report));
        assert!(report.counts.state_solves < 5000, "{}", summary(&report));
    });
}

#[test]
fn so_are_other_rows_that_none_can_meet() {
    sweep_over(settings(), &[&[Equalities][..], &[Equalities, NoStates]], |options, features| {
        let mut simulation = Plan { points: 8, ..Plan::with(features) }.build();
        // The first other row is a sum of terms that are each at least −5.
        let mut rows = vec![0.0; if features.contains(&NoStates) { 2 } else { 10 }];
        let first = rows.len() - 2;
        rows[first] = -100.0;
        simulation.problem = simulation.problem.with_constraint_bounds(rows.clone(), rows);
        let report = simulation.solve(options);
        assert!(report.status == Status::Infeasible, "{}", summary(&report));
        assert!(report.counts.state_solves < 5000, "{}", summary(&report));
    });
}

#[test]
fn an_objective_that_falls_for_ever_is_unbounded() {
    // Minimize −y − u subject to 2y = u, and with no states the same without the row.
    sweep_over(settings(), &[1, 0], |options, &m| {
        let halve = |_: &[f64], r: &[f64], out: &mut [f64]| out[0] = 0.5 * r[0];
        let (f, g) = (|x: &[f64]| -x[0] - x[1], |_: &[f64]| vec![-1.0; 2]);
        let (c, rows) = (
            move |x: &[f64]| vec![2.0 * x[0] - x[1]; m],
            move |_: &[f64]| vec![vec![2.0, -1.0]; m],
        );
        let copy = |v: &[f64], out: &mut [f64]| out.copy_from_slice(v);
        let mut problem = crate::problems::dense((2, m), f, g, c, rows)
            .with_hessian_product(|_, _, _, out| out.fill(0.0))
            .with_metric(copy, copy);
        if m == 1 {
            problem = problem.with_states([0], halve, halve);
        }
        let report = exapen::solve(&mut problem, &[1.0, 0.0], options).unwrap();
        assert!(report.status == Status::Unbounded, "{}", summary(&report));
    });
}

#[test]
fn a_start_for_which_the_state_equation_has_no_solution_is_no_dead_end() {
    // The reaction feeds the state, which blows up under so large a control.
    let plan = Plan { reaction: Reaction::Exponential(-0.5), start: [0.0, 3.0], ..Plan::with(&[]) };
    sweep_over(settings(), &[3.0, 3.5], |options, &control| {
        let mut simulation = Plan { start: [0.0, control], ..plan.clone() }.build();
        let report = simulation.solve(options);
        assert_solved(&mut simulation.problem, &report, 1e-5);
        let most = if is(options, "hessian", "exact") { 2000 } else { 3000 };
        assert!(report.counts.state_solves < most, "{}", summary(&report));
    });
}
