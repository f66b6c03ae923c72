//! States and a metric on several ranks, which stay in step whatever happens on one of them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use exapen::{CallbackError, Error, FnProblem, Options, Problem, Report, Solver, Status};

use super::Feature::*;
use super::plan::Solve;
use super::{Plan, settings};
use crate::checkpoints::Scratch;
use crate::distributed::{assert_refused, join};
use crate::ranks::{Slice, on_ranks};
use crate::sweep::{assert_identical, sweep, sweep_over};

/// Where the ranks' variables and rows begin and end, in eighths of all.
type Layout = &'static [(usize, usize)];
const PAIR: Layout = &[(0, 0), (3, 5), (8, 8)];

/// One rank, two whose states and equations do not match, and three of which one is empty.
pub const LAYOUTS: [Layout; 3] = [&[(0, 0), (8, 8)], PAIR, &[(0, 0), (0, 0), (5, 1), (8, 8)]];

/// Solves on every rank, after `change` has had its way with that rank's problem.
pub fn run(
    plan: &Plan,
    layout: Layout,
    options: &Options,
    change: impl Fn(&mut Slice) + Sync,
) -> Vec<Result<Report, Error>> {
    on_ranks(layout.len() - 1, |rank| {
        let simulation = plan.build();
        let (n, m) = (simulation.start.len(), simulation.problem.constraint_count());
        let layout = Vec::from_iter(layout.iter().map(|(j, i)| (j * n / 8, i * m / 8)));
        let mut slice = Slice::new(&rank, simulation.problem, &layout);
        slice.has_metric = !plan.has(NoMetric);
        change(&mut slice);
        let start = &simulation.start[slice.variables.clone()];
        Solver::distributed(options.clone(), rank)?.solve(&mut slice, start).cloned()
    })
}

fn small(features: &[super::Feature]) -> Plan {
    Plan { points: 6, alpha: 1e-3, ..Plan::with(features) }
}

#[test]
fn every_layout_gives_the_planted_solution() {
    // In blocks, the first rank of a pair has no controls.
    let plans = [
        small(&[]),
        small(&[Interleaved, ControlBounds, Equalities]),
        small(&[StateBounds, NoMetric]),
        small(&[NoStates, ControlBounds]),
        Plan { solves: [Solve::TwoGrids; 2], ..small(&[Interleaved]) },
    ];
    // The layouts take turns, which keeps the test quick.
    let mut layouts = LAYOUTS[1..].iter().cycle();
    sweep_over(settings(), &plans, |options, plan| {
        let report = join(run(plan, layouts.next().unwrap(), options, |_| ()));
        plan.build().assert_planted(&report);
        plan.build().assert_reduced(&report);
    });
}

#[test]
fn ranks_leave_the_null_space_together() {
    let plan = Plan { solves: [Solve::Times(0.0); 2], ..small(&[]) };
    sweep(settings(), |options| {
        let report = join(run(&plan, PAIR, options, |_| ()));
        plan.build().assert_planted(&report);
        assert!(report.steps.contains("led no further"), "{report}");
    });
}

#[test]
fn a_fault_in_one_solve_on_one_rank_ends_all_alike() {
    let plan = small(&[Interleaved]);
    sweep(settings(), |options| {
        let totals = Arc::new(Mutex::new(BTreeMap::new()));
        join(run(&plan, PAIR, options, |slice| {
            let (totals, rank) = (totals.clone(), slice.rank.number);
            slice.hook = Box::new(move |name, _| {
                *totals.lock().unwrap().entry(name).or_insert(0) += rank;
                Ok(())
            });
        }));
        for callback in ["state_solve", "adjoint_solve", "metric_product", "metric_solve"] {
            let last = totals.lock().unwrap()[callback];
            let calls = [1, 2, 3, last / 2, last].into_iter().enumerate();
            for (turn, call, fault) in calls.flat_map(|(turn, k)| (0..3).map(move |f| (turn, k, f)))
            {
                // Beyond the first call the faults take turns, which keeps the test quick.
                if turn > 0 && turn % 3 != fault {
                    continue;
                }
                println!("fault {fault} in call {call} of {callback}");
                let culprit = turn % 2;
                let results = run(&plan, PAIR, options, |slice| {
                    let (mut count, is_culprit) = (0, slice.rank.number == culprit);
                    slice.hook = Box::new(move |name, out| {
                        count += usize::from(name == callback);
                        match fault {
                            _ if !(is_culprit && name == callback && count == call) => {}
                            0 => return Err("no convergence".into()),
                            1 => out[0] = f64::NAN,
                            _ => return Err(CallbackError::Stop),
                        }
                        Ok(())
                    });
                });
                match fault {
                    0 => {
                        assert_refused(&results, culprit, &format!("`{callback}` failed: no conv"))
                    }
                    1 => assert_refused(&results, culprit, &format!("`{callback}` is undefined")),
                    _ => assert_eq!(join(results).status, Status::Stopped),
                }
            }
        }
    });
}

#[test]
fn a_metric_on_some_ranks_only_is_refused() {
    let results = on_ranks(2, |rank| {
        let mut problem = FnProblem::new(1, 0)
            .with_objective(|x: &[f64]| x[0] * x[0])
            .with_gradient(|x, g| g[0] = 2.0 * x[0]);
        if rank.number == 1 {
            problem = problem.with_metric(|v, out| out[0] = v[0], |g, out| out[0] = g[0]);
        }
        Solver::distributed(Options::default(), rank)?.solve(&mut problem, &[1.0]).cloned()
    });
    (0..2).for_each(|rank| assert_refused(&results, rank, "some ranks have a metric"));
}

#[test]
fn ranks_resume_bitwise() {
    let (plan, file) = (small(&[Interleaved, ControlBounds]), Scratch::new("state-ranks"));
    sweep(settings(), |options| {
        let solve = |options: Options| join(run(&plan, LAYOUTS[2], &options, |_| ()));
        let stopped = solve(options.clone().checkpoint(&file.0).max_iterations(3));
        assert_eq!(stopped.status, Status::IterationLimit);
        assert_identical(
            &solve(options.clone().resume(&file.0)),
            &solve(options.clone()),
            "resumed",
        );
    });
}
