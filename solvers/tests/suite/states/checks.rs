//! Mistakes in a problem's states, solves and metric are named, on one rank and on several.

use exapen::{CallbackError, CallbackResult, Error, FnProblem, Options, Solver, solve};

use super::Feature::*;
use super::distributed::{LAYOUTS, run};
use super::plan::{EXACT, Solve};
use super::{Plan, settings};
use crate::distributed::assert_refused;
use crate::ranks::Slice;
use crate::sweep::{sweep, sweep_over};

fn plain() -> Plan {
    Plan { points: 8, ..Plan::with(&[Interleaved]) }
}

/// The `plan`'s problem, once it is `changed`, is refused for this `cause` on every layout.
#[track_caller]
fn assert_named(
    plan: &Plan,
    options: &Options,
    change: impl Fn(FnProblem<'static>) -> FnProblem<'static> + Sync,
    cause: &str,
) {
    let simulation = plan.build();
    let error = solve(&mut change(simulation.problem), &simulation.start, options).unwrap_err();
    assert!(error.to_string().contains(cause), "{error}");
    // A solve that is passed twice fits only ranks that have as many states as equations.
    let is_twice = plan.solves.contains(&Solve::Transposed);
    let matched = [&[(0, 0), (0, 0), (3, 3), (8, 8)][..]];
    for layout in if is_twice { &matched[..] } else { &LAYOUTS } {
        let results =
            run(plan, layout, options, |slice| slice.whole = change(plan.build().problem));
        assert_refused(&results, layout.len() - 2, cause);
    }
}

#[test]
fn a_solve_that_is_not_the_transpose_of_the_other_is_named() {
    let wrong = [Solve::Transposed, Solve::Times(-1.0), Solve::Times(2.0)];
    sweep_over(settings(), &wrong, |options, &wrong| {
        for (solves, name) in [([EXACT, wrong], "adjoint_solve"), ([wrong, EXACT], "state_solve")] {
            let cause = format!("`{name}` is not the transpose");
            assert_named(&Plan { solves, ..plain() }, options, |problem| problem, &cause);
        }
    });
}

#[test]
fn without_the_check_such_a_solve_is_only_slow() {
    sweep_over(settings(), &[Solve::Transposed, Solve::Times(-1.0)], |options, &wrong| {
        Plan { solves: [EXACT, wrong], ..plain() }.solved(&options.clone().check_adjoint(false));
    });
}

#[test]
fn honest_solves_raise_no_alarm() {
    let honest =
        [EXACT, Solve::Within(1e-2), Solve::Within(0.1), Solve::TwoGrids, Solve::Sweeps(2)];
    let options = Options::default().max_iterations(6);
    sweep_over([options].into_iter(), &honest, |options, &solve| {
        for (points, start) in [(5, [0.0; 2]), (40, [1.0, -1.0]), (300, [0.0; 2])] {
            let plan = Plan { points, start, solves: [solve; 2], ..plain() };
            assert!(plan.build().solve(options).counts.state_solves > 0);
        }
    });
}

#[test]
fn a_wrong_metric_is_named() {
    let cases = [
        ([-1.0, -1.0], "not positive definite: for some v, vᵀ·`metric_product`"),
        ([0.0, 1.0], "not positive definite: for some v, vᵀ·`metric_product`"),
        ([1.0, -1.0], "not positive definite: for some v, vᵀ·`metric_solve`"),
        ([1.0, 2.0], "`metric_solve` is not the inverse"),
        ([f64::NAN, 1.0], "`metric_product` is undefined"),
        ([1.0, f64::NAN], "`metric_solve` is undefined"),
    ];
    sweep_over(settings(), &cases, |options, &(metric, cause)| {
        assert_named(&Plan { metric, ..plain() }, options, |problem| problem, cause);
    });
    sweep(settings(), |options| {
        Plan { metric: [1.0, 1.05], ..plain() }.solved(options);
        Plan { metric: [1.0, 2.0], ..plain() }.solved(&options.clone().check_adjoint(false));
    });
}

#[test]
fn a_metric_with_one_negative_direction_is_named_or_harmless() {
    let flip = |v: &[f64], out: &mut [f64]| {
        out.copy_from_slice(v);
        out[3] = -v[3];
    };
    sweep(settings(), |options| {
        let mut simulation = plain().build();
        simulation.problem = simulation.problem.with_metric(flip, flip);
        match solve(&mut simulation.problem, &simulation.start, options) {
            Ok(report) => simulation.assert_planted(&report),
            Err(error) => assert!(error.to_string().contains("not positive definite"), "{error}"),
        }
    });
}

#[test]
fn a_missing_or_undefined_callback_is_named() {
    fn missing(_: &[f64], _: &mut [f64]) -> CallbackResult {
        Err(CallbackError::Unsupported)
    }
    let copy = |v: &[f64], out: &mut [f64]| out.copy_from_slice(v);
    let states = || (0..16).step_by(2);
    sweep(settings(), |options| {
        let named = |change: &(dyn Fn(FnProblem<'static>) -> FnProblem<'static> + Sync), cause| {
            assert_named(&plain(), options, change, cause)
        };
        named(&|p| p.with_metric(copy, missing), "`metric_solve`");
        named(&|p| p.with_metric(missing, copy), "`metric_product`");
        let (none, some) = (
            |_: &[f64], r: &[f64], out: &mut [f64]| missing(r, out),
            move |_: &[f64], r: &[f64], out: &mut [f64]| copy(r, out),
        );
        named(&|p| p.with_states(states(), none, some), "`state_solve`");
        named(&|p| p.with_states(states(), some, none), "`adjoint_solve`");
        let nan = Solve::Times(f64::NAN);
        for (solves, name) in [([nan, EXACT], "state_solve"), ([EXACT, nan], "adjoint_solve")] {
            let cause = format!("`{name}` is undefined");
            assert_named(&Plan { solves, ..plain() }, options, |problem| problem, &cause);
        }
    });
}

#[test]
fn bad_indices_on_one_rank_are_refused_on_all() {
    type Mistake = fn(&mut Slice);
    fn states(slice: &mut Slice) -> &mut Vec<usize> {
        slice.states.as_mut().unwrap()
    }
    fn equations(slice: &mut Slice) -> &mut Vec<usize> {
        slice.equations.as_mut().unwrap()
    }
    let mistakes: [(Mistake, &str); 8] = [
        (|slice| states(slice)[0] = 99, "`states` has 99, but an index must be below"),
        (|slice| states(slice)[..2].fill(1), "`states` has 1 twice"),
        (|slice| states(slice).truncate(1), "`states` but 8 state equations"),
        (|slice| slice.states = None, "`states` is missing"),
        (|slice| equations(slice)[0] = 99, "`state_equations` has 99, but"),
        (|slice| equations(slice)[..2].fill(1), "`state_equations` has 1 twice"),
        (|slice| equations(slice).truncate(1), "there are 8 `states` but"),
        (|slice| equations(slice)[0] = slice.rows.len() - 1, "is no equality"),
    ];
    let plan = Plan { points: 8, ..Plan::with(&[Interleaved, Inequalities]) };
    for layout in LAYOUTS {
        for (mistake, cause) in mistakes {
            let last = layout.len() - 2;
            let results = run(&plan, layout, &Options::default(), |slice| {
                if slice.rank.number == last {
                    mistake(slice);
                }
            });
            assert_refused(&results, last, cause);
            assert!(matches!(results[last], Err(Error::InvalidInput(_))));
        }
    }
}

#[test]
fn refused_states_leave_no_report_and_no_trace() {
    let (mut solver, mut simulation) = (Solver::new(Options::default()).unwrap(), plain().build());
    let mut wrong = plain().build().problem.with_state_equations([0, 0]);
    assert!(solver.solve(&mut wrong, &simulation.start).is_err() && solver.report().is_none());
    let fresh = simulation.solve(&Options::default());
    let report = solver.solve(&mut simulation.problem, &simulation.start).unwrap();
    crate::sweep::assert_identical(report, &fresh, "after a refusal");
}
